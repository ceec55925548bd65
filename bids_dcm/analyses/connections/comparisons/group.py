"""The comparisons that a call asks of one model of connections, each as a step of its own."""

from dataclasses import replace

from bids_dcm.analyses.connections.comparisons.hypotheses import compare_hypotheses
from bids_dcm.analyses.connections.comparisons.prediction import predict
from bids_dcm.analyses.connections.comparisons.selection import Likelihood, compare_models
from bids_dcm.analyses.connections.comparisons.tables import (
    HYPOTHESES,
    PREDICTION,
    SELECTION,
    Comparison,
)
from bids_dcm.analyses.connections.effects import FitSegments
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.derivatives.glossary import read_glossary
from bids_dcm.study.study import Study


def analyse_comparisons(
    model: ConnectionModel,
    everyone: Study,
    likelihood: Likelihood,
    fit_segments: FitSegments | None = None,
) -> None:
    """Do those that were asked for, and remove what an earlier call made of the others."""
    everyone = replace(everyone, glossary=everyone.glossary | read_glossary(__package__))
    study = everyone.having(model.label)
    settings = study.settings
    asked = {
        HYPOTHESES: settings.hypotheses,
        SELECTION: settings.compare_models,
        PREDICTION: settings.predict,
    }
    for kind, value in asked.items():
        if not (value and study.members):
            study.store.discard(Comparison(model.label, kind).step)
    if not study.members:
        return
    if settings.hypotheses:
        compare_hypotheses(model, study, settings.hypotheses, fit_segments)
    if settings.compare_models:
        compare_models(model, everyone, likelihood)
    if settings.predict:
        predict(model, study)
