"""One call: the analyses of a level, then its methods text and its reports."""

import logging
from dataclasses import replace
from itertools import compress
from pathlib import Path

from bids_dcm.derivatives import named
from bids_dcm.derivatives.currency import audit, audit_study, identical_series, runs_of
from bids_dcm.derivatives.output import check_format
from bids_dcm.derivatives.results import StoredResults, StoredRun
from bids_dcm.derivatives.store import Store
from bids_dcm.errors import InputError
from bids_dcm.inputs.selection import selected
from bids_dcm.report import methods
from bids_dcm.report.methods import Methods
from bids_dcm.settings import Settings
from bids_dcm.study.resources import threads
from bids_dcm.study.steps import LevelSummary
from bids_dcm.study.workers import Progress, Workers
from bids_dcm.workflows import findings

log = logging.getLogger("bids_dcm")


def run_level(settings: Settings, progress: Progress) -> LevelSummary:
    """Run the level that the settings name.

    Each stage is imported only when it is reached, which spares its libraries' start-up.
    """
    with Workers(settings, progress) as workers, threads(settings.omp_nthreads):
        if settings.analysis_level == "group":
            with named.in_turn(settings.output_dir):
                return _group_level(settings, workers)
        return _participant_level(settings, workers)


def _participant_level(settings: Settings, workers: Workers) -> LevelSummary:
    if settings.reports_only:
        outcome = LevelSummary()
        stores = _stored_runs(settings.output_dir)
        names = [store.name for store in stores]
        stores = list(compress(stores, selected(names, settings, settings.output_dir)))
    else:
        from bids_dcm.workflows.participant import run_participant

        outcome = run_participant(settings, workers)
        stores = list(dict.fromkeys(attempt.store for attempt in outcome.attempts))
    if outcome.out_of_space:
        return outcome

    _audit(stores, settings)
    texts = _run_methods(stores)
    group_has_written = bool(named.stores_of(settings.output_dir, label=None))
    if texts and not group_has_written:
        methods.save(settings.output_dir, texts)
    if settings.no_reports or not stores:
        return outcome
    from bids_dcm.workflows.reports import participant_reports

    return _joined(outcome, participant_reports(stores, settings, workers))


def _group_level(settings: Settings, workers: Workers) -> LevelSummary:
    if settings.reports_only:
        outcome = _stored_question(settings)
    else:
        from bids_dcm.workflows.group import run_group

        outcome = run_group(settings, workers)
    if outcome.out_of_space:
        return outcome

    stores = list(outcome.members)
    failures = [failure for store in stores for failure in findings.write_findings(store, settings)]
    failures += [failure for store in stores for failure in findings.write_images(store)]
    lines = [] if settings.reports_only else findings.group_lines(stores)
    outcome = replace(outcome, attempts=outcome.attempts + failures, findings=lines)

    texts = {}
    for store, members in outcome.members.items():
        results = StoredResults(store)
        if "desc-included_runs" in results:
            texts[store] = findings.study_methods(results, members)
    if texts:
        methods.save(settings.output_dir, texts.values(), settings.name)
    if settings.no_reports or not texts:
        return outcome
    from bids_dcm.workflows.reports import group_report

    return _joined(outcome, group_report(texts, settings, workers))


def _audit(stores: list[Store], settings: Settings) -> None:
    """Name the results that this call did not bring up to date, and scans that are there twice."""
    runs = [audit(store, settings.bids_dir) for store in stores]
    notes = [note for store in stores for note in named.outdated_note(store)]
    for note in dict.fromkeys([*notes, *identical_series(runs)]):
        log.warning("%s", note)


def _stored_runs(root: Path) -> list[Store]:
    check_format(root)
    stores = Store.find(root, "sub-*")
    if not stores:
        raise InputError(f"{root} has no participant results. Run without --reports-only.")
    return stores


def _stored_question(settings: Settings) -> LevelSummary:
    check_format(settings.output_dir)
    members = {}
    remedy = "To ask it, run without --reports-only."
    for store in named.require_stores(settings.output_dir, settings.name, remedy):
        runs = runs_of(store, settings.bids_dir)
        audit_study(store, runs, settings.bids_dir)
        for note in named.outdated_note(store):
            log.warning("%s", note)
        included = set(StoredResults(store).included["scan"]) if runs else set()
        members[store] = [run for run in runs if run.store.run in included]
    return LevelSummary(members=members)


def _run_methods(stores: list[Store]) -> list[Methods]:
    """Describe one run of each kind, which stands for the rest."""
    kinds = {}
    for store in stores:
        if steps := store.finished():
            kinds[store.name.atlas, store.name.entities.get("task"), *steps] = store
    return [findings.run_methods([StoredRun.checked(store)]) for store in kinds.values()]


def _joined(outcome: LevelSummary, drawn: LevelSummary) -> LevelSummary:
    return replace(outcome, attempts=outcome.attempts + drawn.attempts, reports=drawn.reports)
