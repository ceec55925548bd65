"""A study of the size of Olsen et al. (2022), with planted states."""

from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.states.sequences import unit_rows
from simulations.app import stacked
from simulations.states import (
    N_RUNS,
    N_SESSIONS,
    N_STATES,
    N_VOLUMES,
    PEOPLE,
    plasma_levels,
    sequences,
)

N_REGIONS = 90


def write_study(root: Path, rng: np.random.Generator) -> np.ndarray:
    """Plant patterns of phase, of which plasma makes the first rarer. Returns (states, regions)."""
    patterns = rng.choice([-1.0, 1.0], (N_STATES, N_REGIONS))
    plasma = plasma_levels(rng)
    sessions = np.arange(N_RUNS) % N_SESSIONS
    preference = np.zeros((N_RUNS, N_STATES))
    preference[:, 0] = -0.04 * plasma
    for person, session, labels in zip(PEOPLE, sessions, sequences(rng, preference), strict=True):
        wave = np.cos(np.cumsum(rng.normal(0.6, 0.15, (N_VOLUMES, 1)), axis=0))
        series = wave * patterns[labels - 1] + rng.normal(0, 1.5, (N_VOLUMES, N_REGIONS))
        folder = root / f"sub-{person}/ses-{session}/func"
        folder.mkdir(parents=True)
        path = folder / f"sub-{person}_ses-{session}_task-rest_atlas-Sim_timeseries.tsv"
        table = pd.DataFrame(series).add_prefix("r")
        table.to_csv(path, sep="\t", index=False, float_format="%.4f")
    scans = pd.DataFrame({"participant_id": PEOPLE, "session_id": sessions, "plasma": plasma})
    scans["rating"] = plasma / 2.5 + rng.normal(0, 1, N_RUNS)
    scans.to_csv(root / "scans.csv", index=False)
    return patterns


def describe_findings(planted: np.ndarray, output: Path) -> str:
    """Say how well the ``planted`` patterns were found, and the effect of plasma on the first."""
    centroids = stacked(output, "*centroids.tsv").query(f"k == {N_STATES}").iloc[:, 3:]
    cosines = np.abs(unit_rows(planted) @ centroids.to_numpy().T)  # (planted, found)
    rarer = cosines[0].argmax() + 1
    tests = stacked(output, "*Occurrence_stats.tsv")
    effect = tests.query(f"effect == 'plasma' and k == {N_STATES} and state == {rarer}").iloc[0]
    return (
        f"planted states: |cos| at least {cosines.max(axis=1).min():.3f}; "
        f"plasma {effect['estimate']:+.4f}, p_fwe {effect['p_fwe']:.2g}"
    )
