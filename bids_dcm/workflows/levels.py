"""One call: the analyses of a level, then its reports."""

from bids_dcm.settings import Settings
from bids_dcm.workflows.resources import threads
from bids_dcm.workflows.steps import Outcome
from bids_dcm.workflows.workers import Progress, Workers


def run_level(settings: Settings, progress: Progress) -> Outcome:
    """Each level is imported only when it is asked for."""
    with Workers(settings, progress) as workers, threads(settings.omp_nthreads):
        if settings.analysis_level == "participant":
            from bids_dcm.workflows.participant import run_participant

            return run_participant(settings, workers)
        from bids_dcm.workflows.group import run_group

        return run_group(settings, workers)
