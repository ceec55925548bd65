"""Task DCM in words: the summary, the families of tests, the caveats and the methods."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from bids_dcm.analyses import connections
from bids_dcm.analyses.connections import report as shared
from bids_dcm.analyses.task.model import TASK
from bids_dcm.derivatives.glossary import Glossary, read_glossary
from bids_dcm.derivatives.results import RunsWithStep, StoredResults
from bids_dcm.prose import listing
from bids_dcm.report.families import Family
from bids_dcm.report.wording import p_text, size_text
from bids_dcm.stats.corrections import ALPHA

_PARAMS = TASK.table("params")
_WIDE_PRIOR = "with a weakly informative N(2, 4) prior on each node's log noise precision"
_MODELS = {
    "onestate": (
        f"one-state DCM [@friston2003], integrating its nonlinear equations, {_WIDE_PRIOR}"
    ),
    "pdcm": f"P-DCM [@havlicek2015], integrating its nonlinear equations, {_WIDE_PRIOR}",
    "spm": (
        "one-state DCM [@friston2003], following SPM's bilinear approximation, "
        "optimiser and prior on the noise, N(6, 1/128) on the log precision [@zeidman2019]"
    ),
}


def run_summary(done: dict[str, RunsWithStep]) -> Iterator[str]:
    """Say how the fits went."""
    return shared.fits_in_words(TASK, done)


def families(name: str, results: StoredResults, effect: str) -> list[Family]:
    """List the one family, of A, B and C together."""
    return [shared.connection_family(TASK, results, effect)]


def conclusions(results: StoredResults) -> Iterator[str]:
    """Say which inputs modulate a connection on average, whatever else was asked."""
    if TASK.label not in results.steps:
        return
    family = shared.mean_family(TASK, results)
    modulations = family.ranked.query("matrix == 'B'")
    if modulations.empty:
        return
    found = modulations[modulations[family.p] < ALPHA]
    start = f"{TASK.title}, the group's mean, corrected over {family.over}:"
    if found.empty:
        yield (
            f"{start} no modulation is significant in {modulations['n'].max()} people (smallest "
            f"{p_text(modulations[family.p].min())})."
        )
        return
    sizes = [
        f"{shared.coefficient_name(test)} {size_text(*family.size(test)[:3])}, "
        f"{p_text(test[family.p])}"
        for _, test in found.iterrows()
    ]
    yield f"{start} {'; '.join(sizes)}."


def meaning_of_a(about: dict[str, Any]) -> str:
    """Say what A stands for, which depends on whether the inputs were centred."""
    if about["CentredInputs"]:
        return "The inputs were centred, so A is the average connectivity over the run."
    return "The inputs were not centred, so A is the connectivity while all are off."


def caveats(results: StoredResults) -> Iterator[str]:
    """Say how far the intervals can be believed."""
    if TASK.label not in results.steps:
        return
    if results.about(TASK.table("fits"))["Model"] == "spm":
        yield (
            f"{TASK.title}: SPM's prior on the noise overrules noisy data, and then makes each "
            "run's intervals too narrow. See whether a finding holds with --task-model onestate."
        )
    yield from shared.peb_caveats(
        shared.connection_family(TASK, results, effect) for effect in results.effects
    )


def run_methods(done: dict[str, RunsWithStep]) -> Iterator[str]:
    """Say what was fitted."""
    if TASK.label not in done:
        return
    sidecars = done[TASK.label].sidecars(_PARAMS)
    about = sidecars[0]
    nodes = listing(about["Nodes"], 50)
    yield f"Task responses of {nodes} were fitted by {_MODELS[about['Model']]}."
    yield from _inputs_in_words(done[TASK.label].stores[0].read(_PARAMS))
    yield meaning_of_a(about)
    delays = sorted({delay for own in sidecars for delay in own["Delays"].values()})
    origins = sorted({own["DelayOrigin"] for own in sidecars})
    yield (
        f"Nodes were sampled {listing(f'{delay:g}' for delay in delays)} s into each volume "
        f"({'; '.join(origins)})."
    )
    if about["Model"] == "spm":
        yield (
            "This model was fitted to the series before denoising, with the nuisance regressors "
            "(and no added trend) as its confounds."
        )
    elif any(own["Filter"] for own in sidecars):
        yield (
            "Nuisance regressors, and frequencies outside the pass band, were projected out of "
            "both the data and the predicted response."
        )
    else:
        yield "Nuisance regressors were projected out of both the data and the predicted response."


def _inputs_in_words(params: pd.DataFrame) -> Iterator[str]:
    for name, rows in params.query("matrix == 'C'").groupby("input", sort=False):
        yield f"The input {name} drove {listing(rows['target'], 50)}."
    for name, rows in params.query("matrix == 'B'").groupby("input", sort=False):
        connections = rows.apply(shared.connection_name, axis=1)
        yield f"The input {name} modulated {listing(connections, 50)}."


def group_methods(results: StoredResults) -> Iterator[str]:
    """Say how A, B and C were tested."""
    yield from shared.peb_methods([TASK], results)
    if TASK.label in results.steps:
        yield (
            "In task DCM, the intrinsic connections (A), modulatory effects (B) and driving inputs "
            "(C) each had their own PEB model, and FWE correction was across all three."
        )


def glossary() -> Glossary:
    """Describe the columns: those of any model of connections, and those of the fits."""
    return read_glossary(connections.__name__, __package__)
