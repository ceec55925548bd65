"""A variable predicted from the connections of each person in turn, by PEB of all the others."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.comparisons.parameters import Parameters, marginal
from bids_dcm.analyses.connections.comparisons.tables import PREDICTION, Comparison
from bids_dcm.analyses.connections.fitting import observed_evidence
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.analyses.connections.posteriors import Posteriors, read_posteriors
from bids_dcm.arrays import Floats, Integers
from bids_dcm.derivatives.store import Recipe, StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import NotEstimableError
from bids_dcm.inference.prediction import LeaveOneOut, Prediction
from bids_dcm.stats.columns import group_means, independent_columns, within_groups, without_rounding
from bids_dcm.stats.rearrangements import FEWEST_FOR_FLIPS
from bids_dcm.study.design_words import pooled_entities
from bids_dcm.study.effects import Design, Effect
from bids_dcm.study.study import RUNS_STEP, Study

_FEWEST_APART = 3  # people who differ from the rest; every fold then keeps two


def predict(model: ConnectionModel, study: Study) -> None:
    """Do the step."""
    target = study.predicted
    identity = [target.name, target.values.to_csv()] if target else None
    recipe = Recipe(
        step=Comparison(model.label, PREDICTION).step,
        version=3,
        settings=study.settings.pick("predict_from", "predict_permutations", "random_seed"),
        inputs=[study.hashes(model.label), identity],
        after=RUNS_STEP,
    )
    study.do(recipe, partial(_predict, model, study))


@dataclass(frozen=True)
class _Observations:
    """What is predicted. The last of the design's columns holds the values."""

    design: Design
    participants: pd.Index
    within: bool
    two_groups: bool

    @property
    def values(self) -> Floats:
        return self.design.covariates[:, -1]


def observations_of(target: Effect, runs: pd.DataFrame, notes: list[str]) -> _Observations:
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
    return _Observations(design, participants[design.people], within, two_groups)


def _require_spread(target: Effect, values: Floats, people: Integers) -> None:
    n_apart = len(set(people[values != pd.Series(values).mode()[0]]))
    if n_apart < _FEWEST_APART:
        raise NotEstimableError(
            f"Predicting {target.name} needs {_FEWEST_APART} people who differ from its most "
            f"common value, and there are {n_apart}."
        )


def _predict(model: ConnectionModel, study: Study) -> StepOutput:
    target = study.predicted
    if target is None:
        raise NotEstimableError(
            "--predict takes whole runs, and this call asks about conditions within them. Ask for "
            "it in a call of its own, with --name."
        )
    notes: list[str] = []
    observations = observations_of(target, study.runs, notes)
    design = observations.design
    values = observations.values
    settings = study.settings
    posteriors = read_posteriors(study.stores, model)
    parameters = Parameters(posteriors.rows)
    chosen = _chosen(model, parameters, settings.predict_from)
    if len(chosen) < len(parameters.written):
        notes += _circularity(model, target, posteriors, observations, chosen)

    runs, prior_sd = marginal(posteriors, chosen, "Name some with --predict-from.")
    predictor = LeaveOneOut(
        observed_evidence(runs, prior_sd, design),
        prior_sd,
        design.covariates[:, :-1],
        design.people,
        two_groups=observations.two_groups and design.covariates.shape[1] == 1,
    )
    prediction = predictor.predict(values)
    test = predictor.significance(values, settings.predict_permutations, settings.random_seed)

    about = {
        "Subject": model.title,
        "People": len(set(design.people)),
        "Within": observations.within,
        "Levels": target.term.levels if observations.two_groups else None,
        "AdjustedFor": target.adjusted_for,
        "Connections": list(dict.fromkeys(parameters.written[row] for row in chosen)),
        "Named": bool(settings.predict_from),
        "Pooled": pooled_entities(design.observation, study.runs.iloc[design.runs]),
    }
    people = {
        "participant_id": observations.participants,
        "observed": values,
        "predicted": prediction.mean,
        "predicted_sd": prediction.sd,
        "baseline": prediction.baseline,
    }
    own = Comparison(model.label, PREDICTION)
    tables = {
        own.table("summary"): Table(
            _summary(target, observations, prediction, predictor.correlation(values), test.p),
            "How well people who were left out are predicted.",
            about,
            columns={"p": "One-sided, for r, from predicting shuffled values"},
        ),
        own.table("people"): Table(pd.DataFrame(people), "Each person, as the others predict."),
        own.table("shuffles"): Table(
            pd.DataFrame({"r": test.null}), "The correlation under each shuffle of the variable."
        ),
    }
    return StepOutput(tables, notes)


def _chosen(model: ConnectionModel, parameters: Parameters, named: tuple[str, ...]) -> Integers:
    try:
        return np.flatnonzero(parameters.named(named or parameters.written))
    except NotEstimableError as error:
        raise NotEstimableError(f"--predict-from does not fit {model.label}: {error}.") from error


def _circularity(
    model: ConnectionModel,
    target: Effect,
    posteriors: Posteriors,
    observations: _Observations,
    chosen: Integers,
) -> list[str]:
    """Warn if the named parameters have the one that a look at these very people would pick."""
    design = observations.design
    columns = np.column_stack([design.pooled(posteriors.means), observations.values])
    centred = within_groups(columns, design.people * observations.within)
    sizes = np.linalg.norm(centred[:, :-1], axis=0).clip(1e-300)
    strongest = np.argmax(np.abs(centred[:, -1] @ centred[:, :-1]) / sizes)
    if strongest not in chosen:
        return []
    return [
        f"--predict-from names {Parameters(posteriors.rows).written[strongest]}, which of all "
        f"{len(sizes)} {model.label} parameters goes most with {target.name} in these people. If "
        "it was chosen for that, the prediction is circular and its p is too small: predict "
        "without --predict-from."
    ]


def _summary(
    target: Effect, observations: _Observations, prediction: Prediction, r: float, p: float
) -> pd.DataFrame:
    values = observations.values
    row = {
        "variable": target.term.variable,
        "r": r,
        "r_squared": prediction.r_squared(values),
        "p": p,
    }
    if observations.two_groups:
        row["accuracy"] = np.mean((prediction.mean > 0.5) == values)
        by_baseline = np.mean((prediction.baseline > 0.5) == values)
        row["accuracy_of_guess"] = max(values.mean(), 1 - values.mean(), by_baseline)
    return pd.DataFrame([row])
