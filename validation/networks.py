"""Connectivity on SPM's simulations and on ours, static and varying."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm import fit_network, simulate_pdcm
from validation.tools import markdown

CHAIN = np.array([[0, 0, 0], [0.3, 0, -0.1], [0, 0.2, 0]])
ONE_LINK = np.array([[0, 0, 0], [1, 0, 0], [0, 0, 0.0]])
_NULL_RUNS, _PLANTED_RUNS = 60, 12


def chain(seed: int, volumes: int = 600, swing: float = 0.0, inhibition: float = 0.0) -> np.ndarray:
    """Three regions at TR 2 s, in which one connection makes one cycle of amplitude ``swing``."""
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
    fit = fit_network(series, 2.0).table
    return fit.assign(error=fit["mean"] - np.ravel(truth)).query("source != target")


def _scores(fits: list[pd.DataFrame]) -> list[float]:
    covered = np.concatenate([fit["error"].abs() < 1.645 * fit["sd"] for fit in fits])
    return [np.mean([(fit["error"] ** 2).mean() ** 0.5 for fit in fits]), covered.mean()]


def section(data: Path) -> str:
    """SPM's own figures are those stored with its simulations."""
    folder, rows = data / "reference/spm_fmri", {}
    for suffix, title, spm in (
        ("", "SPM's three simulations", 0.078),
        ("_bandpassed", "The same, band-passed", 0.129),
    ):
        cases = [
            (
                pd.read_csv(folder / f"inputs/sim{n}{suffix}.tsv", sep="\t"),
                json.loads((folder / f"fits/sim{n}.json").read_text())["truth"]["A"],
            )
            for n in (3, 4, 6)
        ]
        rows[title] = [*_scores([_errors(*case) for case in cases]), spm]
    for title, inhibition in (
        ("Our nonlinear model, 40 runs of 300 volumes", 0),
        ("The same with inhibitory states, which the fit lacks", 0.4),
    ):
        rows[title] = [
            *_scores([_errors(chain(seed, 300, 0, inhibition), CHAIN) for seed in range(40)]),
            np.nan,
        ]
    table = pd.DataFrame(rows, ["Mean RMSE (Hz)", "90% coverage", "SPM's RMSE"]).T

    planted = {}
    for swing in (0.3, 0.15):
        fits = [
            fit_network(chain(seed, swing=swing), 2.0, windows=10, varying=ONE_LINK).trajectories
            for seed in range(_PLANTED_RUNS)
        ]
        r = [
            np.corrcoef(f.table["mean"], np.cos(2 * np.pi * f.table["time"] / 1200))[0, 1]
            for f in fits
        ]
        planted[f"±{swing} Hz"] = [
            np.median(r),
            np.mean([f.evidence["log_bayes_factor"].max() > 3 for f in fits]),
        ]
    nulls = [
        fit_network(chain(100 + seed), 2.0, windows=10, varying=ONE_LINK if seed % 2 else None)
        .trajectories.evidence["log_bayes_factor"]
        .max()
        > 3
        for seed in range(_NULL_RUNS)
    ]
    swings = pd.DataFrame(planted, ["Median r with the truth", "Share with evidence above 3"]).T
    return (
        f"{markdown(table, 4)}\n\nOne connection of three regions swings over 600 volumes, fitted "
        f"with 10 windows and 3 cosines ({_PLANTED_RUNS} runs "
        f"each):\n\n{markdown(swings)}\n\nWith no swing, evidence above 3 appears in {sum(nulls)} "
        f"of {_NULL_RUNS} runs."
    )
