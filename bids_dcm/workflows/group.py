"""The group level: read what the participant level wrote, settle the questions, and answer them."""

import logging
from collections.abc import Iterator
from functools import partial
from itertools import compress

import pandas as pd

from bids_dcm.derivatives.output import check_output, start_output
from bids_dcm.derivatives.store import Store
from bids_dcm.errors import InputError
from bids_dcm.files.names import stem
from bids_dcm.inputs.covariates import Covariates
from bids_dcm.inputs.selection import selected, selected_atlases
from bids_dcm.prose import counted
from bids_dcm.report.findings import group_findings
from bids_dcm.settings import Settings
from bids_dcm.study import cohort
from bids_dcm.study.effects import Effect, Questions
from bids_dcm.study.steps import Outcome
from bids_dcm.study.study import Member, Study
from bids_dcm.study.workers import Workers
from bids_dcm.workflows import analyses

log = logging.getLogger("bids_dcm")


def run_group(settings: Settings, workers: Workers) -> Outcome:
    """Whatever can be known to be wrong is raised before anything is written."""
    check_output(settings)
    members = _members(settings)
    studies = list(_studies(members, settings, workers))
    chosen = analyses.group_analyses([study for study, _, _ in studies], settings)

    start_output(settings)
    for study, everyone, notes in studies:
        log.info("%s: %s.", study.store.prefix, counted(len(study.members), "run"))
        if not study.do(
            "runs",
            {},
            [everyone.to_csv(), study.versions(study.stores[0].origin[0])],
            partial(cohort.describe_runs, study, everyone),
            None,
        ):
            continue
        designed = study.do(
            "design", {}, [study.questions, notes], partial(cohort.describe_effects, study, notes)
        )
        for analyse in chosen if designed else ():
            analyse(study)
    attempts = [attempt for study, _, _ in studies for attempt in study.attempts]
    return Outcome(
        attempts,
        [
            line
            for study, _, _ in studies
            for line in group_findings(study.store, named=len(studies) > 1)
        ],
    )


def _members(settings: Settings) -> list[Member]:
    root = settings.output_dir
    stores = Store.find(root, "sub-*")
    if not stores:
        raise InputError(
            f"{root} has no results. Run the participant level first, with this output folder."
        )
    stores = list(compress(stores, selected([store.name for store in stores], settings, root)))
    stores = list(compress(stores, selected_atlases([store.name for store in stores], settings)))
    members = [cohort.member(store) for store in stores]
    if not any(member.steps for member in members):
        reason = cohort.run_table(members)["reason"].iloc[0]
        raise InputError(f"No run in {root} is usable. For {stores[0].run}: {reason}")
    return members


def _studies(
    members: list[Member], settings: Settings, workers: Workers
) -> Iterator[tuple[Study, pd.DataFrame, list[str]]]:
    """Yield each study, with the table of all its runs and what is to be said of its design."""
    for atlas in dict.fromkeys(member.store.name.atlas for member in members):
        of_atlas = [member for member in members if member.store.name.atlas == atlas]
        table = cohort.run_table(of_atlas)
        if not table["included"].any():
            log.warning("No run is usable for %s.", atlas)
            continue
        tables = _covariates(of_atlas, settings)
        questions = Questions(settings, table[table["included"]], tables)
        notes = questions.notes + tables.notes
        across = [effect for effect in questions.effects if effect.variable == "task"]
        apart = [effect for effect in questions.effects if effect.variable != "task"]
        families: list[tuple[dict[str, str], pd.Series, list[Effect]]] = []
        if across:
            compared = table.loc[
                [scan for effect in across for scan in effect.values.index], "task"
            ]
            families.append(({}, table["task"].isin(compared), across))
        for task in table["task"].unique() if apart or not across else ():
            families.append(
                ({"task": task} if task else {}, table["task"].fillna("") == (task or ""), apart)
            )
        for entities, rows, effects in families:
            used = rows & table["included"]
            store = Store(
                settings.output_dir,
                f"group/{stem(entities | ({'atlas': atlas} if atlas else {})) or 'task-all'}",
            )
            if used.any():
                study = Study(
                    store, list(compress(of_atlas, used)), table[used], effects, settings, workers
                )
                yield study, table[rows], list(dict.fromkeys(notes))


def _covariates(members: list[Member], settings: Settings) -> Covariates:
    """Look in the input folder, and in the derivatives below it that the runs came from."""
    stores = [member.store for member in members if member.steps]
    sources = (
        store.sidecar(store.origin[1])["Sources"][0].removeprefix("bids:input:") for store in stores
    )
    nested = sorted({settings.bids_dir / f"/{source}".split("/sub-")[0][1:] for source in sources})
    roots = list(dict.fromkeys([*nested, settings.bids_dir]))
    scans = {member.store.run: member.store.name.acquisition for member in members}
    return Covariates(roots, settings.covariates_file, scans)
