"""Connectivity that varies in time, in simulation."""

from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm import fit_network, simulate_pdcm
from validation.page import markdown, paragraphs

# Rows are targets; in Hz.
CHAIN = np.array([[0, 0, 0], [0.3, 0, -0.1], [0, 0.2, 0]])
ONE_LINK = np.array([[0, 0, 0], [1, 0, 0], [0, 0, 0.0]])
NOISES = {"state_noise_amplitude": 3e-4, "observation_noise_amplitude": 0.03}
_NULL_RUNS = 60
_PLANTED_RUNS = 12


def chain(
    seed: int, volumes: int = 600, swing: float = 0.0, inhibition: float = 0.0, link: float = 0.3
) -> np.ndarray:
    """Simulate three regions at TR 2 s.

    One connection has the strength ``link``, about which it makes one cycle of amplitude ``swing``.
    """
    course = swing * np.cos(np.pi * (np.arange(100) + 0.5) / 50)[:, None]
    changes = {"modulators": course, "modulation": {"connectivity": [ONE_LINK]}}
    return simulate_pdcm(
        volumes,
        2.0,
        parameters=NOISES | {"inhibition": inhibition},
        connectivity=np.where(ONE_LINK, link, CHAIN),
        step=0.05,
        seed=seed,
        **changes,
    ).bold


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
    """Report the recovery of planted changes, and of no change."""
    swings = {f"±{swing} Hz": _swing_recovery(swing) for swing in (0.3, 0.15)}
    return paragraphs(
        "One connection of three regions swings over 600 volumes, fitted with 10 windows and 3 "
        f"cosines ({_PLANTED_RUNS} runs each):",
        markdown(pd.DataFrame(swings).T),
        f"With no swing, evidence above 3 appears in {_false_changes()} of {_NULL_RUNS} runs.",
    )
