"""One effect on the dwell times of the states at one k."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import NotEstimableError
from bids_dcm.settings import Settings
from bids_dcm.stats.corrections import holm
from bids_dcm.stats.cox import FrailtyCoxFit, risk_table, summarise
from bids_dcm.stats.dwell import (
    FEWEST_PEOPLE,
    JackknifeTest,
    jackknife_test,
    proportional_hazards_p,
    within_person_p,
)
from bids_dcm.stats.partial_likelihood import RiskTable
from bids_dcm.study.effects import Design

_COLUMNS = (
    "hazard_ratio ci_low ci_high f df p p_wald p_permutation p_proportional frailty_variance"
).split()


class _StateModel(NamedTuple):
    """One state's episodes, the design of the observations that have it, and their fit."""

    risk: RiskTable
    design: Design
    fit: FrailtyCoxFit


def dwell_tests(
    design: Design,
    episodes: pd.DataFrame,
    k: int,
    settings: Settings,
    *,
    in_full: bool = True,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a row of tests for each state, and the survival curves.

    Curves and the permutation test come only ``in_full``, and for one tested column. An
    interaction must do without: no one variable orders its curves.
    """
    options = settings.of(StateOptions)
    episodes = _usable(episodes, design, options.dwell_ends)
    is_simple = design.n_tested == 1 and in_full
    rows = {}
    curves = {}
    for state, own in episodes.groupby("state"):
        with suppress(NotEstimableError):
            model = _fit(design, own)
            rows[state] = _tests(model)
            if is_simple:
                rows[state]["p_permutation"] = _permutation_p(model, settings)
                levels = _levels(design, options)
                curves[state] = _curves(model.fit, model.risk, model.design.model_columns, levels)

    states = pd.RangeIndex(1, k + 1, name="state")
    table = pd.DataFrame([rows.get(state, {}) for state in states], states, _COLUMNS, dtype=float)
    table.insert(0, "n_episodes", np.bincount(episodes["state"], minlength=k + 1)[1:])
    table.insert(list(table).index("p") + 1, "p_holm", holm(table["p"]))
    survival = pd.concat(curves, names=["state"]).reset_index(level=0) if curves else pd.DataFrame()
    return table.reset_index(), survival


def _usable(episodes: pd.DataFrame, design: Design, ends: str) -> pd.DataFrame:
    """Return the episodes that go into the model, each with its observation."""
    observation = episodes["position"].map(dict(zip(design.runs, design.observation, strict=True)))
    at_an_end = ~episodes["complete"] & (episodes["exposure"] == episodes["duration"])
    used = observation.notna() & (episodes["exposure"] > 0)
    used &= ~at_an_end | (ends == "censor")
    return episodes[used].assign(observation=observation[used].astype(int))


def _fit(design: Design, episodes: pd.DataFrame) -> _StateModel:
    present, cells = np.unique(episodes["observation"], return_inverse=True)
    risk = risk_table(
        episodes["exposure"].to_numpy(), episodes["complete"].to_numpy(), cells, len(present)
    )
    own = _among(design, present)
    names = [str(number) for number in range(own.model_columns.shape[1])]
    people = pd.RangeIndex(own.people.max() + 1)
    return _StateModel(risk, own, summarise(risk, own.model_columns, own.people, names, people))


def _among(design: Design, observations: Integers) -> Design:
    """Return the design of some observations, if they can answer the same question."""
    if len(observations) == len(design.people):
        return design
    places = np.arange(len(observations))
    own = Design(
        runs=places,
        observation=places,
        covariates=design.covariates[observations],
        people=np.unique(design.people[observations], return_inverse=True)[1],
        is_contrast=design.is_contrast,
        n_tested=design.n_tested,
    )
    if own.test.within != design.test.within:
        raise NotEstimableError("Too few people have the state at more than one value.")
    own.test.require_estimable()
    return own


def _tests(model: _StateModel) -> dict[str, float]:
    risk, design, fit = model
    test = jackknife_test(fit, design.n_tested, design.test.degrees_of_freedom)
    if design.test.n_people < FEWEST_PEOPLE:
        test = JackknifeTest(*[np.nan] * len(test))
    row = {"f": test.f, "df": test.df, "p": test.p, "frailty_variance": fit.frailty_variance}
    if design.n_tested > 1:
        return row
    estimate = fit.coefficients.iloc[-1]
    with np.errstate(over="ignore"):
        return row | {
            "hazard_ratio": np.exp(estimate),
            "ci_low": np.exp(estimate - test.margin),
            "ci_high": np.exp(estimate + test.margin),
            "p_wald": fit.p_wald.iloc[-1],
            "p_proportional": proportional_hazards_p(
                risk, design.model_columns, design.people, fit
            ),
        }


def _permutation_p(model: _StateModel, settings: Settings) -> float:
    design = model.design
    try:
        return within_person_p(
            model.risk,
            design.model_columns,
            design.people,
            settings.cluster_permutations,
            settings.random_seed,
        )
    except NotEstimableError:
        return np.nan


def _levels(design: Design, options: StateOptions) -> Floats:
    tested = design.covariates[:, -1]
    if len(set(tested)) == 2 and (design.is_contrast or not options.survival_levels):
        return np.unique(tested)
    return np.array(options.survival_levels or np.linspace(tested.min(), tested.max(), 3))


def _curves(
    fit: FrailtyCoxFit, risk: RiskTable, covariates: Floats, levels: Floats
) -> pd.DataFrame:
    """Kaplan-Meier curves take the observations that are nearest to each level."""
    nearest = np.abs(covariates[:, -1:] - levels).argmin(axis=1)
    frames = [
        pd.DataFrame(
            {
                "value": level,
                "duration": risk.times,
                "survival": fit.survival([*covariates[:, :-1].mean(axis=0), level]).to_numpy(),
                "kaplan_meier": risk.kaplan_meier(nearest == number),
            }
        )
        for number, level in enumerate(levels)
    ]
    return pd.concat(frames)
