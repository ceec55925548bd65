"""Directed connectivity in words: the summary, the findings, the cautions and the methods."""

from collections.abc import Iterator

import pandas as pd

from bids_dcm.analyses.connections import text as shared
from bids_dcm.analyses.connections.headlines import connection_headlines
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.analyses.network.models import MODELS, STATIC, VARYING, fitted_model
from bids_dcm.analyses.network.shared import table_name
from bids_dcm.derivatives.results import Done, Results
from bids_dcm.prose import counted, listing
from bids_dcm.report.headlines import Change, Headline, clearest, difference
from bids_dcm.report.wording import ALPHA, bands_used, higher_or_lower, p_text

SHARED_TITLES = {
    "shared_signal": "shared signal",
    "time_scale": "speed of the network",
    "inhibition": "inhibition",
    "inhibitory_gain": "inhibitory gain",
}
_SHARED_UNITS = {
    "shared_signal": "share of the nodes' SD",
    "time_scale": "times the prior's",
    "inhibition": "Hz",
    "inhibitory_gain": "Hz",
}
_MODEL_PARTS = "inhibitory states [@havlicek2015], a free time scale, and a signal"
_MODEL_SENTENCES = {
    "full": f"The model had {_MODEL_PARTS} that all nodes shared.",
    "shared-input": f"The model had {_MODEL_PARTS} and a neuronal input that all nodes shared.",
}


def run_summary(done: dict[str, Done]) -> Iterator[str]:
    """Say how each model's fits went."""
    for model in MODELS.values():
        yield from shared.fits_in_words(model, done)


def headlines(study: Results, effect: str) -> Iterator[Headline]:
    """Give each model's rows on one effect: for its connections, and for what the nodes share."""
    for model in MODELS.values():
        yield from connection_headlines(model, study, effect)
        if len(tests := study.of_effect(table_name(model, "stats"), effect)):
            title = f"{model.subject}, shared parameters"
            family = counted(tests["p_holm"].count(), "shared parameter")
            yield from clearest(title, tests, "p_holm", family=family, describe=_shared_change)


def _shared_change(test: pd.Series) -> Change:
    name = test["parameter"]
    return Change(f"{SHARED_TITLES[name]} ({_SHARED_UNITS[name]})", difference(test))


def findings(study: Results, effect: str) -> Iterator[str]:
    """Give a sentence on one effect for each model."""
    for model in MODELS.values():
        yield from shared.effect_in_words(model, study, effect)
        yield from _shared_findings(model, study, effect)


def _shared_findings(model: ConnectionModel, study: Results, effect: str) -> Iterator[str]:
    """Name what changed among the parameters of the whole network, if anything did."""
    if table_name(model, "stats") not in study:
        return
    tests = study.of_effect(table_name(model, "stats"), effect)
    changes = []
    for _, test in tests[tests["p_holm"] < ALPHA].iterrows():
        way = "different" if pd.isna(test["t"]) else higher_or_lower(test["t"])
        changes.append(
            f"{way} {SHARED_TITLES[test['parameter']]} (corrected {p_text(test['p_holm'])})"
        )
    if changes:
        yield f"{model.subject}, all nodes together: {listing(changes)}."


def _shared_signal_cautions(model: ConnectionModel, study: Results) -> Iterator[str]:
    if model.label not in study.steps:
        return
    if table_name(model, "values") not in study:
        yield (
            f"{model.subject}: the plain model reports a signal that all nodes share, such as "
            "breathing, as connections."
        )
    if table_name(model, "stats") in study:
        tests = study[table_name(model, "stats")]
        moved = tests[(tests["parameter"] == "shared_signal") & (tests["p"] < ALPHA)]
        for effect in moved["effect"]:
            yield (
                f"{model.subject}: the shared signal goes with {effect}, and part of such a change "
                "is mistaken for a change of all connections in the same direction. Trust only a "
                "change that stands out from the rest, or that holds with --network-model "
                "shared-input."
            )


def cautions(study: Results) -> Iterator[str]:
    """Say what can pass for a changed connection."""
    if MODELS.keys() & study.steps.keys():
        yield (
            "A change in blood flow can appear as a change in a node's self-connection, and "
            "connections tend to be underestimated."
        )
    if _is_by_condition(study):
        yield (
            "In the model of connectivity only connections can differ between conditions, so a "
            "change in the strength of a node's input appears in them too."
        )
    for model in MODELS.values():
        yield from _shared_signal_cautions(model, study)
    yield from shared.peb_cautions(list(MODELS.values()), study)


def run_methods(done: dict[str, Done]) -> Iterator[str]:
    """Say how each model was fitted."""
    for label, model in MODELS.items():
        if label not in done:
            continue
        about = done[label].stores[0].sidecar(model.table("params"))
        text = (
            f"Directed connectivity between {len(about['Nodes'])} nodes (input: {about['Input']}) "
            "was estimated by spectral DCM [@novelli2024] at "
            f"{bands_used(done[label], model.table('params'))}, with a multivariate Whittle "
            "likelihood"
        )
        if model is VARYING:
            yield f"{text} over time windows."
            yield shared.basis_methods(model, done[label])
        else:
            yield f"{text}."
        if fitted_model(about) in _MODEL_SENTENCES:
            yield _MODEL_SENTENCES[fitted_model(about)]


def group_methods(study: Results) -> Iterator[str]:
    """Say how the connections were tested."""
    if _is_by_condition(study):
        yield (
            "For conditions, the network was fitted again to each run's blocks of a minute or "
            "more, with connections that could differ between conditions and all else shared."
        )
    if any(table_name(model, "values") in study for model in MODELS.values()):
        yield (
            "Connections were tested at the group's mean time scale. The shared signal, the time "
            "scale and the inhibitory parameters were tested apart, with Holm's correction."
        )
    yield from shared.peb_methods(list(MODELS.values()), study)


def _is_by_condition(study: Results) -> bool:
    return study.is_by_condition and STATIC.table("stats") in study
