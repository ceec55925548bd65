"""Studies of the shape of Olsen et al. (2022), as sequences of states."""

import numpy as np

from bids_dcm.arrays import Floats, Integers

N_PEOPLE = 15
N_RUNS = 72
N_VOLUMES = 300
N_STATES = 7
TR = 2.0  # s
_PLASMA_COURSE = [0, 0.8, 1, 0.6, 0.25]  # a scan before the drug and four after, by the peak
N_SESSIONS = len(_PLASMA_COURSE)
PEOPLE = np.repeat(np.arange(N_PEOPLE), N_SESSIONS)[:N_RUNS]  # the person of each run
_WEIBULL_SCALE = 3.5  # volumes
_WEIBULL_SHAPE = 1.3


def plasma_levels(rng: np.random.Generator) -> Floats:
    """Draw the drug's level in each run, in µg/L."""
    peaks = rng.uniform(8, 25, N_PEOPLE)
    return np.outer(peaks, _PLASMA_COURSE).ravel()[:N_RUNS]


def sequences(rng: np.random.Generator, preference: Floats | float = 0.0) -> list[Integers]:
    """Draw each run's states, counted from 1. ``preference``, (runs, states), adds to log odds.

    Dwell times are Weibull, near 4 volumes, with frailties for people and an SD of 0.3 for runs.
    """
    odds = np.exp(rng.normal(0, 0.3, (N_PEOPLE, N_STATES))[PEOPLE] + preference)
    frailties = rng.gamma(20, 0.05, (N_PEOPLE, 1))[PEOPLE]
    hazards = frailties * np.exp(rng.normal(0, 0.3, (N_RUNS, N_STATES)))

    # As many episodes are drawn as there are volumes, which is always enough.
    cumulative = odds.cumsum(axis=1) / odds.sum(axis=1, keepdims=True)
    draws = rng.random((N_RUNS, N_VOLUMES, 1))
    states = (draws > cumulative[:, None, :-1]).sum(axis=2)  # (runs, episodes)
    waits = rng.exponential(size=states.shape) / np.take_along_axis(hazards, states, axis=1)
    lengths = np.ceil(_WEIBULL_SCALE * waits ** (1 / _WEIBULL_SHAPE)).astype(int)
    return [
        np.repeat(run + 1, length)[:N_VOLUMES] for run, length in zip(states, lengths, strict=True)
    ]
