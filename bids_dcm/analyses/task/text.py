"""Task DCM in words: the summary, the findings, the cautions and the methods."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from bids_dcm.analyses.connections import text as shared
from bids_dcm.analyses.connections.headlines import connection_headlines, tested_size
from bids_dcm.analyses.task.model import TASK
from bids_dcm.derivatives.results import Done, Results
from bids_dcm.prose import listing
from bids_dcm.report.headlines import Headline
from bids_dcm.report.wording import ALPHA, p_text

_PARAMS = TASK.table("params")
_WIDE_PRIOR = "and a wide prior on each node's noise, N(2, 4) on the log precision"
_MODELS = {
    "onestate": (
        f"DCM with one state a node [@friston2003], its nonlinear equations in full, {_WIDE_PRIOR}"
    ),
    "pdcm": f"P-DCM [@havlicek2015], its nonlinear equations in full, {_WIDE_PRIOR}",
    "spm": (
        "DCM with one state a node [@friston2003], following SPM's bilinear approximation, "
        "optimiser and prior on the noise, N(6, 1/128) on the log precision [@zeidman2019]"
    ),
}


def run_summary(done: dict[str, Done]) -> Iterator[str]:
    """Say how the fits went."""
    return shared.fits_in_words(TASK, done)


def headlines(study: Results, effect: str) -> Iterator[Headline]:
    """Give the rows on one effect."""
    return connection_headlines(TASK, study, effect)


def findings(study: Results, effect: str) -> Iterator[str]:
    """Give a sentence on one effect, and one on what survives only within its matrix."""
    if TASK.label not in study.steps:
        return
    tests = study.of_effect(TASK.table("stats"), effect)
    words = shared.tests_in_words(tests, "parameter", _change)
    yield f"{TASK.subject}: {words}{shared.doubt_in_words(TASK, study)}"
    if tests.empty:
        return
    narrowly = tests[(tests["p_fwe_matrix"] < ALPHA) & (tests["p_fwe"] >= ALPHA)]
    if len(narrowly):
        changes = [
            f"{_change(test)} (over {test['matrix']}, {p_text(test['p_fwe_matrix'])})"
            for _, test in shared.clearest_first(narrowly).iterrows()
        ]
        yield (
            f"{TASK.subject}, corrected over one matrix only, which counts if it was chosen "
            f"beforehand: {listing(changes, 3)}."
        )


def _change(test: pd.Series) -> str:
    return shared.change_in(shared.coefficient_name(test), test)


def conclusions(study: Results) -> Iterator[str]:
    """Say which inputs modulate a connection on average, whatever else was asked."""
    if TASK.label not in study.steps:
        return
    average = study[TASK.table("average")]
    modulations = average[average["matrix"] == "B"].dropna(subset="p_fwe")
    if modulations.empty:
        return
    found = shared.clearest_first(shared.findings_among(modulations))
    start = f"{TASK.subject}, the group's mean, corrected over {len(average)} parameters:"
    if found.empty:
        yield (
            f"{start} no modulation is found in {modulations['n'].max()} people (at best, "
            f"{p_text(modulations['p_fwe'].min())})."
        )
        return
    sizes = [
        f"{shared.coefficient_name(test)} {tested_size(test)}, {p_text(test['p_fwe'])}"
        for _, test in found.iterrows()
    ]
    yield f"{start} {'; '.join(sizes)}."


def meaning_of_a(about: dict[str, Any]) -> str:
    """Say what A stands for, which depends on whether the inputs were centred."""
    if about["CentredInputs"]:
        return "The inputs were centred, so A is the average connectivity over the run."
    return "The inputs were not centred, so A is the connectivity while all are off."


def cautions(study: Results) -> Iterator[str]:
    """Say how far the intervals can be believed."""
    if TASK.label not in study.steps:
        return
    if study.about(TASK.table("fits"))["Model"] == "spm":
        yield (
            f"{TASK.subject}: SPM's prior on the noise overrules noisy data, and then makes each "
            "run's intervals too narrow. See whether a finding holds with --task-model onestate."
        )
    yield from shared.peb_cautions([TASK], study)


def run_methods(done: dict[str, Done]) -> Iterator[str]:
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
            "This model took the series before regression, with any regressors, but no added "
            "trend, as its confounds."
        )
    elif any(own["Filter"] for own in sidecars):
        yield "Regressors, and frequencies outside the pass band, left the prediction too."
    else:
        yield "Whatever was regressed out of the series left the prediction too."


def _inputs_in_words(params: pd.DataFrame) -> Iterator[str]:
    for name, rows in params.query("matrix == 'C'").groupby("input", sort=False):
        yield f"The input {name} drove {listing(rows['target'], 50)}."
    for name, rows in params.query("matrix == 'B'").groupby("input", sort=False):
        connections = rows.apply(shared.connection_name, axis=1)
        yield f"The input {name} modulated {listing(connections, 50)}."


def group_methods(study: Results) -> Iterator[str]:
    """Say how A, B and C were tested."""
    yield from shared.peb_methods([TASK], study)
    if TASK.label in study.steps:
        yield (
            "In task DCM, the connections (A), modulations (B) and drives (C) each had their own "
            "PEB, and the correction was over all three."
        )
