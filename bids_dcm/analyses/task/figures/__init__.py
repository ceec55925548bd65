"""Task DCM's sections of the reports."""

from bids_dcm.analyses.task.figures import group, run
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.report.drawing.gallery import Draw


def run_sections() -> list[Draw]:
    """List the one section of a run."""
    return [run.section]


def group_sections(results: StoredResults) -> list[Draw]:
    """List the one section of the group."""
    return [group.section]
