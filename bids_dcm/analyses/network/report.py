"""Effective connectivity in words: the families of tests, the caveats and the methods."""

from collections.abc import Iterator

import pandas as pd

from bids_dcm.analyses import connections
from bids_dcm.analyses.connections import report as shared
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.analyses.network.models import MODELS, STATIC, VARYING
from bids_dcm.derivatives.glossary import Glossary, read_glossary
from bids_dcm.derivatives.results import RunsWithStep, StoredResults
from bids_dcm.prose import counted
from bids_dcm.report.families import Description, Family
from bids_dcm.report.wording import bands_used
from bids_dcm.stats.corrections import ALPHA

SHARED_TITLES = {
    "shared_signal": "global signal",
    "time_scale": "neuronal rate",
    "inhibition": "inhibition",
    "inhibitory_gain": "inhibitory gain",
}
_SHARED_UNITS = {
    "shared_signal": "share of the nodes' SD",
    "time_scale": "times the prior's",
    "inhibition": "Hz",
    "inhibitory_gain": "Hz",
}
_MODEL_PARTS = "inhibitory states [@havlicek2015], a global neuronal rate, and a global signal"
_MODEL_SENTENCES = {
    "full": f"The model had {_MODEL_PARTS}.",
    "shared-input": f"The model had {_MODEL_PARTS} with a common neuronal input.",
}


def run_summary(done: dict[str, RunsWithStep]) -> Iterator[str]:
    """Say how each model's fits went."""
    for model in MODELS.values():
        yield from shared.fits_in_words(model, done)


def families(name: str, results: StoredResults, effect: str) -> Iterator[Family]:
    """List a model's connections and, if whole runs are compared, what its nodes share."""
    model = MODELS[name]
    yield shared.connection_family(model, results, effect)
    table = model.shared_table("stats")
    if len(tests := results.of_effect(table, effect)):
        yield Family(
            title=f"Global parameters ({'spectral' if model is STATIC else 'time-varying'} DCM)",
            table=table,
            tests=tests,
            p="p_holm",
            over=counted(tests["p_holm"].count(), "global parameter"),
            describe=_describe_shared,
        )


def _describe_shared(test: pd.Series) -> Description:
    name = test["parameter"]
    return Description(f"{SHARED_TITLES[name]} ({_SHARED_UNITS[name]})")


def _shared_signal_caveats(model: ConnectionModel, results: StoredResults) -> Iterator[str]:
    if model.label not in results.steps:
        return
    if model.shared_table("values") not in results:
        yield (
            f"{model.title}: the plain model reports a signal that all nodes share, such as "
            "breathing, as connections."
        )
    if model.shared_table("stats") in results:
        tests = results[model.shared_table("stats")]
        moved = tests[(tests["parameter"] == "shared_signal") & (tests["p"] < ALPHA)]
        for effect in moved["effect"]:
            yield (
                f"{model.title}: the global signal goes with {effect}, and part of such a change "
                "is mistaken for a change of all connections in the same direction. Trust only a "
                "change that stands out from the rest, or that holds with --network-model "
                "shared-input."
            )


def caveats(results: StoredResults) -> Iterator[str]:
    """Say what can pass for a changed connection."""
    if MODELS.keys() & results.steps.keys():
        yield (
            "Self-connections may be confounded by haemodynamic change, and "
            "connections tend to be underestimated."
        )
    if _is_by_condition(results):
        yield (
            "In the model of connectivity only connections can differ between conditions, so a "
            "change in the strength of a node's input appears in them too."
        )
    for model in MODELS.values():
        yield from _shared_signal_caveats(model, results)
        yield from shared.peb_caveats(
            shared.connection_family(model, results, effect) for effect in results.effects
        )


def run_methods(done: dict[str, RunsWithStep]) -> Iterator[str]:
    """Say how each model was fitted."""
    for label, model in MODELS.items():
        if label not in done:
            continue
        about = done[label].stores[0].sidecar(model.table("params"))
        text = (
            f"Effective connectivity between {len(about['Nodes'])} nodes (input: {about['Input']}) "
            "was estimated by spectral dynamic causal modelling (DCM) [@novelli2024] at "
            f"{bands_used(done[label], model.table('params'))}, with a multivariate Whittle "
            "likelihood"
        )
        if model is VARYING:
            yield f"{text} over time windows."
            yield shared.basis_methods(model, done[label])
        else:
            yield f"{text}."
        if about["Model"] in _MODEL_SENTENCES:
            yield _MODEL_SENTENCES[about["Model"]]


def group_methods(results: StoredResults) -> Iterator[str]:
    """Say how the connections were tested."""
    if _is_by_condition(results):
        yield (
            "For conditions, the network was fitted again to each run's blocks of a minute or "
            "more, with connections that could differ between conditions and all else shared."
        )
    if any(model.shared_table("values") in results for model in MODELS.values()):
        yield (
            "Connections were scaled by the group's mean neuronal rate. The global signal, the "
            "rate and the inhibitory parameters were tested separately, with Holm's correction."
        )
    yield from shared.peb_methods(list(MODELS.values()), results)


def _is_by_condition(results: StoredResults) -> bool:
    return results.is_by_condition and STATIC.table("stats") in results


def glossary() -> Glossary:
    """Describe the columns, which are those of any model of connections."""
    return read_glossary(connections.__name__)
