"""Connectivity on SPM's simulations and on ours, static and varying."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm import fit_network, simulate_pdcm
from validation.page import markdown, paragraphs

# Rows are targets; in Hz.
CHAIN = np.array([[0, 0, 0], [0.3, 0, -0.1], [0, 0.2, 0]])
ONE_LINK = np.array([[0, 0, 0], [1, 0, 0], [0, 0, 0.0]])
_NULL_RUNS = 60
_PLANTED_RUNS = 12


def chain(seed: int, volumes: int = 600, swing: float = 0.0, inhibition: float = 0.0) -> np.ndarray:
    """Simulate three regions at TR 2 s. One connection makes one cycle of amplitude ``swing``."""
    course = swing * np.cos(np.pi * (np.arange(100) + 0.5) / 50)[:, None]
    values = {
        "inhibition": inhibition,
        "state_noise_amplitude": 3e-4,
        "observation_noise_amplitude": 0.03,
    }
    changes = {"modulators": course, "modulation": {"connectivity": [ONE_LINK]}}
    return simulate_pdcm(
        volumes, 2.0, parameters=values, connectivity=CHAIN, step=0.05, seed=seed, **changes
    ).bold


def _errors(series: np.ndarray, truth: np.ndarray) -> pd.DataFrame:
    """Fit one run, and return its connections between regions, each with its ``error``."""
    fit = fit_network(series, 2.0).table
    return fit.assign(error=fit["mean"] - np.ravel(truth)).query("source != target")


def _scores(fits: list[pd.DataFrame]) -> dict[str, float]:
    covered = np.concatenate([fit["error"].abs() < 1.645 * fit["sd"] for fit in fits])
    errors = [(fit["error"] ** 2).mean() ** 0.5 for fit in fits]
    return {"Mean RMSE (Hz)": np.mean(errors), "90% coverage": covered.mean()}


def _static_recovery(folder: Path) -> pd.DataFrame:
    """Score fits of SPM's simulations and of ours. SPM's figures are those stored with its own."""
    rows = {}
    for suffix, title, spm_error in (
        ("", "SPM's three simulations", 0.078),
        ("_bandpassed", "The same, band-passed", 0.129),
    ):
        fits = []
        for number in (3, 4, 6):
            series = pd.read_csv(folder / f"inputs/sim{number}{suffix}.tsv", sep="\t")
            truth = json.loads((folder / f"fits/sim{number}.json").read_text())["truth"]["A"]
            fits.append(_errors(series, truth))
        rows[title] = _scores(fits) | {"SPM's RMSE": spm_error}
    for title, inhibition in (
        ("Our nonlinear model, 40 runs of 300 volumes", 0),
        ("The same with inhibitory states, which the fit lacks", 0.4),
    ):
        runs = [chain(seed, volumes=300, inhibition=inhibition) for seed in range(40)]
        rows[title] = _scores([_errors(run, CHAIN) for run in runs])
    return pd.DataFrame(rows).T


def _finds_change(evidence: pd.DataFrame) -> bool:
    return evidence["log_bayes_factor"].max() > 3


def _swing_recovery(swing: float) -> dict[str, float]:
    """Score the fitted course of a connection that swings by ``swing`` Hz."""
    correlations = []
    found = []
    for seed in range(_PLANTED_RUNS):
        fit = fit_network(chain(seed, swing=swing), 2.0, windows=10, varying=ONE_LINK).trajectories
        truth = np.cos(2 * np.pi * fit.table["time"] / 1200)  # a run lasts 1,200 s
        correlations.append(np.corrcoef(fit.table["mean"], truth)[0, 1])
        found.append(_finds_change(fit.evidence))
    return {
        "Median r with the truth": np.median(correlations),
        "Share with evidence above 3": np.mean(found),
    }


def _false_changes() -> int:
    """Count the static runs that show a change. Half let one connection vary, and half all."""
    found = []
    for number in range(_NULL_RUNS):
        varying = ONE_LINK if number % 2 else None
        fit = fit_network(chain(100 + number), 2.0, windows=10, varying=varying)
        found.append(_finds_change(fit.trajectories.evidence))
    return sum(found)


def section(data: Path) -> str:
    """Report the recovery of static connections, of planted changes, and of no change."""
    swings = {f"±{swing} Hz": _swing_recovery(swing) for swing in (0.3, 0.15)}
    return paragraphs(
        markdown(_static_recovery(data / "reference/spm_fmri"), digits=4),
        "One connection of three regions swings over 600 volumes, fitted with 10 windows and 3 "
        f"cosines ({_PLANTED_RUNS} runs each):",
        markdown(pd.DataFrame(swings).T),
        f"With no swing, evidence above 3 appears in {_false_changes()} of {_NULL_RUNS} runs.",
    )
