"""What ``--predict`` asks for, as observations, and the tables that any prediction writes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats, Integers
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import NotEstimableError
from bids_dcm.inference.prediction import Prediction, Significance
from bids_dcm.stats.columns import group_means, independent_columns, within_groups, without_rounding
from bids_dcm.stats.rearrangements import FEWEST_FOR_FLIPS
from bids_dcm.study.design_words import pooled_entities
from bids_dcm.study.effects import Design, Effect, paired
from bids_dcm.study.study import PREDICTION, Study
from bids_dcm.study.variables import Term

_FEWEST_APART = 3  # people who differ from the rest; every fold then keeps two


@dataclass(frozen=True)
class Observations:
    """What is predicted. The last of the design's columns holds the values."""

    design: Design
    participants: pd.Index
    within: bool
    two_groups: bool

    @property
    def values(self) -> Floats:
        """What is predicted, for each observation."""
        return self.design.covariates[:, -1]


def observations_of(target: Effect, runs: pd.DataFrame, notes: list[str]) -> Observations:
    """Pool each person's runs; by value, if the variable varies mostly within people."""
    positions = np.flatnonzero(runs.index.isin(target.values.index))
    rows = runs.iloc[positions]
    people, participants = pd.factorize(rows["participant_id"], sort=True)
    if len(participants) < FEWEST_FOR_FLIPS:
        raise NotEstimableError(
            f"Predicting {target.name} needs {FEWEST_FOR_FLIPS} people who have it, and there are "
            f"{len(participants)}."
        )
    columns = target.values.loc[rows.index].to_numpy(float)
    values = columns[:, -1]
    changes = within_groups(values[:, None], people)
    within = bool(changes.var() >= 0.499 * values.var() and changes.any())
    observation = people
    if within:
        _, observation = np.unique(np.column_stack([people, values]), axis=0, return_inverse=True)
    elif changes.any():
        notes.append(
            f"{target.name} varies more between people than within them, so each person's mean "
            "is predicted."
        )
    pooled = without_rounding(group_means(columns, observation), like=columns)
    own_values = pooled[:, -1]
    pooled = pooled[:, independent_columns(pooled - pooled[0], constant=True)]
    _, first_runs = np.unique(observation, return_index=True)
    _require_spread(target, own_values, people[first_runs])
    if not np.array_equal(pooled[:, -1], own_values):
        raise NotEstimableError(f"{target.name} follows from what is adjusted for. Leave that out.")
    if len(participants) < pooled.shape[1] + _FEWEST_APART + 1:
        raise NotEstimableError(
            f"{len(participants)} people are too few to predict {target.name} with so much to "
            "adjust for."
        )

    design = Design(positions, observation, pooled, people[first_runs], is_contrast=False)
    two_groups = bool(target.term.levels and np.isin(own_values, [0, 1]).all())
    return Observations(design, participants[design.people], within, two_groups)


def _require_spread(target: Effect, values: Floats, people: Integers) -> None:
    n_apart = len(set(people[values != pd.Series(values).mode()[0]]))
    if n_apart < _FEWEST_APART:
        raise NotEstimableError(
            f"Predicting {target.name} needs {_FEWEST_APART} people who differ from its most "
            f"common value, and there are {n_apart}."
        )


def target_of(study: Study) -> Effect:
    """Return the variable of ``--predict``, which a call about conditions does not have."""
    if study.predicted is None:
        raise NotEstimableError(
            "--predict takes whole runs, and this call asks about conditions within them. Ask for "
            "it in a call of its own, with --name."
        )
    return study.predicted


def for_change(target: Effect, change: Term, runs: pd.DataFrame, notes: list[str]) -> Effect:
    """Give all of a person's runs one row: their mean or, if the variable changes, its change."""
    people = runs["participant_id"]
    columns = target.values.reindex(runs.index)
    by_person = columns.groupby(people).mean()
    values = columns.iloc[:, [-1]].to_numpy(float)
    (first, second), both = paired(change, runs, values)
    differences = without_rounding(first - second, like=values)[:, 0]
    if differences.any():
        by_person.iloc[:, -1] = pd.Series(differences, both).reindex(by_person.index)
        notes.append(
            f"{target.name} changes within people, so its change is predicted: {change.name}."
        )
        target = replace(target, term=replace(target.term, levels=None))
    return replace(target, values=by_person.reindex(people).set_axis(runs.index).dropna())


def prediction_tables(
    label: str,
    target: Effect,
    observations: Observations,
    runs: pd.DataFrame,
    outcome: tuple[Prediction, float, Significance],
    about: dict[str, Any],
) -> dict[str, Table]:
    """Tabulate an ``outcome``: the prediction, its r and its test. ``about`` is the sidecar's."""
    prediction, r, test = outcome
    design = observations.design
    values = observations.values
    row = {
        "variable": target.term.variable,
        "r": r,
        "r_squared": prediction.r_squared(values),
        "p": test.p,
    }
    if observations.two_groups:
        row["accuracy"] = np.mean((prediction.mean > 0.5) == values)
        by_baseline = np.mean((prediction.baseline > 0.5) == values)
        row["accuracy_of_guess"] = max(values.mean(), 1 - values.mean(), by_baseline)
        margins = prediction.mean[values == 1, None] - prediction.mean[values == 0]
        row["auc"] = np.mean((np.sign(margins) + 1) / 2)
    people = {
        "participant_id": observations.participants,
        "observed": values,
        "predicted": prediction.mean,
        "predicted_sd": prediction.sd,
        "baseline": prediction.baseline,
    }
    common = {
        "People": len(set(design.people)),
        "Within": observations.within,
        "Levels": target.term.levels if observations.two_groups else None,
        "AdjustedFor": target.adjusted_for,
        "Pooled": pooled_entities(design.observation, runs.iloc[design.runs]),
    }
    start = f"desc-{label}{PREDICTION}"
    return {
        f"{start}_summary": Table(
            pd.DataFrame([row]), "How well people who were left out are predicted.", common | about
        ),
        f"{start}_people": Table(pd.DataFrame(people), "Each person, as the others predict."),
        f"{start}_shuffles": Table(
            pd.DataFrame({"r": test.null}), "The correlation under each shuffle of the variable."
        ),
    }
