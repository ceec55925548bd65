"""The group level: read what the participant level wrote, settle the questions, and answer them."""

import logging
from dataclasses import replace
from functools import partial

from bids_dcm.analyses import ANALYSES, CHOICES, analysis_of
from bids_dcm.derivatives.currency import audit_study
from bids_dcm.derivatives.named import check_label, outdated_elsewhere, outdated_note
from bids_dcm.derivatives.output import check_output, start_output
from bids_dcm.derivatives.store import SERIES_STEP
from bids_dcm.errors import InputError
from bids_dcm.prose import counted, flag, listing
from bids_dcm.settings import Settings
from bids_dcm.study.cohort import Cohort, find_members
from bids_dcm.study.measures import MeasuresOf
from bids_dcm.study.planning import plan_cohorts
from bids_dcm.study.steps import LevelSummary
from bids_dcm.study.study import Study
from bids_dcm.study.workers import Workers

log = logging.getLogger("bids_dcm")


def run_group(settings: Settings, workers: Workers) -> LevelSummary:
    """Analyse each study. What can be known to be wrong is raised before anything is written."""
    check_output(settings)
    check_label(settings.output_dir, settings.name)
    cohorts = plan_cohorts(find_members(settings), settings, workers)
    studies = [cohort.study for cohort in cohorts]
    names = _chosen(studies, settings)
    _check(studies, names)

    start_output(settings)
    for cohort in cohorts:
        _analyse(cohort, names)
    for study in studies:
        audit_study(study.store, study.everyone.members, settings.bids_dir)
        for note in outdated_note(study.store) + outdated_elsewhere(study.store):
            log.warning("%s", note)
    return LevelSummary(
        attempts=[attempt for study in studies for attempt in study.attempts],
        members={study.store: study.members for study in studies},
    )


def _chosen(studies: list[Study], settings: Settings) -> list[str]:
    """Return the analyses that were asked for or, by default, all that the runs have."""
    steps = {step for study in studies for member in study.members for step in member.steps}
    found = [name for name, choice in CHOICES.items() if steps & set(choice.pooled_steps)]
    by_option = [
        name for name, own in CHOICES.items() if own.asked_by and getattr(settings, own.asked_by)
    ]
    for name in settings.analyses:
        if (option := CHOICES[name].asked_by) and name not in by_option:
            raise InputError(f"--analyses {name} needs a table. Add {flag(option)} FILE.")
        if name not in found + by_option:
            raise InputError(
                f"No run has results of {name}. Run the participant level with --analyses {name}."
            )
    chosen = [name for name in CHOICES if name in (*(settings.analyses or found), *by_option)]
    if absent := [name for name in settings.primary if name not in chosen]:
        raise InputError(
            f"--primary {listing(absent)}: this call tests only {listing(chosen)}. Name one of "
            "those, or add the analysis at both levels."
        )
    return chosen


def _check(studies: list[Study], names: list[str]) -> None:
    pooled = [SERIES_STEP, *(step for name in names for step in CHOICES[name].pooled_steps)]
    for study in studies:
        for step in pooled:
            study.require_alike(step)
    chosen = [analysis_of(name) for name in names]
    for analysis in ANALYSES:
        if analysis in chosen or not analysis.choices:
            analysis.check(names, studies)


def _analyse(cohort: Cohort, names: list[str]) -> None:
    study = cohort.study
    log.info("%s: %s.", study.store.prefix, counted(len(study.members), "run"))
    if not (cohort.record_runs() and cohort.record_design()):
        return
    study = cohort.answerable()
    for name in names:
        analysis = analysis_of(name)
        own = replace(study, glossary=analysis.glossary()).reading(*CHOICES[name].pooled_steps)
        analysis.analyse(name, own)
    study.settle()
    for name, choice in CHOICES.items():
        if choice.asked_by and name not in names:
            study.store.discard(name)

    sources = [_measures_of(name, study) for name in names]
    for analysis in ANALYSES:
        analysis.follow_up(sources, replace(study, glossary=analysis.glossary()))
    study.settle()


def _measures_of(name: str, study: Study) -> MeasuresOf:
    choice = CHOICES[name]
    analysis = analysis_of(name)
    read = partial(analysis.measures, name)
    return MeasuresOf(
        name, choice.pooled_steps, choice.group_steps[0], read, analysis.predicts_by_peb
    )
