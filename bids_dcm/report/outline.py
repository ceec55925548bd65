"""Which sections make up the group report."""

from collections.abc import Callable
from functools import partial

from bids_dcm.analyses.connections.figures import group as connections
from bids_dcm.analyses.connections.figures.diagrams import TITLES
from bids_dcm.analyses.regional.figures import effects as regional
from bids_dcm.analyses.regional.figures import fits
from bids_dcm.analyses.states.figures import checks as state_checks
from bids_dcm.analyses.states.figures import effects as state_effects
from bids_dcm.analyses.states.figures import states
from bids_dcm.report import overview
from bids_dcm.report.page import Section
from bids_dcm.report.pages import Draw, methods_section
from bids_dcm.report.results import Results


def group_sections(study: Results) -> list[Draw]:
    """The sections of one study, in order. Those with nothing to show come out empty."""

    def each_effect(section: Callable[..., Section]) -> list[Draw]:
        return [partial(section, effect=effect) for effect in study.effects]

    return [
        overview.summary,
        overview.runs,
        states.section,
        *each_effect(state_effects.section),
        state_checks.section,
        *(partial(connections.section, label=label) for label in TITLES),
        *each_effect(regional.section),
        fits.section,
        methods_section,
    ]
