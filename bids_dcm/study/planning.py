"""Splitting the runs into studies: by atlas, and by task unless tasks are contrasted."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bids_dcm.derivatives.results import StoredRun
from bids_dcm.derivatives.store import Store
from bids_dcm.errors import InputError
from bids_dcm.files.names import stem
from bids_dcm.inputs.covariates import Covariates
from bids_dcm.inputs.events import TRIAL_TYPE
from bids_dcm.inputs.origins import data_sets_behind
from bids_dcm.settings import Settings
from bids_dcm.study.cohort import Cohort, run_table
from bids_dcm.study.conditions import WHOLE_RUN, Segments, cut_runs, names_conditions
from bids_dcm.study.effects import Effect
from bids_dcm.study.questions import Questions
from bids_dcm.study.study import Study
from bids_dcm.study.variables import Variables
from bids_dcm.study.workers import Workers

log = logging.getLogger("bids_dcm")


class _Part(NamedTuple):
    """The runs of one task, or of those that are contrasted, with their effects."""

    task: str | None
    rows: pd.Series
    effects: list[Effect]


def plan_cohorts(members: list[StoredRun], settings: Settings, workers: Workers) -> list[Cohort]:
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
    atlas: str | None, members: list[StoredRun], settings: Settings, workers: Workers
) -> Iterator[Cohort]:
    table = run_table(members)
    segments = _segments(members, table, settings)
    rows = segments.table if segments else table[table["included"]]
    covariates = _covariates(members, settings, segments)
    questions = Questions(settings, rows, covariates)
    notes = questions.notes + covariates.notes
    if segments:
        notes += segments.notes
    elif settings.events:
        notes.append(f"--events is not used, since no question names {TRIAL_TYPE}.")
    notes = list(dict.fromkeys(notes))
    files = [*covariates.files, *(segments.files if segments else [])]

    is_kept = table.index.isin(
        segments.table[WHOLE_RUN][questions.scans] if segments else questions.scans
    )
    if segments:
        segments = replace(segments, table=segments.table.loc[questions.scans])
    for part in _parts(table, rows["task"], questions.effects):
        used = part.rows & table["included"]
        if not (used & (is_kept | (not settings.where))).any():
            continue
        study = Study(
            store=_store(part.task, atlas, settings),
            members=list(compress(members, used)),
            runs=table[used],
            effects=part.effects,
            settings=settings,
            workers=workers,
            segments=segments,
            predicted=None if segments else questions.predicted,
            change=questions.change,
            retest=questions.retest,
        )
        everyone = table[part.rows]
        concerned = everyone.index
        if settings.where:
            study = replace(study.only(is_kept[used]), unrestricted=study)
            concerned = _concerned(everyone, study, covariates)
        yield Cohort(study, everyone, concerned, list(notes), files)


def _concerned(everyone: pd.DataFrame, study: Study, covariates: Covariates) -> pd.Index:
    """Return the runs that ``--where`` keeps, with those left out that it might have kept."""
    variables = Variables(everyone, covariates, study.settings)
    might_be_kept = ~everyone["included"]
    for name, *levels in study.settings.where:
        with suppress(InputError):  # as for conditions, which only usable runs have
            variable, _ = variables.of_person(name)
            at_levels = pd.concat([variable.at(level, "--where") for level in levels], axis=1)
            might_be_kept &= at_levels.any(axis=1) | variable.missing
    return everyone.index[might_be_kept | everyone.index.isin(study.runs.index)]


def _segments(members: list[StoredRun], table: pd.DataFrame, settings: Settings) -> Segments | None:
    """Cut the runs by condition if a question needs it, and no table gives each run one."""
    if not names_conditions(settings):
        return None
    if not settings.events and _covariates(members, settings).variable(TRIAL_TYPE):
        return None
    usable = [member for member in members if member.steps]
    return cut_runs(usable, table, _roots(members, settings), settings)


def _parts(table: pd.DataFrame, task_of: pd.Series, effects: list[Effect]) -> Iterator[_Part]:
    """Split the table of runs. ``task_of`` has the task of each row that an effect may have."""
    across = [effect for effect in effects if effect.involves("task")]
    apart = [effect for effect in effects if not effect.involves("task")]
    if across:
        scans = [scan for effect in across for scan in effect.values.index]
        yield _Part(None, table["task"].isin(task_of[scans]), across)
    if apart or not across:
        tasks = table["task"].fillna("")
        for task in tasks.unique():
            yield _Part(task or None, tasks == task, apart)


def _store(task: str | None, atlas: str | None, settings: Settings) -> Store:
    entities = {key: label for key, label in (("task", task), ("atlas", atlas)) if label}
    return Store.of_study(settings.output_dir, stem(entities) or "task-all", settings.name)


def _covariates(
    members: list[StoredRun], settings: Settings, segments: Segments | None = None
) -> Covariates:
    """Join the users' tables to the runs or, if they are cut, to their segments."""
    scans = {member.store.run: member.store.name.acquisition for member in members}
    if segments:
        scans |= {name: scans[run] for name, run in segments.table[WHOLE_RUN].items()}
    given = list(dict.fromkeys(root.resolve() for root in _roots(members, settings)))
    behind = [root for root in reversed(data_sets_behind(*given)) if root not in given]
    groups = {run.store.run: run.about_input.get("Group") for run in members if run.steps}
    return Covariates(
        [*behind, *given],
        settings.covariates_file,
        scans,
        missing=settings.missing_values,
        groups={run: group for run, group in groups.items() if group},
    )


def _roots(members: list[StoredRun], settings: Settings) -> list[Path]:
    """Return the derivatives below the input folder that the runs came from, and that folder."""
    nested = set()
    for member in members:
        if member.steps:
            source = member.about_input["Sources"][0].removeprefix("bids:input:")
            data_set, _, _ = f"/{source}".partition("/sub-")
            nested.add(settings.bids_dir / data_set.lstrip("/"))
    return list(dict.fromkeys([*sorted(nested), settings.bids_dir]))
