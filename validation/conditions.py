"""Conditions of unequal length within a run: false positives and power."""

from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.analyses.correlation.estimate import correlate
from bids_dcm.arrays import Floats
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.network.conditions import fit_conditions
from bids_dcm.dcm.network.likelihood import Setup
from bids_dcm.dcm.network.priors import DEFAULT_MODEL
from bids_dcm.dcm.recording import prepare_recording
from bids_dcm.inputs.events import Events
from bids_dcm.stats.edges import fisher_z
from bids_dcm.study.conditions import HAEMODYNAMIC_DELAY, blocks
from bids_dcm.study.effects import Design
from simulations.conditions import EVENTS, TR, task_run
from validation.page import markdown, paragraphs
from validation.state_designs import levels_by_condition

_PEOPLE = 12
_STUDIES = 1000
_POOLS = {0.0: 200, 0.2: 40}  # simulated runs, by the change in Hz
_A_TO_B = 3  # among the connections, by target and then source


def _measures(seed: int, change: float) -> dict[str, Floats]:
    """Return one run's measures, each as (task and rest, values)."""
    series = task_run(seed, change).to_numpy()
    times = (np.arange(len(series)) + 0.5) * TR - HAEMODYNAMIC_DELAY
    volumes = [Events(Path(), EVENTS).during(name, times) for name in ("task", "rest")]
    pairs = np.triu_indices(3, k=1)
    found = [correlate(series[own]) for own in volumes]
    recording = prepare_recording(series, TR)
    setup = Setup(DEFAULT_MODEL, Scanner())
    fit = fit_conditions(recording, list(map(blocks, volumes)), np.ones((3, 3), bool), setup)
    return {
        "Correlation": fisher_z(np.array([own.pearson[pairs] for own in found])),
        "Partial correlation": fisher_z(np.array([own.partial[pairs] for own in found])),
        "Connectivity": fit.means,
    }


def _task_against_rest() -> Design:
    rows = np.arange(2 * _PEOPLE)
    is_task = np.tile([[1.0], [0.0]], (_PEOPLE, 1))
    return Design(rows, rows, is_task, people=rows // 2, is_contrast=True)


def _share_with_a_finding(pool: Floats) -> float:
    """Test studies that are drawn from (runs, task and rest, values)."""
    rng = np.random.default_rng(0)
    design = _task_against_rest()
    found = []
    for seed in range(_STUDIES):
        values = np.vstack(rng.choice(pool, _PEOPLE, replace=False))
        found.append(design.max_t_p(values, permutations=500, seed=seed).min() < 0.05)
    return float(np.mean(found))


def section(data: Path) -> str:
    """Score the tests by condition."""
    shares = {}
    estimates = {}
    for change, n_runs in _POOLS.items():
        runs = [_measures(seed, change) for seed in range(n_runs)]
        pools = {name: np.array([run[name] for run in runs]) for name in runs[0]}
        title = f"One connection rises by {change} Hz" if change else "No change"
        shares[title] = {name: _share_with_a_finding(pool) for name, pool in pools.items()}
        task, rest = pools["Connectivity"][:, :, _A_TO_B].mean(axis=0)
        estimates[change] = task - rest
    states = levels_by_condition(_task_against_rest(), _STUDIES)
    return paragraphs(
        f"Three simulated regions, with 420 s of task and 180 s of rest. The share of {_STUDIES:,} "
        f"studies of {_PEOPLE} people with any corrected p under 0.05. The studies share runs: "
        f"{_POOLS[0]} without a change, and {_POOLS[0.2]} with one.",
        markdown(pd.DataFrame(shares), digits=3),
        f"The prior shrinks a single run's change: the 0.2 Hz is estimated as {estimates[0.2]:.2f} "
        f"on average, and no change as {estimates[0]:.3f}.",
        "The same share for three simulated states, with 280 s of task and 120 s of rest:",
        markdown(states.to_frame("No change"), digits=3),
    )
