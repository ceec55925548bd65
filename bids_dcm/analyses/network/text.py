"""Directed connectivity in words: the summary, the findings, the cautions and the methods."""

from collections.abc import Iterator

from bids_dcm.analyses.connections import text as shared
from bids_dcm.analyses.network.models import MODELS, STATIC, VARYING
from bids_dcm.derivatives.results import Done, Results
from bids_dcm.report.wording import bands_used


def run_summary(done: dict[str, Done]) -> Iterator[str]:
    """Say how each model's fits went."""
    for model in MODELS.values():
        yield from shared.fits_in_words(model, done)


def findings(study: Results, effect: str) -> Iterator[str]:
    """Give a sentence on one effect for each model."""
    for model in MODELS.values():
        yield from shared.effect_in_words(model, study, effect)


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


def group_methods(study: Results) -> Iterator[str]:
    """Say how the connections were tested."""
    if _is_by_condition(study):
        yield (
            "For conditions, the network was fitted again to each run's blocks of a minute or "
            "more, with connections that could differ between conditions and all else shared."
        )
    yield from shared.peb_methods(list(MODELS.values()), study)


def _is_by_condition(study: Results) -> bool:
    return study.is_by_condition and STATIC.table("stats") in study
