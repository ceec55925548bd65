"""One task DCM for a run of fMRI."""

from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from bids_dcm.analyses.connections.model import doubt, run_notes
from bids_dcm.analyses.task.confounds import as_cleaned, as_for_spm, filtered_to
from bids_dcm.analyses.task.model import TASK
from bids_dcm.analyses.task.options import TaskOptions
from bids_dcm.analyses.task.tables import fit_tables
from bids_dcm.analyses.task.timing import events_of_model, own_events, timing_of
from bids_dcm.dcm.task.fit import TaskFit, fit_task
from bids_dcm.dcm.task.inputs import EventsError
from bids_dcm.dcm.task.structure import build_structure
from bids_dcm.derivatives.store import StepOutput
from bids_dcm.errors import InputError
from bids_dcm.inputs.nodes import Nodes, load_nodes
from bids_dcm.prose import counted
from bids_dcm.settings import Settings
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.nodes import Z_SCORED, NodeSeries, nodes_recipe
from bids_dcm.study.steps import Step


def steps(name: str, settings: Settings) -> list[Step[CleanRun]]:
    """Return the step that fits the model in the file of ``--nodes``."""
    nodes = load_nodes(settings.nodes)
    _require_model(nodes)
    if settings.events:
        events_of_model(settings.events, nodes)  # raises once, and not for every run
    options = settings.of(TaskOptions)
    recipe = nodes_recipe(name, version=2, nodes=nodes, settings=options.pick("task_model"))
    whole_file = [*recipe.settings["nodes"], asdict(nodes.experiment)]
    return [
        Step(
            replace(recipe, settings=recipe.settings | {"nodes": whole_file}),
            partial(_fit, nodes, options.task_model, settings.events),
            inputs_of=partial(_timing_identity, nodes, settings.events),
            data_of=partial(_events_read, settings.events),
            definitions=nodes.files,
        )
    ]


def _require_model(nodes: Nodes) -> None:
    """Refuse what is wrong with the model, whatever the runs hold."""
    if nodes.listed is None:
        raise InputError(
            "--analyses taskdcm needs a model. Give --nodes a TOML file with [nodes] and [drives], "
            "such as bids_dcm/examples/attention_to_motion.toml."
        )
    try:
        build_structure(list(nodes.listed), **_structure(nodes))
    except InputError as error:
        raise InputError(f"{nodes.choice}: {error}") from error


def _structure(nodes: Nodes) -> dict[str, Any]:
    experiment = nodes.experiment
    return {
        "inputs": experiment.inputs,
        "drives": experiment.drives,
        "modulates": experiment.modulates,
        "connections": nodes.connections,
    }


def _events_read(events_file: Path | None, run: CleanRun) -> list[Path]:
    return [events_file or own_events(run)]


def _timing_identity(nodes: Nodes, events_file: Path | None, run: CleanRun) -> list[Any]:
    return timing_of(run, nodes, events_file).identity


def _fit(nodes: Nodes, model: str, events_file: Path | None, run: CleanRun) -> StepOutput:
    timing = timing_of(run, nodes, events_file)
    notes = list(timing.events.notes)
    prepare = as_for_spm if model == "spm" else as_cleaned
    data, confounds = prepare(run, nodes, notes)
    try:
        fit = fit_task(
            data.series,
            run.tr,
            timing.shifted_events,
            **_structure(nodes),
            model=model,
            centre_inputs=nodes.experiment.centre_inputs,
            delays=timing.delays,
            confounds=confounds,
            echo_time=run.metadata["EchoTime"],
            field_strength=run.metadata["MagneticFieldStrength"],
        )
    except EventsError as error:
        raise InputError(f"{timing.events.path}: {error}") from error

    about = {
        "Nodes": data.members,
        "Input": data.units,
        "Events": timing.events.path.name,
        "CentredInputs": nodes.experiment.centre_inputs,
        "RepetitionTime": run.tr,
        "Filter": filtered_to(run),
    }
    return StepOutput(fit_tables(fit, timing, about), notes + _notes(run, data, fit))


def _notes(run: CleanRun, data: NodeSeries, fit: TaskFit) -> list[str]:
    notes = []
    if run.source and run.source.is_denoised:
        notes.append(
            "The input was denoised by another program, whose regressors task DCM cannot take from "
            "its prediction. Onsets allow for "
            f"{counted(run.clock.cut, 'volume')} that it is known to have cut from the start."
        )
    if data.units == Z_SCORED:
        notes.append(
            "The series are z-scored, so task DCM cannot tell how strongly each node responds."
        )
    if not fit.stable:
        notes.append(
            "In the taskdcm fit, activity would grow without limit if some input stayed on. Do not "
            "take the size of its modulations at face value."
        )
    fault = doubt(TASK, fit.converged, fit.explained_variance)
    return notes + run_notes(TASK, fault, varies=False)
