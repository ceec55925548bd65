"""The participant level for fMRI: find the runs, then clean and analyse each on its own."""

import logging
from functools import partial
from pathlib import Path

from bids_dcm.analyses import SUFFIXES
from bids_dcm.derivatives.output import start_output
from bids_dcm.derivatives.store import SERIES, SERIES_STEP, SHAPES_STEP, Recipe, Store
from bids_dcm.errors import InputError
from bids_dcm.files.names import stem
from bids_dcm.inputs.atlases import Atlas, keep_atlas
from bids_dcm.inputs.discovery import find_sources
from bids_dcm.inputs.nodes import load_nodes
from bids_dcm.inputs.runs import Run, plan_runs
from bids_dcm.inputs.strategies import Strategy
from bids_dcm.prose import counted, listing
from bids_dcm.settings import Settings
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.steps import Step, StepStatus, attempt, record_failure
from bids_dcm.study.workers import CRASHED, Workers
from bids_dcm.workflows.shapes import check_shapes, clean_shapes, shapes_recipe
from bids_dcm.workflows.timeseries import Extraction, choose_strategy, input_notes

log = logging.getLogger("bids_dcm")
_KINDS = {
    "volume": "NIfTI images",
    "surface": "CIFTI images",
    "table": "parcel series",
    "ptseries": "CIFTI parcel series",
}


def analyse_runs(
    steps: list[Step[CleanRun]], settings: Settings, workers: Workers
) -> list[StepStatus]:
    """Write every run's cleaned series, and do the steps on them."""
    notes: list[str] = []
    runs = plan_runs(find_sources(settings, notes), settings, notes)
    strategy = choose_strategy(runs, settings, notes)
    notes += input_notes(runs, settings)
    shapes = load_nodes(settings.nodes).shapes if any(map(_reads_shapes, steps)) else {}
    extractions = [Extraction(run, strategy, settings, shapes) for run in runs]
    check_shapes(extractions, notes)
    _check_sizes(runs, steps)
    _announce(runs, strategy, settings.device)
    for note in dict.fromkeys(notes):
        log.warning("%s", note)

    start_output(settings, SUFFIXES)
    for atlas in _atlases(runs).values():
        keep_atlas(settings.output_dir, atlas)
    _retire_earlier_names(extractions, settings.output_dir)

    tasks = [(extraction, steps) for extraction in extractions]
    by_run = workers.map(process_run, tasks, "Files", if_crashed=_crashed)
    return [outcome for attempts in by_run for outcome in attempts]


def process_run(extraction: Extraction, steps: list[Step[CleanRun]]) -> list[StepStatus]:
    """Write a run's series for each atlas, and make every analysis of them."""
    overwrite = extraction.settings.overwrite
    attempts = []
    for atlas in extraction.run.atlases:
        store = _store(extraction, atlas)
        try:
            recipe = extraction.recipe(atlas)
        except Exception as error:
            attempts.append(record_failure(store, SERIES_STEP, error))
            continue
        cleaning = attempt(store, recipe, partial(extraction.compute, atlas), overwrite=overwrite)
        attempts.append(cleaning)
        if cleaning.succeeded:
            run = CleanRun(store, source=extraction.run.source)
            attempts += _analyse(extraction, recipe, run, steps)
    return attempts


def _analyse(
    extraction: Extraction, series: Recipe, run: CleanRun, steps: list[Step[CleanRun]]
) -> list[StepStatus]:
    """Write the series of any spheres and masks, and do the steps that have what they read."""
    store = run.store
    overwrite = extraction.settings.overwrite
    if not extraction.shapes:
        attempts = [step.attempt(store, run, extraction.settings) for step in steps]
        _drop_unused_shapes(store)
        return attempts
    compute = partial(clean_shapes, extraction, run)
    shapes = attempt(store, shapes_recipe(extraction, series), compute, overwrite=overwrite)
    attempts = [shapes]
    for step in steps:
        if shapes.succeeded or not _reads_shapes(step):
            attempts.append(step.attempt(store, run, extraction.settings))
        else:
            attempts.append(record_failure(store, step.recipe.step, InputError(shapes.message)))
    return attempts


def _retire_earlier_names(extractions: list[Extraction], root: Path) -> None:
    """Exclude the runs that an earlier call made of these same series, under other labels."""
    stores = {
        (own.run.source.identity, atlas.label): _store(own, atlas)
        for own in extractions
        for atlas in own.run.atlases
        if not own.run.source.is_image or "reg" in own.run.source.name.entities
    }
    planned = set(stores.values())
    for earlier in Store.find(root, "sub-*") if stores else []:
        if earlier in planned or SERIES_STEP not in earlier.finished():
            continue
        about = earlier.sidecar(SERIES)
        if store := stores.get(
            ((about["Sources"][0], about.get("Part")), earlier.name.atlas or "")
        ):
            log.warning("%s is now read as %s, and no longer counts.", earlier.run, store.run)
            earlier.fail(SERIES_STEP, "excluded", f"Its file is now read as {store.run}.")


def _check_sizes(runs: list[Run], steps: list[Step[CleanRun]]) -> None:
    sizes = [len(atlas.table) for atlas in _atlases(runs).values() if atlas.table is not None]
    for step in steps:
        if step.check_size and sizes:
            step.check_size(max(sizes))


def _reads_shapes(step: Step[CleanRun]) -> bool:
    return SHAPES_STEP in step.recipe.also_after


def _drop_unused_shapes(store: Store) -> None:
    """Remove the series of an earlier call's spheres and masks, once no result rests on them."""
    if not any(SHAPES_STEP in entry.get("After", {}) for entry in store.status().values()):
        store.discard(SHAPES_STEP)


def _atlases(runs: list[Run]) -> dict[str, Atlas]:
    return {atlas.label: atlas for run in runs for atlas in run.atlases}


def _announce(runs: list[Run], strategy: Strategy | None, device: str) -> None:
    people = {run.source.name.entities["sub"] for run in runs}
    scans = {stem(run.source.name.acquisition) for run in runs}
    log.info(
        "Found %s of %s in %s: %s. Atlas: %s. Denoising: %s. Device: %s.",
        counted(len(scans), "run"),
        counted(len(people), "person", "people"),
        runs[0].source.root,
        listing(sorted({_KINDS[run.source.kind] for run in runs})),
        listing(_atlases(runs)),
        strategy.name if strategy else "none",
        device,
    )


def _store(extraction: Extraction, atlas: Atlas) -> Store:
    scan = extraction.run.source.name.acquisition
    return Store.of_run(extraction.settings.output_dir, scan, atlas.label)


def _crashed(extraction: Extraction, steps: list[Step[CleanRun]]) -> list[StepStatus]:
    """Record a dead process against the first step that is not finished."""
    names = [SERIES_STEP, *(step.recipe.step for step in steps)]
    failures = []
    for atlas in extraction.run.atlases:
        store = _store(extraction, atlas)
        finished = store.finished()
        step = next((name for name in names if name not in finished), names[-1])
        failures.append(record_failure(store, step, InputError(CRASHED)))
    return failures
