"""The participant level for M/EEG and LFP: one microcircuit fit for each recording."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bids_dcm.analyses.connections.posteriors import trajectory_tables
from bids_dcm.dcm.microcircuit.circuit import MEANINGS, Circuit
from bids_dcm.dcm.microcircuit.fit import fit_microcircuit
from bids_dcm.derivatives.output import check_output, start_output
from bids_dcm.derivatives.store import Recipe, Result, Store
from bids_dcm.derivatives.tables import Table, real_columns
from bids_dcm.errors import InputError
from bids_dcm.files.disk import file_digest
from bids_dcm.inputs.electrophysiology import find_recordings, read_model, read_recording
from bids_dcm.prose import counted
from bids_dcm.report.findings import participant_findings
from bids_dcm.settings import Settings
from bids_dcm.study.resources import resolve_device
from bids_dcm.study.steps import Attempt, Outcome, attempt, record_failure
from bids_dcm.study.workers import CRASHED, Workers

STEP = "microcircuit"
_POOR_FIT = 0.5
log = logging.getLogger("bids_dcm")


def run_microcircuits(settings: Settings, workers: Workers) -> Outcome:
    """Whatever can be known to be wrong is raised before anything is written."""
    if set(settings.analyses) != {STEP}:
        raise InputError(
            "--analyses microcircuit reads M/EEG, and the others fMRI. Run them apart."
        )
    check_output(settings)
    model, notes, device = read_model(settings.model), list[str](), resolve_device(settings.device)
    recordings = find_recordings(settings, Circuit.of(model), notes)
    log.info(
        "Found %s in %s. Device: %s.",
        counted(len(recordings), "recording"),
        settings.bids_dir,
        device,
    )
    for note in notes:
        log.warning("%s", note)

    start_output(settings)
    stores = [
        Store.of_run(settings.output_dir, name.acquisition, None, path.parent.name)
        for path, name in recordings
    ]
    tasks = [
        (store, path, model, settings, device)
        for store, (path, _) in zip(stores, recordings, strict=True)
    ]
    attempts = workers.map(
        process_recording,
        tasks,
        "Recordings",
        lambda store, *_: record_failure(store, STEP, InputError(CRASHED)),
    )
    return Outcome(attempts, participant_findings(stores))


def process_recording(
    store: Store, path: Path, model: dict[str, Any], settings: Settings, device: str
) -> Attempt:
    """Fit one file, unless that is done."""
    try:
        files = [
            path,
            *(
                Path(model[key])
                for key in ("head_model", "trans")
                if model.get(key, "").startswith("/")
            ),
        ]
        recipe = Recipe(STEP, {"model": model}, [file_digest(file) for file in files])
    except InputError as error:
        return record_failure(store, STEP, error)
    source = f"bids:input:{path.relative_to(settings.bids_dir).as_posix()}"
    return attempt(store, recipe, partial(_fit, path, source, model, device), settings.overwrite)


def _fit(path: Path, source: str, model: dict[str, Any], device: str) -> Result:
    recording = read_recording(path)
    try:
        fit = fit_microcircuit(recording, model, device=device)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
    axes = {"bin": range(1, len(fit.observed) + 1), "time": fit.axis, "channel": fit.channels}
    if fit.observed.ndim == 4:
        axes = {
            "bin": axes["bin"],
            "frequency": fit.axis,
            "channel": fit.channels,
            "other_channel": fit.channels,
        }
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    responses = real_columns(
        pd.DataFrame({"observed": fit.observed.ravel(), "fitted": fit.fitted.ravel()}, index)
    )
    about = {
        "Sources": [source],
        "FreeEnergy": fit.free_energy,
        "LogPrecision": fit.log_precision,
        "Converged": fit.converged,
        "ExplainedVariance": fit.explained_variance,
        "Parameters": MEANINGS,
    }
    columns = {
        "mean": "Posterior deviation from the prior mean; a log scaling, but for L, J and M",
        "sd": "Its SD",
    }
    tables = {
        f"desc-{STEP}_params": Table(
            fit.table, "The parameters that all bins share.", about, columns=columns
        ),
        f"desc-{STEP}_responses": Table(
            responses.reset_index(),
            "Observed and fitted responses, after spatial modes and scaling.",
        ),
    }
    notes = ["The microcircuit fit did not converge."] * (not fit.converged)
    notes += [f"The microcircuit fit explains under {_POOR_FIT:.0%} of the variance."] * (
        fit.explained_variance < _POOR_FIT
    )
    return Result(tables | trajectory_tables(STEP, fit.connections, "log scaling"), notes)
