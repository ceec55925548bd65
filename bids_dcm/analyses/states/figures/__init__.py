"""The states' sections of the reports."""

from functools import partial

from bids_dcm.analyses.states.figures import checks, effects, run, states
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.report.drawing.gallery import Draw


def run_sections() -> list[Draw]:
    """List the one section of a run."""
    return [run.section]


def group_sections(results: StoredResults) -> list[Draw]:
    """List the states, a section for each effect, and the checks."""
    by_effect = [partial(effects.section, effect=effect) for effect in results.effects]
    return [states.section, *by_effect, checks.section]
