"""The participant level for M/EEG and LFP: find the recordings, and analyse each on its own."""

import logging
from dataclasses import replace
from operator import attrgetter

from bids_dcm.analyses import SUFFIXES
from bids_dcm.derivatives.output import start_output
from bids_dcm.derivatives.store import Store
from bids_dcm.errors import InputError
from bids_dcm.files.disk import file_digest
from bids_dcm.inputs.electrophysiology import find_recordings
from bids_dcm.prose import counted
from bids_dcm.settings import Settings
from bids_dcm.study.meeg import MeegRun, MeegStep
from bids_dcm.study.steps import Step, StepStatus, record_failure
from bids_dcm.study.workers import CRASHED, Workers

log = logging.getLogger("bids_dcm")


def analyse_runs(
    steps: list[Step[MeegRun]], settings: Settings, workers: Workers
) -> list[StepStatus]:
    """Do the steps on every recording."""
    notes: list[str] = []
    needs_epochs = any(isinstance(step, MeegStep) and step.needs_epochs for step in steps)
    recordings = find_recordings(settings, notes, needs_epochs=needs_epochs)
    found = counted(len(recordings), "recording")
    log.info("Found %s in %s. Device: %s.", found, settings.bids_dir, settings.device)
    for note in notes:
        log.warning("%s", note)

    start_output(settings, SUFFIXES)
    tasks = []
    for path, name, datatype, samples in recordings:
        store = Store.of_run(settings.output_dir, name.acquisition, None, datatype=datatype)
        uri = f"bids:input:{path.relative_to(settings.bids_dir).as_posix()}"
        tasks.append((store, MeegRun(path, uri, samples=samples), steps, settings))
    by_run = workers.map(process_run, tasks, "Recordings", if_crashed=_crashed)
    return [outcome for attempts in by_run for outcome in attempts]


def process_run(
    store: Store, run: MeegRun, steps: list[Step[MeegRun]], settings: Settings
) -> list[StepStatus]:
    """Make every analysis of one recording, unless that is done."""
    try:
        recording = [file_digest(path) for path in run.files]
    except InputError as error:
        return [record_failure(store, step.recipe.step, error) for step in steps]
    attempts = []
    for step in steps:
        recipe = replace(step.recipe, inputs=[*recording, *step.recipe.inputs])
        own = replace(step, recipe=recipe, data_of=attrgetter("files"))
        attempts.append(own.attempt(store, run, settings))
    return attempts


def _crashed(
    store: Store, run: MeegRun, steps: list[Step[MeegRun]], settings: Settings
) -> list[StepStatus]:
    return [record_failure(store, step.recipe.step, InputError(CRASHED)) for step in steps]
