"""Random-effects selection between the models that several output folders hold."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.comparisons.tables import SELECTION, Comparison
from bids_dcm.analyses.connections.model import ConnectionModel, doubt_in_sidecar
from bids_dcm.derivatives.currency import current_steps
from bids_dcm.derivatives.migrations import step_version
from bids_dcm.derivatives.output import input_of
from bids_dcm.derivatives.results import StoredRun
from bids_dcm.derivatives.store import Recipe, StepOutput, Store
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.inference.selection import select_models
from bids_dcm.prose import counted, listing
from bids_dcm.settings import Settings
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.nodes import mean_series
from bids_dcm.study.study import RUNS_STEP, Study

Terms = dict[tuple[str, str], Any]
"""What a fit's free energy is the evidence of. Each key is a name, and a remedy if two differ."""
Likelihood = Callable[[ConnectionModel, StoredRun], Terms]

SAME_INPUT = "Fit every model to the same input, with the same options of cleaning."
_MOST_NAMED = 30


def fmri_terms(model: ConnectionModel, member: StoredRun) -> Terms:
    """Return the terms that all models of nodes in fMRI have. The nodes' order plays no part."""
    run = CleanRun(member.store)
    nodes = member.store.sidecar(model.table("params"))["Nodes"]
    series = mean_series(run, nodes).series.sort_index(axis=1)
    return {
        ("nodes", "Give every model the same nodes, and leave out connections only."): set(nodes),
        ("confounds", SAME_INPUT): np.zeros(0) if run.regressors is None else run.regressors,
        ("pass bands", SAME_INPUT): run.metadata["PassBand"],
        ("series", f"{SAME_INPUT} Define the nodes alike."): series.to_numpy(),
    }


def model_folders(settings: Settings) -> dict[str, Path]:
    """Return this output folder and the others, under their names or, if those clash, paths."""
    folders = [settings.output_dir, *settings.compare_models]
    for number, folder in enumerate(settings.compare_models, 1):
        if not Store.find(folder, "sub-*"):
            raise InputError(
                f"--compare-models: {folder} has no results. Run the participant level with the "
                "other model, and that output folder."
            )
        if any(folder.samefile(earlier) for earlier in folders[:number]):
            raise InputError(
                f"--compare-models: {folder} would be compared with itself. Name each other "
                "folder once; this call's output folder always takes part."
            )
    if len({folder.name for folder in folders}) < len(folders):
        return {str(folder): folder for folder in folders}
    return {folder.name: folder for folder in folders}


def compare_models(model: ConnectionModel, study: Study, likelihood: Likelihood) -> None:
    """Do the step. It fails if free energies are not comparable, and says why."""
    studies = {
        name: study if folder == study.store.root else _same_runs_in(folder, study)
        for name, folder in model_folders(study.settings).items()
    }
    fitted = [[name, own.having(model.label).hashes(model.label)] for name, own in studies.items()]
    step = Comparison(model.label, SELECTION).step
    recipe = Recipe(step=step, version=1, inputs=fitted, after=RUNS_STEP)
    others = list(studies.values())[1:]
    fits = [store.path(model.table("params")) for own in others for store in own.stores]
    study.do(recipe, partial(_compare, model, studies, likelihood), fits)


def _same_runs_in(folder: Path, study: Study) -> Study:
    """Return another folder's current results, by its own input. Nothing is written there."""
    source = input_of(folder)
    members = []
    for own in study.stores:
        run = StoredRun.checked(Store(folder, own.prefix))
        current = current_steps(run.store, source)
        steps = {step: entry for step, entry in run.steps.items() if step in current}
        members.append(replace(run, steps=steps))
    return replace(study, members=members)


def _compare(
    model: ConnectionModel, studies: dict[str, Study], likelihood: Likelihood
) -> StepOutput:
    for name, own in studies.items():
        if not own.having(model.label).members:
            raise NotEstimableError(
                f"{name} has no {model.label} fit of these runs. Run its participant level with "
                f"--analyses {model.label}, on the same input and atlas."
            )
        own.require_alike(model.label)
    by_run = zip(*(own.members for own in studies.values()), strict=True)
    runs = [dict(zip(studies, members, strict=True)) for members in by_run]
    for fits in runs:
        _require_comparable(model, fits, likelihood)

    energies, notes = _free_energies(model, runs)
    people = next(iter(studies.values())).runs["participant_id"]
    by_person = energies.groupby(people).sum()
    if len(by_person) < 2:
        raise NotEstimableError(
            " ".join(["Fewer than two people have a sound fit of every model.", *notes])
        )
    for first, second in combinations(by_person, 2):
        if np.allclose(by_person[first], by_person[second], rtol=0, atol=1e-6):
            raise NotEstimableError(
                f"{first} and {second} hold the same {model.label} model: their free energies "
                "are equal in everyone."
            )
    return StepOutput(_tables(model, by_person, n_runs=len(energies)), notes)


def _require_comparable(
    model: ConnectionModel, fits: dict[str, StoredRun], likelihood: Likelihood
) -> None:
    """Refuse one run's fits unless their free energies are the evidence of the same thing."""
    release = ("releases", "Run the participant level again in each folder.")
    terms = {
        name: {release: step_version(fit.steps[model.label])} | likelihood(model, fit)
        for name, fit in fits.items()
        if model.label in fit.steps
    }
    for first, second in combinations(terms, 2):
        for key, value in terms[first].items():
            if not _agree(value, terms[second][key]):
                what, remedy = key
                raise InputError(
                    f"The free energies of {model.label} in {first} and {second} cannot be "
                    f"compared: the fits of {fits[first].store.run} have different {what}. {remedy}"
                )


def _agree(first: Any, second: Any) -> bool:
    """Compare two terms. Numbers may differ in their last digits, as between two machines."""
    if not isinstance(first, np.ndarray | float):
        return first == second
    if np.shape(first) != np.shape(second):
        return False
    size = np.nanmax(np.abs(first), initial=0)
    return np.allclose(first, second, rtol=0, atol=1e-6 * size, equal_nan=True)


def _free_energies(
    model: ConnectionModel, runs: list[dict[str, StoredRun]]
) -> tuple[pd.DataFrame, list[str]]:
    """Return (runs, models) for the runs whose fits are all sound, and notes on the others."""
    rows = {}
    left_out = defaultdict(list)
    for fits in runs:
        energies = {}
        for name, fit in fits.items():
            scan = fit.store.run
            fault = "is missing or failed"
            if model.label in fit.steps:
                about = fit.store.sidecar(model.table("params"))
                fault = doubt_in_sidecar(model, about)
            if fault:
                left_out[name, fault].append(scan)
            else:
                energies[name] = about["FreeEnergy"]
        if len(energies) == len(fits):
            rows[scan] = energies
    notes = [
        f"The comparison of {model.label} models leaves out {counted(len(scans), 'run')} whose "
        f"fit in {name} {fault}: {listing(scans, _MOST_NAMED)}."
        for (name, fault), scans in left_out.items()
    ]
    return pd.DataFrame.from_dict(rows, orient="index"), notes


def _tables(model: ConnectionModel, by_person: pd.DataFrame, n_runs: int) -> dict[str, Table]:
    energies = by_person.to_numpy()
    found = select_models(energies)
    summary = {
        "model": by_person.columns,
        "best_in": np.bincount(energies.argmax(axis=1), minlength=energies.shape[1]),
        "expected_frequency": found.expected,
        "exceedance": found.exceedance,
        "protected_exceedance": found.protected_exceedance,
    }
    about = {
        "Subject": model.title,
        "People": len(by_person),
        "Runs": n_runs,
        "OmnibusRisk": found.omnibus_risk,
    }
    index = pd.MultiIndex.from_product(by_person.axes, names=["participant_id", "model"])
    people = {"free_energy": energies.ravel(), "probability": found.attributions.ravel()}
    own = Comparison(model.label, SELECTION)
    return {
        own.table("summary"): Table(
            pd.DataFrame(summary), "How frequent each model is among people.", about
        ),
        own.table("people"): Table(
            pd.DataFrame(people, index).reset_index(),
            "Each person's evidence for each model.",
            columns={
                "free_energy": "Summed over the person's runs, in nats",
                "probability": "That the person's data come from this model",
            },
        ),
    }
