"""One effect on the dwell times of the states at one k."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.arrays import Floats
from bids_dcm.errors import NotEstimableError
from bids_dcm.settings import Settings
from bids_dcm.stats.corrections import holm
from bids_dcm.stats.cox import FrailtyCoxFit, risk_table, summarise
from bids_dcm.stats.dwell import proportional_hazards_p, within_person_p
from bids_dcm.stats.partial_likelihood import RiskTable
from bids_dcm.study.effects import Design

_COLUMNS = (
    "hazard_ratio ci_low ci_high p p_wald p_permutation p_proportional frailty_variance".split()
)


def dwell_tests(
    design: Design, episodes: pd.DataFrame, k: int, settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a row of tests for each state, and the survival curves."""
    observation = episodes["position"].map(dict(zip(design.runs, design.observation, strict=True)))
    at_an_end = ~episodes["complete"] & (episodes["exposure"] == episodes["duration"])
    used = observation.notna() & (episodes["exposure"] > 0)
    used &= ~at_an_end | (settings.of(StateOptions).dwell_ends == "censor")
    episodes = episodes[used].assign(observation=observation[used].astype(int))
    table, curves = pd.DataFrame(np.nan, pd.RangeIndex(1, k + 1, name="state"), _COLUMNS), {}
    for state, rows in episodes.groupby("state"):
        with suppress(NotEstimableError):
            table.loc[state], curves[state] = _one_state(design, rows, settings)
    table.insert(0, "n_episodes", np.bincount(episodes["state"], minlength=k + 1)[1:])
    table.insert(5, "p_holm", holm(table["p"]))
    survival = pd.concat(curves, names=["state"]).reset_index(level=0) if curves else pd.DataFrame()
    return table.reset_index(), survival


def _one_state(
    design: Design, episodes: pd.DataFrame, settings: Settings
) -> tuple[list[float], pd.DataFrame]:
    present, cells = np.unique(episodes["observation"], return_inverse=True)
    risk = risk_table(
        episodes["exposure"].to_numpy(), episodes["complete"].to_numpy(), cells, len(present)
    )
    covariates, (people, groups) = (
        design.covariates[present],
        np.unique(design.people[present], return_inverse=True),
    )
    fit = summarise(
        risk, covariates, groups, [str(n) for n in range(covariates.shape[1])], pd.Index(people)
    )
    logs = np.array([series.iloc[-1] for series in (fit.coefficients, fit.ci_low, fit.ci_high)])
    with np.errstate(over="ignore"):
        ratios = np.exp(logs)
    row = [
        *ratios,
        fit.p_jackknife.iloc[-1],
        fit.p_wald.iloc[-1],
        within_person_p(
            risk, covariates, groups, settings.cluster_permutations, settings.random_seed
        ),
        proportional_hazards_p(risk, covariates, groups, fit),
        fit.frailty_variance,
    ]
    return row, _curves(fit, risk, covariates, _levels(design, settings))


def _levels(design: Design, settings: Settings) -> Floats:
    tested = design.covariates[:, -1]
    if len(set(tested)) == 2 and (
        design.is_contrast or not settings.of(StateOptions).survival_levels
    ):
        return np.unique(tested)
    return np.array(
        settings.of(StateOptions).survival_levels or np.linspace(tested.min(), tested.max(), 3)
    )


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
