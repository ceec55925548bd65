"""Task DCM for a study."""

from bids_dcm.analyses.connections.group import analyse_connections
from bids_dcm.analyses.task.model import TASK
from bids_dcm.study.study import Study


def analyse(name: str, study: Study) -> None:
    """Estimate the group's mean A, B and C, and every effect on them."""
    analyse_connections(TASK, study)
