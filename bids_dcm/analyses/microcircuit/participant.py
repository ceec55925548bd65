"""One microcircuit fit for a recording of M/EEG or LFP."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.model import doubt, run_notes
from bids_dcm.analyses.connections.posteriors import trajectory_tables
from bids_dcm.analyses.microcircuit.model import MICROCIRCUIT
from bids_dcm.analyses.microcircuit.model_file import (
    files_named,
    read_model,
    read_start,
    start_files,
)
from bids_dcm.analyses.microcircuit.options import MicrocircuitOptions
from bids_dcm.dcm.microcircuit.circuit import MEANINGS, Circuit
from bids_dcm.dcm.microcircuit.fit import MicrocircuitFit, fit_microcircuit
from bids_dcm.dcm.microcircuit.names import shared_parameters
from bids_dcm.dcm.microcircuit.sensors import bin_labels, without_unwanted
from bids_dcm.dcm.microcircuit.start import Start
from bids_dcm.derivatives.store import Recipe, StepOutput
from bids_dcm.derivatives.tables import Table, real_columns
from bids_dcm.errors import InputError
from bids_dcm.files.disk import file_digest
from bids_dcm.inputs.electrophysiology import read_recording
from bids_dcm.settings import Settings
from bids_dcm.study.meeg import MeegRun, MeegStep


def steps(name: str, settings: Settings) -> list[MeegStep]:
    """Return the step that fits the model of ``--model``."""
    model = read_model(settings.of(MicrocircuitOptions).model)
    circuit = Circuit.of(model)
    hashes = [file_digest(path) for path in [*files_named(model).values(), *start_files(model)]]
    recipe = Recipe(step=name, version=5, settings={"model": model}, inputs=hashes)
    needs_epochs = circuit.response == "spectral" or bool(circuit.bins.count)
    files = list(filter(None, [settings.of(MicrocircuitOptions).model]))
    fit = partial(_fit, model, read_start(model))
    return [
        MeegStep(recipe, fit, needs_epochs=needs_epochs, device=settings.device, definitions=files)
    ]


def _fit(model: dict[str, Any], start: Start | None, run: MeegRun) -> StepOutput:
    notes: list[str] = []
    recording = read_recording(run.path, notes)
    try:
        recording = without_unwanted(recording, Circuit.of(model), notes)
        fit = fit_microcircuit(recording, model, device=run.device, start=start)
    except InputError as error:
        raise InputError(f"{run.path.name}: {error}") from error
    bins = bin_labels(recording, Circuit.of(model))
    fault = doubt(MICROCIRCUIT, fit.converged, fit.explained_variance)
    tables = {
        MICROCIRCUIT.table("params"): _parameters(fit, run, bins),
        MICROCIRCUIT.table("covariance"): _covariance(fit, Circuit.of(model)),
        MICROCIRCUIT.table("responses"): _responses(fit, bins),
        **trajectory_tables(MICROCIRCUIT, fit.connections, fault),
    }

    notes += run_notes(MICROCIRCUIT, fault, varies=bool(model.get("varying")))
    return StepOutput(tables, notes)


def _parameters(fit: MicrocircuitFit, run: MeegRun, bins: list[str]) -> Table:
    about = {
        "Sources": [run.uri],
        "Bins": bins,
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
    return Table(fit.table, "The parameters that all bins share.", about, columns=columns)


def _covariance(fit: MicrocircuitFit, circuit: Circuit) -> Table:
    named = fit.table[["parameter", "mean"]].join(shared_parameters(circuit), on="parameter")
    covariances = pd.DataFrame(fit.covariance).rename(columns=lambda number: f"c{number + 1}")
    return Table(
        named.join(covariances),
        "The posterior over the parameters that all bins share.",
        wide="Covariance with that row.",
        columns={
            "mean": "Posterior deviation from the prior mean",
            "prior_sd": "Prior SD of that deviation",
        },
    )


def _responses(fit: MicrocircuitFit, bins: list[str]) -> Table:
    axes: dict[str, Any] = {"bin": range(1, len(fit.observed) + 1)}
    if fit.observed.ndim == 4:
        axes |= {"frequency": fit.axis, "channel": fit.channels, "other_channel": fit.channels}
    else:
        axes |= {"time": fit.axis, "channel": fit.channels}
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    frame = pd.DataFrame({"observed": fit.observed.ravel(), "fitted": fit.fitted.ravel()}, index)
    frame = real_columns(frame).reset_index()
    return Table(
        frame.assign(bin_name=np.array(bins)[frame["bin"] - 1]),
        "Observed and fitted responses, after spatial modes and scaling.",
        columns={"bin_name": "The condition, and which part of its trials"},
    )
