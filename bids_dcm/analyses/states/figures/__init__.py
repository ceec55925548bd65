"""The states' sections of the reports."""

from functools import partial

from bids_dcm.analyses.states.figures import checks, effects, states
from bids_dcm.analyses.states.figures.run import section as run_section
from bids_dcm.derivatives.results import Results
from bids_dcm.report.reporting import Draw

__all__ = ["group_sections", "run_section"]


def group_sections(study: Results) -> list[Draw]:
    """List the states, a section for each effect, and the checks."""
    by_effect = [partial(effects.section, effect=effect) for effect in study.effects]
    return [states.section, *by_effect, checks.section]
