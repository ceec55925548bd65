"""One call: the analyses of a level, then its methods text and its reports."""

from dataclasses import replace
from itertools import compress

from bids_dcm.derivatives.output import check_format
from bids_dcm.derivatives.store import Store
from bids_dcm.errors import InputError
from bids_dcm.inputs.selection import selected
from bids_dcm.report import methods
from bids_dcm.settings import Settings
from bids_dcm.study.resources import threads
from bids_dcm.study.steps import Outcome
from bids_dcm.study.workers import Progress, Workers


def run_level(settings: Settings, progress: Progress) -> Outcome:
    """Each stage is imported only when it is reached, which spares its libraries' start-up."""
    with Workers(settings, progress) as workers, threads(settings.omp_nthreads):
        if settings.reports_only:
            outcome, stores = Outcome([], []), _stored(settings)
        else:
            outcome = _analyse(settings, workers)
            stores = list(dict.fromkeys(attempt.store for attempt in outcome.attempts))
        stores = [
            s
            for s in stores
            if s.prefix.startswith("group/") == (settings.analysis_level == "group")
        ]
        # One run of each kind stands for the rest.
        described = {
            (s.name.atlas, s.name.entities.get("task"), *steps): s
            for s in stores
            if (steps := s.finished())
        }
        outranked = (
            settings.analysis_level == "participant" and (settings.output_dir / "group").exists()
        )
        if described and not (outcome.out_of_space or outranked):
            methods.save(list(described.values()))
        if settings.no_reports or not stores or outcome.out_of_space:
            return outcome
        from bids_dcm.workflows import reports

        if settings.analysis_level == "group":
            failures, places = reports.group_report(stores, settings, workers)
        else:
            people = list(dict.fromkeys(store.name.entities["sub"] for store in stores))
            failures, places = reports.participant_reports(people, settings, workers)
    return replace(outcome, attempts=outcome.attempts + failures, reports=places)


def _analyse(settings: Settings, workers: Workers) -> Outcome:
    if settings.analysis_level == "group":
        from bids_dcm.workflows.group import run_group

        return run_group(settings, workers)
    if "microcircuit" in settings.analyses:
        from bids_dcm.analyses.microcircuit.participant import run_microcircuits

        return run_microcircuits(settings, workers)
    from bids_dcm.workflows.participant import run_participant

    return run_participant(settings, workers)


def _stored(settings: Settings) -> list[Store]:
    root, is_group = settings.output_dir, settings.analysis_level == "group"
    check_format(root)
    stores = Store.find(root, "group" if is_group else "sub-*")
    if not stores:
        raise InputError(
            f"{root} has no {settings.analysis_level} results. Run without --reports-only."
        )
    return (
        stores
        if is_group
        else list(compress(stores, selected([s.name for s in stores], settings, root)))
    )
