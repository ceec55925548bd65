"""Null studies of the shape of Olsen et al. (2022), as sequences of states."""

from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.arrays import Integers
from bids_dcm.states.sequences import dwell_episodes, state_counts
from bids_dcm.stats.cox import risk_table, summarise
from bids_dcm.stats.maxt import max_t_test
from bids_dcm.stats.partial_likelihood import RiskTable
from simulations.states import (
    N_PEOPLE,
    N_RUNS,
    N_STATES,
    N_VOLUMES,
    PEOPLE,
    TR,
    plasma_levels,
    sequences,
)
from validation.page import markdown, paragraphs

_STUDIES = 4000


def _first_state_episodes(runs: list[Integers]) -> RiskTable:
    """Tabulate the episodes of state 1, with a cell for each run."""
    # A censored volume after each run lets one call cut them all.
    joined = np.pad(runs, [(0, 0), (0, 1)]).ravel()
    episodes = dwell_episodes(joined)
    run_of = episodes.onset // (N_VOLUMES + 1)
    first = episodes.state == 1
    return risk_table(TR * episodes.length[first], episodes.complete[first], run_of[first], N_RUNS)


def _p_values(seed: int) -> dict[str, float]:
    """Simulate one study without an effect, and test it in three ways."""
    rng = np.random.default_rng(seed)
    runs = sequences(rng)
    plasma = plasma_levels(rng)[:, None]
    shares = np.array([state_counts(run, N_STATES) for run in runs]) / N_VOLUMES
    occurrence = max_t_test(shares, plasma, PEOPLE, permutations=199, seed=seed)
    risk = _first_state_episodes(runs)
    dwell = summarise(risk, plasma, PEOPLE, names=["plasma"], group_names=pd.RangeIndex(N_PEOPLE))
    return {
        "Fractional occupancy, the published max-T over 7 states": occurrence["p_fwe"].min(),
        "Dwell time of one state, jackknife (`p`)": dwell.p_jackknife.item(),
        "The same, the published Wald test (`p_wald`)": dwell.p_wald.item(),
    }


def section(data: Path) -> str:
    """Report the percentage of studies in which each test rejects at 0.05."""
    p_values = pd.DataFrame([_p_values(seed) for seed in range(_STUDIES)])
    rejected = 100 * (p_values <= 0.05).mean()
    intro = (
        f"{_STUDIES:,} studies of 15 people and 72 runs, with variation between people and "
        "between runs and no effect of plasma level. The sampling error is 0.35 points."
    )
    return paragraphs(intro, markdown(rejected.to_frame("Rejected (%)"), digits=1))
