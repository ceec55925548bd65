"""Fit the two simulations of Medrano et al. (2024), each from the prior mean.

The baseline is SPM in Octave on the same data: about 108 s an iteration, for 19 and 31 iterations.
The last line printed is JSON. Each time includes the static model, for the evidence.
"""

import argparse
import json
import time
import tomllib
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg

from bids_dcm import fit_microcircuit

CONNECTIONS = {"self": ("lower", "self_inhibition"), "forward": ("higher", "forward")}


def simulation(folder: Path, kind: str, order: int = 5) -> tuple[np.ndarray, dict, dict]:
    """Return the data, the model and the further arguments of one simulation."""
    table = pd.read_csv(folder / f"sim_{kind}_data.tsv", sep="\t")
    axis, shape = table.iloc[:, 1].unique(), (table["bin"].nunique(), -1)
    model = tomllib.loads((resources.files("bids_dcm") / "examples/two_sources.toml").read_text())
    model |= {
        "response": kind,
        "rescale": False,
        "demean": False,
        "bins": model["bins"] | {"order": order},
    }
    if kind == "spectral":
        values = table.filter(like="re_").to_numpy() + 1j * table.filter(like="im_").to_numpy()
        return values.reshape(*shape, 2, 2), model | {"log_precision": [6, 1 / 16]}, {"axis": axis}
    lags = np.arange(len(axis))
    arguments = {"axis": axis, "precision": linalg.toeplitz(0.5**lags * (lags <= 13))}
    return (
        table.filter(like="lfp_").to_numpy().reshape(*shape, 2),
        model | {"log_precision": [6, 1 / 64]},
        arguments,
    )


def recover(folder: Path, kind: str, order: int = 5) -> dict[str, float]:
    """Fit one simulation, and compare its modulations with the truth."""
    (data, model, arguments), start = simulation(folder, kind, order), time.perf_counter()
    fit = fit_microcircuit(data, model, **arguments)
    result = {"seconds": time.perf_counter() - start, "converged": fit.converged}
    truth = pd.read_csv(folder / "sim_truth.tsv", sep="\t")
    for name, (target, column) in CONNECTIONS.items():
        mean, covariance = fit.connections.process("lower", target, baseline=False)
        result[f"r_{name}"] = np.corrcoef(mean, truth[column])[0, 1]
        result[f"coverage_{name}"] = np.mean(
            np.abs(mean - truth[column]) < 1.96 * covariance.diagonal() ** 0.5
        )
    result["log_bayes_factor"] = fit.connections.evidence["log_bayes_factor"].iloc[-1]
    return {name: round(float(value), 3) for name, value in result.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data",
        type=Path,
        required=True,
        help="with sim_{evoked,spectral}_data.tsv and sim_truth.tsv",
    )
    parser.add_argument("--order", type=int, default=5, help="the number of cosines")
    given = parser.parse_args()
    print(
        json.dumps(
            {kind: recover(given.data, kind, given.order) for kind in ("evoked", "spectral")}
        )
    )
