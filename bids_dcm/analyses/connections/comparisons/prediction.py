"""A variable predicted from the connections of each person in turn, by PEB of all the others."""

from dataclasses import replace
from functools import partial

import numpy as np

from bids_dcm.analyses.connections.comparisons.parameters import Parameters, marginal
from bids_dcm.analyses.connections.comparisons.tables import Comparison
from bids_dcm.analyses.connections.fitting import observed_evidence
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.analyses.connections.posteriors import Posteriors, read_posteriors
from bids_dcm.arrays import Integers
from bids_dcm.derivatives.glossary import read_glossary
from bids_dcm.derivatives.store import Recipe, StepOutput
from bids_dcm.errors import NotEstimableError
from bids_dcm.inference.prediction import LeaveOneOut
from bids_dcm.stats.columns import within_groups
from bids_dcm.study.effects import Effect
from bids_dcm.study.predicted import (
    Observations,
    observations_of,
    prediction_tables,
    target_of,
)
from bids_dcm.study.study import PREDICTION, RUNS_STEP, Study


def predict(model: ConnectionModel, study: Study) -> None:
    """Do the step."""
    target = study.predicted
    identity = [target.name, target.values.to_csv()] if target else None
    recipe = Recipe(
        step=Comparison(model.label, PREDICTION).step,
        version=4,
        settings=study.settings.pick("predict_from", "predict_permutations", "random_seed"),
        inputs=[study.hashes(model.label), identity],
        after=RUNS_STEP,
    )
    replace(study, glossary=read_glossary("bids_dcm.study")).do(
        recipe, partial(_predict, model, study)
    )


def _predict(model: ConnectionModel, study: Study) -> StepOutput:
    target = target_of(study)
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
        "Connections": list(dict.fromkeys(parameters.written[row] for row in chosen)),
        "Named": bool(settings.predict_from),
    }
    outcome = (prediction, predictor.correlation(values), test)
    tables = prediction_tables(model.label, target, observations, study.runs, outcome, about)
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
    observations: Observations,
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
