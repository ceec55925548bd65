"""The regional models' sections of the reports."""

from functools import partial

from bids_dcm.analyses.regional.figures import effects, fits, run
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.report.drawing.gallery import Draw


def run_sections() -> list[Draw]:
    """List the one section of a run."""
    return [run.section]


def group_sections(results: StoredResults) -> list[Draw]:
    """List a section for each effect, and one on the fits."""
    return [*(partial(effects.section, effect=effect) for effect in results.effects), fits.section]
