"""The two simulations of Medrano et al. (2024), and how well a fit recovers them."""

import time
import tomllib
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy import linalg, signal

from bids_dcm import fit_microcircuit
from bids_dcm.arrays import Floats
from bids_dcm.dcm.microcircuit.circuit import Circuit
from bids_dcm.dcm.microcircuit.likelihood import CircuitPredictor
from bids_dcm.signal.responses import Responses

KINDS = ("evoked", "spectral")
# The connections from the lower source that vary: each one's target, and its column of the truth.
CONNECTIONS = {"self": ("lower", "self_inhibition"), "forward": ("higher", "forward")}
_NOISE_SD = np.exp(-3)
_SPECTRAL_SCALE = 10.0473170456
_SENSOR_NOISE = -3.0  # the paper's value of the spectral parameters "common" and "c"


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
    axis = table.iloc[:, 1].unique().astype(float)  # times or frequencies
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


def clean_responses(like: Simulation, changes: np.ndarray, *, as_published: bool) -> np.ndarray:
    """Return the responses to other ``changes``: (bins, 2), of the two ``CONNECTIONS``.

    ``as_published`` gives spectra the paper's sensor noise, which is 34 SDs from the prior mean.
    """
    circuit = Circuit.of(like.model)
    template = Responses(like.data, like.keywords["axis"], list(circuit.sources))
    predictor = CircuitPredictor(circuit, template, np.eye(len(changes)), "cpu")
    is_sensor_noise = predictor.entries["name"].isin(["common", "c"])
    shared = np.where(is_sensor_noise & as_published, _SENSOR_NOISE, 0)
    clean = predictor(torch.tensor(np.append(shared, changes)))[0].numpy()
    return _SPECTRAL_SCALE * clean if template.is_spectral else clean


def with_noise(like: Simulation, clean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add a new draw of the paper's noise."""
    if like.model["response"] == "evoked":
        root = linalg.cholesky(like.keywords["precision"])
        return clean + _NOISE_SD * np.linalg.solve(root, rng.normal(size=clean.shape))
    noisy = []
    for spectrum in clean:
        root = Responses(spectrum[None], like.keywords["axis"], []).whitener(None, demean=False)
        real, imaginary = rng.normal(size=(2, *root.shape[:2], 1))
        noise = np.linalg.solve(root, real + 1j * imaginary).reshape(spectrum.shape)
        noisy.append(spectrum + _NOISE_SD * noise / 2)
    return np.array(noisy)


def recover(folder: Path, kind: str, order: int = 5) -> dict[str, float]:
    """Fit one simulation from the prior mean, and compare its modulations with the truth."""
    data, model, keywords = simulation(folder, kind, order)
    start = time.perf_counter()
    fit = fit_microcircuit(data, model, **keywords)
    result = {"seconds": time.perf_counter() - start, "converged": fit.converged}
    truth = pd.read_csv(folder / "sim_truth.tsv", sep="\t")
    for name, (target, column) in CONNECTIONS.items():
        mean, _ = fit.connections.process("lower", target, baseline=False)
        margin = fit.connections.margin("lower", target, baseline=False)
        result[f"r_{name}"] = np.corrcoef(mean, truth[column])[0, 1]
        result[f"coverage_{name}"] = np.mean(np.abs(mean - truth[column]) < margin)
    result["log_bayes_factor"] = fit.connections.evidence["log_bayes_factor"].iloc[-1]
    return {name: round(float(value), 3) for name, value in result.items()}


def one_source(self_inhibition: Floats, times: Floats, rng: np.random.Generator) -> Floats:
    """Evoked responses of one microcircuit, (bins, samples, 1), with a little noise."""
    circuit = Circuit.of({"sources": {"S1": "lfp"}, "inputs": ["S1"], "varying": ["S1 -> S1"]})
    model = CircuitPredictor(
        circuit, Responses(np.zeros((1, len(times), 1)), times, []), self_inhibition[:, None], "cpu"
    )
    clean = model(torch.tensor(np.append(np.zeros(len(model.entries)), 1)))[0].numpy()
    return clean + 0.03 * clean.std() * signal.lfilter(
        [1], [1, -0.5], rng.normal(size=clean.shape), axis=1
    )
