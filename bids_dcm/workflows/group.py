"""The group level: read what the participant level wrote, settle the questions, and answer them."""

import logging
from dataclasses import replace

from bids_dcm.analyses import ANALYSES, CHOICES, analysis_of
from bids_dcm.derivatives.currency import audit_study
from bids_dcm.derivatives.named import check_label, outdated_elsewhere, outdated_note
from bids_dcm.derivatives.output import check_output, start_output
from bids_dcm.derivatives.store import SERIES_STEP
from bids_dcm.errors import InputError
from bids_dcm.prose import counted, listing
from bids_dcm.settings import Settings
from bids_dcm.study.cohort import Cohort, find_members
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
    for name in settings.analyses:
        if name not in found:
            raise InputError(
                f"No run has results of {name}. Run the participant level with --analyses {name}."
            )
    chosen = [name for name in found if name in (settings.analyses or found)]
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
