"""The tables that say what each effect compares, and whether motion goes with it."""

from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.derivatives.store import StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import NotEstimableError
from bids_dcm.prose import listing
from bids_dcm.stats.corrections import ALPHA
from bids_dcm.study.conditions import HAEMODYNAMIC_DELAY
from bids_dcm.study.design_words import in_words
from bids_dcm.study.effects import Design, Effect
from bids_dcm.study.study import Study
from bids_dcm.study.variables import MOTION

_NUISANCES = {
    MOTION: ("Mean framewise displacement", "mm"),
    "censored_share": ("The share of volumes censored", ""),
}
_SEGMENT_COLUMNS = ["kept_volumes", "n_blocks", "block_duration", *_NUISANCES]
_MOTION_COLUMNS = ["effect", "measure", "n", "estimate", "t", "cohens_d", "p"]


def design_tables(study: Study, notes: list[str]) -> StepOutput:
    """Tabulate each effect's design, and test whether motion or censoring goes with it."""
    rows = []
    checks = []
    about = {}
    for effect, design in study.designs(notes):
        runs = study.runs.iloc[design.runs]
        rows.append(study.identified(_cells(effect, design, runs.index), design.runs))
        about[effect.name] = _about(effect, design, runs)
        notes += _unpaired(effect, design, runs)
        checks.append(_motion_tests(effect, study.runs))
        notes += _motion_warnings(effect, checks[-1])

    tables = {}
    if rows:
        tables["desc-design_runs"] = Table(
            pd.concat(rows), "The value of each effect in each run.", {"Effects": about}
        )
    if made := [table for table in checks if len(table)]:
        tables["desc-motion_stats"] = Table(
            pd.concat(made), "Tests of motion and censoring against each effect."
        )
    if study.segments and study.members:
        tables["desc-conditions_runs"] = Table(
            study.identified(study.runs[_SEGMENT_COLUMNS], np.arange(len(study.runs))),
            "How much each run has of each condition, and its motion there.",
            {"HaemodynamicDelay": HAEMODYNAMIC_DELAY},
        )
    return StepOutput(tables, notes)


def _cells(effect: Effect, design: Design, runs: pd.Index) -> pd.DataFrame:
    columns = {
        "effect": effect.name,
        "observation": design.observation + 1,
        "value": effect.term.values[runs],
        "level": effect.term.labels[runs],
        "by_value": effect.by.values[runs] if effect.by else np.nan,
        "by_level": effect.by.labels[runs] if effect.by else None,
    }
    return pd.DataFrame(columns)


def _about(effect: Effect, design: Design, runs: pd.DataFrame) -> dict[str, Any]:
    return {
        "Variable": effect.term.variable,
        "Levels": effect.term.levels,
        "By": effect.by and effect.by.variable,
        "ByLevels": effect.by and effect.by.levels,
        "TestedColumns": effect.n_tested,
        "Within": design.test.within,
        "People": design.test.n_people,
        "AdjustedFor": effect.adjusted_for,
        "Words": in_words(effect, design, runs),
    }


def _unpaired(effect: Effect, design: Design, runs: pd.DataFrame) -> list[str]:
    informative = design.test.informative[design.by_person.row[design.observation]]
    left_out = sorted(set(runs["participant_id"][~informative]))
    if not left_out:
        return []
    return [
        f"{effect.name}: {effect.term.variable} does not vary within "
        f"{listing(left_out, len(left_out))}, so paired tests leave them out."
    ]


def _motion_tests(effect: Effect, runs: pd.DataFrame) -> pd.DataFrame:
    none = pd.DataFrame(columns=_MOTION_COLUMNS)
    if any(effect.involves(nuisance) for nuisance in _NUISANCES):
        return none
    try:
        table = effect.unadjusted().design(runs).t_tests(runs[list(_NUISANCES)].to_numpy(float))
    except NotEstimableError:
        return none
    table = table.assign(effect=effect.name, measure=list(_NUISANCES))
    return table.dropna(subset="p")[_MOTION_COLUMNS]


def _motion_warnings(effect: Effect, tests: pd.DataFrame) -> list[str]:
    warnings = []
    for row in tests[tests["p"] < ALPHA].itertuples():
        title, unit = _NUISANCES[row.measure]
        size = "" if np.isnan(row.estimate) else f"{row.estimate:+.3g} {unit}".strip() + ", "
        remedy = f"Check with --adjust-for {row.measure}."
        if row.measure in effect.adjusted_for:
            remedy = "The tests adjust for it."
        warnings.append(
            f"{title} differs with {effect.name} ({size}p = {row.p:.2g}), so motion may explain "
            f"its effects. {remedy}"
        )
    return warnings
