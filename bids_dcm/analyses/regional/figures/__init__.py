"""The regional models' sections of the reports."""

from functools import partial

from bids_dcm.analyses.regional.figures import effects, fits
from bids_dcm.analyses.regional.figures.run import section as run_section
from bids_dcm.derivatives.results import Results
from bids_dcm.report.reporting import Draw

__all__ = ["group_sections", "run_section"]


def group_sections(study: Results) -> list[Draw]:
    """List a section for each effect, and one on the fits."""
    return [*(partial(effects.section, effect=effect) for effect in study.effects), fits.section]
