"""The two simulations of Medrano et al. (2024), and how well a fit recovers them."""

import time
import tomllib
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from bids_dcm import fit_microcircuit

KINDS = ("evoked", "spectral")
# The connections from the lower source that vary: each one's target, and its column of the truth.
_CONNECTIONS = {"self": ("lower", "self_inhibition"), "forward": ("higher", "forward")}


class Simulation(NamedTuple):
    """What ``fit_microcircuit`` needs."""

    data: np.ndarray
    model: dict
    keywords: dict


def responses(table: pd.DataFrame, kind: str) -> np.ndarray:
    """Return evoked responses, (bins, times, 2), or cross-spectra, (bins, frequencies, 2, 2)."""
    n_bins = table["bin"].nunique()
    if kind == "evoked":
        return table.filter(like="lfp_").to_numpy().reshape(n_bins, -1, 2)
    spectra = table.filter(like="re_").to_numpy() + 1j * table.filter(like="im_").to_numpy()
    return spectra.reshape(n_bins, -1, 2, 2)


def simulation(folder: Path, kind: str, order: int = 5) -> Simulation:
    """Read one simulation, to be fitted with ``order`` cosines."""
    table = pd.read_csv(folder / f"sim_{kind}_data.tsv", sep="\t")
    axis = table.iloc[:, 1].unique()  # times or frequencies
    model = tomllib.loads((resources.files("bids_dcm") / "examples/two_sources.toml").read_text())
    model |= {"response": kind, "rescale": False, "demean": False}
    model["bins"]["order"] = order
    keywords = {"axis": axis}
    if kind == "spectral":
        model["log_precision"] = [6, 1 / 16]
    else:
        model["log_precision"] = [6, 1 / 64]
        lags = np.arange(len(axis))
        keywords["precision"] = linalg.toeplitz(np.where(lags <= 13, 0.5**lags, 0))
    return Simulation(responses(table, kind), model, keywords)


def recover(folder: Path, kind: str, order: int = 5) -> dict[str, float]:
    """Fit one simulation from the prior mean, and compare its modulations with the truth."""
    data, model, keywords = simulation(folder, kind, order)
    start = time.perf_counter()
    fit = fit_microcircuit(data, model, **keywords)
    result = {"seconds": time.perf_counter() - start, "converged": fit.converged}
    truth = pd.read_csv(folder / "sim_truth.tsv", sep="\t")
    for name, (target, column) in _CONNECTIONS.items():
        mean, covariance = fit.connections.process("lower", target, baseline=False)
        margin = 1.96 * covariance.diagonal() ** 0.5
        result[f"r_{name}"] = np.corrcoef(mean, truth[column])[0, 1]
        result[f"coverage_{name}"] = np.mean(np.abs(mean - truth[column]) < margin)
    result["log_bayes_factor"] = fit.connections.evidence["log_bayes_factor"].iloc[-1]
    return {name: round(float(value), 3) for name, value in result.items()}
