"""Splitting the runs into studies: by atlas, and by task unless tasks are contrasted."""

import logging
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import pandas as pd

from bids_dcm.derivatives.results import Member
from bids_dcm.derivatives.store import Store
from bids_dcm.files.names import stem
from bids_dcm.inputs.covariates import Covariates
from bids_dcm.settings import Settings
from bids_dcm.study.cohort import Cohort, run_table
from bids_dcm.study.effects import Effect
from bids_dcm.study.questions import Questions
from bids_dcm.study.study import Study
from bids_dcm.study.workers import Workers

log = logging.getLogger("bids_dcm")


class _Part(NamedTuple):
    """The runs of one task, or of those that are contrasted, with their effects."""

    task: str | None
    rows: pd.Series
    effects: list[Effect]


def plan_cohorts(members: list[Member], settings: Settings, workers: Workers) -> list[Cohort]:
    """Return each study that has a usable run."""
    cohorts: list[Cohort] = []
    for atlas in dict.fromkeys(member.store.name.atlas for member in members):
        of_atlas = [member for member in members if member.store.name.atlas == atlas]
        if any(member.steps for member in of_atlas):
            cohorts += _cohorts_of(atlas, of_atlas, settings, workers)
        else:
            log.warning("No run is usable for %s.", atlas)
    return cohorts


def _cohorts_of(
    atlas: str | None, members: list[Member], settings: Settings, workers: Workers
) -> Iterator[Cohort]:
    table = run_table(members)
    covariates = _covariates(members, settings)
    questions = Questions(settings, table[table["included"]], covariates)
    notes = list(dict.fromkeys(questions.notes + covariates.notes))
    for part in _parts(table, questions.effects):
        used = part.rows & table["included"]
        if not used.any():
            continue
        study = Study(
            store=_store(part.task, atlas, settings),
            members=list(compress(members, used)),
            runs=table[used],
            effects=part.effects,
            settings=settings,
            workers=workers,
        )
        yield Cohort(study, table[part.rows], list(notes))


def _parts(table: pd.DataFrame, effects: list[Effect]) -> Iterator[_Part]:
    across = [effect for effect in effects if effect.involves("task")]
    apart = [effect for effect in effects if not effect.involves("task")]
    if across:
        scans = [scan for effect in across for scan in effect.values.index]
        yield _Part(None, table["task"].isin(table.loc[scans, "task"]), across)
    if apart or not across:
        tasks = table["task"].fillna("")
        for task in tasks.unique():
            yield _Part(task or None, tasks == task, apart)


def _store(task: str | None, atlas: str | None, settings: Settings) -> Store:
    entities = {key: label for key, label in (("task", task), ("atlas", atlas)) if label}
    return Store(settings.output_dir, f"group/{stem(entities) or 'task-all'}")


def _covariates(members: list[Member], settings: Settings) -> Covariates:
    """Look in the input folder, and in the derivatives below it that the runs came from."""
    nested = set()
    for member in members:
        if member.steps:
            source = member.about_input["Sources"][0].removeprefix("bids:input:")
            data_set, _, _ = f"/{source}".partition("/sub-")
            nested.add(settings.bids_dir / data_set.lstrip("/"))
    roots = list(dict.fromkeys([*sorted(nested), settings.bids_dir]))
    scans = {member.store.run: member.store.name.acquisition for member in members}
    return Covariates(roots, settings.covariates_file, scans)
