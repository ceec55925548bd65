"""The comparisons that a call asks of one model of connections, each as a step of its own."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bids_dcm.analyses.connections.comparisons.hypotheses import compare_hypotheses
from bids_dcm.analyses.connections.comparisons.hypotheses_file import read_hypotheses
from bids_dcm.analyses.connections.comparisons.parameters import Parameters
from bids_dcm.analyses.connections.comparisons.prediction import predict
from bids_dcm.analyses.connections.comparisons.selection import (
    Likelihood,
    compare_models,
    model_folders,
)
from bids_dcm.analyses.connections.comparisons.tables import HYPOTHESES, SELECTION, Comparison
from bids_dcm.analyses.connections.effects import FitSegments
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.derivatives.glossary import read_glossary
from bids_dcm.derivatives.store import tables_of
from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.prose import flag, listing
from bids_dcm.study.study import Study

log = logging.getLogger("bids_dcm")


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
    if settings.predict and not settings.predict_from_change:
        predict(model, study)


def check(names: list[str], studies: list[Study]) -> None:
    """Refuse faulty files and folders, and connections that none of the analyses has."""
    settings = studies[0].settings
    asked = settings.pick("hypotheses", "compare_models", "predict_from")
    flags = [flag(name) for name, value in asked.items() if value]
    if not flags:
        return
    models = _models(studies, names)
    if not models:
        log.warning("Not used: %s (no analysis of this call uses PEB).", listing(flags))
        return
    if settings.hypotheses:
        hypotheses = read_hypotheses(settings.hypotheses)
        _require_one_fit(str(settings.hypotheses), hypotheses.patterns, models)
    if settings.predict_from:
        _require_one_fit("--predict-from", lambda own: own.named(settings.predict_from), models)
    if settings.compare_models:
        model_folders(settings)


def _models(studies: list[Study], names: list[str]) -> list[tuple[str, Parameters]]:
    """Return the parameters of each study's analyses that have posteriors for PEB."""
    models = []
    for study in studies:
        for name in names:
            posterior = f"desc-{name}_posterior"
            members = study.having(name).members
            if members and posterior in tables_of(members[0].steps[name]):
                models.append((name, Parameters(members[0].store.read(posterior))))
    return models


def _require_one_fit(
    subject: str, resolve: Callable[[Parameters], Any], models: list[tuple[str, Parameters]]
) -> None:
    misfits = []
    for name, parameters in models:
        try:
            resolve(parameters)
        except NotEstimableError as error:
            misfits.append(f"As for {name}, {error}.")
    if len(misfits) == len(models):
        reasons = " ".join(dict.fromkeys(misfits))
        raise InputError(f"{subject} fits no analysis of this call. {reasons} Mend the name.")
