"""The level and power of the tests of states, in designs where usual tests lose their level."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.analyses.states.dwell import dwell_tests
from bids_dcm.analyses.states.effects import dynamics_tests
from bids_dcm.analyses.states.occurrence import occurrence_tests, published_tests
from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.analyses.states.tables import episodes
from bids_dcm.arrays import Booleans, Floats, Integers
from bids_dcm.settings import Settings
from bids_dcm.states.sequences import CENSORED
from bids_dcm.stats.corrections import ALPHA
from bids_dcm.study.effects import Design
from simulations.designs import SCENARIOS, Scenario

FEWER_STUDIES = 200
"""For power, and for the published max-T."""
_K = 3
_VOLUMES = 200
_REST_BLOCK = 30  # volumes
_PUBLISHED = "Fractional occupancy, the published max-T"
_TR = 2.0  # s
_PERMUTATIONS = 200
_SETTINGS = Settings(Path(), Path(), own=(StateOptions(),), cluster_permutations=1)


def _sequences(latent: Floats, rng: np.random.Generator) -> list[Integers]:
    """Draw a Markov chain for each run. ``latent``, (runs, states), makes a state last longer.

    The chance of leaving is symmetric about a quarter and the states are exchangeable. So under
    the null, those who vary more have the same mean hazard, transitions and occurrence.
    """
    leaving = 0.25 - 0.2 * np.tanh(0.25 * latent)
    # As many episodes are drawn as there are volumes, which is always enough.
    steps = rng.integers(1, _K, size=(len(latent), _VOLUMES))
    states = (rng.integers(_K, size=(len(latent), 1)) + steps.cumsum(axis=1)) % _K
    lengths = rng.geometric(np.take_along_axis(leaving, states, axis=1))
    return [
        np.repeat(run + 1, length)[:_VOLUMES] for run, length in zip(states, lengths, strict=True)
    ]


def _study(scenario: Scenario, seed: int, *, planted: bool) -> dict[str, float]:
    """Simulate one study, and return each test's smallest p."""
    rng = np.random.default_rng([seed, planted])
    latent = scenario.draw(rng, _K)
    if planted:
        latent[:, 0] += scenario.effect
    return _smallest_p(scenario.design, _sequences(latent, rng), seed)


def _null_study_by_condition(design: Design, is_task: Booleans, seed: int) -> dict[str, float]:
    """Simulate a run for each person, and test its two conditions, which do not differ."""
    rng = np.random.default_rng(seed)
    runs = _sequences(rng.normal(size=(design.test.n_people, _K)), rng)
    segments = [np.where(own, run, CENSORED) for run in runs for own in (is_task, ~is_task)]
    return _smallest_p(design, segments, seed)


def _smallest_p(design: Design, runs: list[Integers], seed: int) -> dict[str, float]:
    trs = np.full(len(runs), _TR)

    # A second k splits each state in two, by the half of the run.
    is_late = np.arange(_VOLUMES) >= _VOLUMES // 2
    labels = {_K: runs, 2 * _K: [run + _K * (is_late & (run != CENSORED)) for run in runs]}
    occurrence = occurrence_tests(design, labels, _PERMUTATIONS, seed)
    # The Cox model takes most of the time, so only the first state gets one.
    first = episodes(runs, trs).query("state == 1")
    dwell, _ = dwell_tests(design, first, _K, _SETTINGS, in_full=False)
    dynamics = dynamics_tests(design, runs, _K, trs, shares=np.ones(len(runs)))
    smallest = {
        "Fractional occupancy, p_fwe": occurrence["p_fwe"].loc[_K].min(),
        "Fractional occupancy, p_fwe_all_k": occurrence["p_fwe_all_k"].min(),
        "Dwell time of one state, p": dwell["p"].iloc[0],
        "Transitions, p_holm": dynamics["p_holm"][dynamics["from_state"].notna()].min(),
    }
    if seed < FEWER_STUDIES:
        published = published_tests(design, runs, _K, _PERMUTATIONS - 1, seed)
        smallest[_PUBLISHED] = published["p_fwe_published"].min()
    return smallest


def _rejected(studies: Iterable[dict[str, float]]) -> pd.Series:
    """Return each test's share of findings, among the studies in which it was made."""
    p = pd.DataFrame(studies)
    return (p <= ALPHA).sum() / p.count()


def levels_by_condition(design: Design, n_studies: int) -> pd.Series:
    """Return each test's level where two short blocks of rest lie between long ones of a task.

    ``design`` has a row for the task and one for rest, for each person in turn.
    """
    is_task = np.arange(_VOLUMES) % (_VOLUMES // 2) >= _REST_BLOCK
    levels = _rejected(_null_study_by_condition(design, is_task, seed) for seed in range(n_studies))
    return levels.drop(_PUBLISHED)


def rates(n_studies: int) -> pd.DataFrame:
    """Return the share of studies with a finding: without an effect (level), and with (power)."""
    tables = {}
    n_planted = min(n_studies, FEWER_STUDIES)
    for scenario in SCENARIOS:
        level = _rejected(_study(scenario, seed, planted=False) for seed in range(n_studies))
        power = _rejected(_study(scenario, seed, planted=True) for seed in range(n_planted))
        tables[scenario.title] = pd.DataFrame({"level": level, "power": power})
    return pd.concat(tables, names=["design", "test"]).reset_index()
