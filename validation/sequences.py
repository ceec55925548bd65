"""Null studies of the shape of Olsen et al. (2022), as sequences of states."""

from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats, Integers
from bids_dcm.states.sequences import dwell_episodes, state_counts
from bids_dcm.stats.cox import risk_table, summarise
from bids_dcm.stats.maxt import max_t_test
from validation.tools import markdown

PEOPLE = np.repeat(np.arange(15), 5)[:72]
_STUDIES, _K = 4000, 7


def plasma_levels(rng: np.random.Generator) -> Floats:
    """A scan before the drug and four after it, for each person."""
    return (np.outer(rng.uniform(8, 25, 15), [0, 0.8, 1, 0.6, 0.25])).ravel()[:72]


def sequences(rng: np.random.Generator, preference: Floats | float = 0.0) -> list[Integers]:
    """Weibull dwell times near 4 volumes, with frailties for people and an SD of 0.3 for runs."""
    odds = np.exp(rng.normal(0, 0.3, (15, _K))[PEOPLE] + preference)
    hazards = rng.gamma(20, 0.05, (15, 1))[PEOPLE] * np.exp(rng.normal(0, 0.3, (72, _K)))
    states = (
        rng.random((72, 300, 1)) > (odds.cumsum(1) / odds.sum(1, keepdims=True))[:, None, :-1]
    ).sum(2)
    lengths = np.ceil(
        3.5
        * (rng.exponential(size=states.shape) / np.take_along_axis(hazards, states, 1)) ** (1 / 1.3)
    )
    return [
        np.repeat(run + 1, length.astype(int))[:300]
        for run, length in zip(states, lengths, strict=True)
    ]


def _study(seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    runs, plasma = sequences(rng), plasma_levels(rng)[:, None]
    occurrence = max_t_test(
        np.array([state_counts(run, _K) for run in runs]) / 300,
        plasma,
        PEOPLE,
        permutations=199,
        seed=seed,
    )
    found = dwell_episodes(np.pad(runs, [(0, 0), (0, 1)]).ravel())
    first = found.state == 1
    risk = risk_table(
        2.0 * found.length[first], found.complete[first], found.onset[first] // 301, 72
    )
    dwell = summarise(risk, plasma, PEOPLE, ["plasma"], pd.RangeIndex(15))
    return [occurrence["p_fwe"].min(), dwell.p_jackknife.item(), dwell.p_wald.item()]


def section(data: Path) -> str:
    """The percentage of studies that reject at 0.05."""
    rejected = 100 * (np.array([_study(seed) for seed in range(_STUDIES)]) <= 0.05).mean(axis=0)
    tests = [
        "Occurrence, max-T over 7 states",
        "Dwell time of one state, jackknife (`p`)",
        "The same, the published Wald test (`p_wald`)",
    ]
    intro = (
        f"{_STUDIES:,} studies of 15 people and 72 runs, with variation between people and "
        "between runs and no effect of plasma level. The sampling error is 0.35 points."
    )
    return f"{intro}\n\n{markdown(pd.DataFrame({'Rejected (%)': rejected}, tests), 1)}"
