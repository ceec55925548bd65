"""The participant level: find the runs, then clean and analyse each on its own."""

import logging
from functools import partial

from bids_dcm.derivatives.output import check_output, start_output
from bids_dcm.derivatives.store import Store
from bids_dcm.errors import InputError
from bids_dcm.inputs.atlases import keep_atlas
from bids_dcm.inputs.discovery import find_sources
from bids_dcm.inputs.runs import Run, plan_runs
from bids_dcm.prose import counted, listing
from bids_dcm.report.findings import participant_findings
from bids_dcm.settings import Settings
from bids_dcm.study.cleaned import CleanRun, Step
from bids_dcm.study.resources import resolve_device
from bids_dcm.study.steps import Attempt, Outcome, attempt, record_failure
from bids_dcm.study.workers import CRASHED, Workers
from bids_dcm.workflows import analyses, timeseries
from bids_dcm.workflows.timeseries import Extraction

log = logging.getLogger("bids_dcm")
_KINDS = {
    "volume": "NIfTI images",
    "surface": "CIFTI images",
    "table": "parcel series",
    "ptseries": "CIFTI parcel series",
}


def run_participant(settings: Settings, workers: Workers) -> Outcome:
    """Whatever can be known to be wrong is raised before anything is written."""
    notes: list[str] = []
    check_output(settings)
    runs = plan_runs(find_sources(settings, notes), settings, notes)
    strategy = timeseries.choose_strategy(runs, settings, notes)
    steps, device = analyses.participant_steps(settings), resolve_device(settings.device)
    atlases = {atlas.label: atlas for run in runs for atlas in run.atlases}
    log.info(
        "Found %s of %s in %s: %s. Atlas: %s. Denoising: %s. Device: %s.",
        counted(len(runs), "run"),
        counted(len({run.source.name.entities["sub"] for run in runs}), "person", "people"),
        runs[0].source.root,
        listing(sorted({_KINDS[run.source.kind] for run in runs})),
        listing(atlases),
        strategy.name if strategy else "none",
        device,
    )
    for note in dict.fromkeys(notes):
        log.warning("%s", note)

    start_output(settings)
    for atlas in atlases.values():
        keep_atlas(settings.output_dir, atlas)
    tasks = [(Extraction(run, strategy, settings), steps, device) for run in runs]
    attempts = [a for of_run in workers.map(process_run, tasks, "Runs", _crashed) for a in of_run]
    return Outcome(attempts, participant_findings(list(dict.fromkeys(a.store for a in attempts))))


def process_run(extraction: Extraction, steps: list[Step], device: str) -> list[Attempt]:
    """Write a run's series for each atlas, and make every analysis of them."""
    attempts, overwrite = [], extraction.settings.overwrite
    for atlas, store in zip(
        extraction.run.atlases, _stores(extraction.run, extraction.settings), strict=True
    ):
        try:
            recipe = extraction.recipe(atlas)
        except Exception as error:
            attempts.append(record_failure(store, timeseries.STEP, error))
            continue
        attempts.append(attempt(store, recipe, partial(extraction.compute, atlas), overwrite))
        if attempts[-1].succeeded:
            run = CleanRun(store, device)
            attempts += [
                attempt(store, s.recipe, partial(s.compute, run), overwrite) for s in steps
            ]
    return attempts


def _stores(run: Run, settings: Settings) -> list[Store]:
    return [
        Store.of_run(settings.output_dir, run.source.name.acquisition, a.label) for a in run.atlases
    ]


def _crashed(extraction: Extraction, steps: list[Step], device: str) -> list[Attempt]:
    """Blame the first step that is not finished."""
    names, failures = [timeseries.STEP, *(step.recipe.step for step in steps)], []
    for store in _stores(extraction.run, extraction.settings):
        step = next((name for name in names if name not in store.finished()), names[-1])
        failures.append(record_failure(store, step, InputError(CRASHED)))
    return failures
