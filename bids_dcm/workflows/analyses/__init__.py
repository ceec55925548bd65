"""The list of analyses. Each has a module with ``steps`` for runs, and one with ``prepare``."""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType

from bids_dcm.errors import InputError
from bids_dcm.settings import Settings
from bids_dcm.study.cleaned import Step
from bids_dcm.study.study import Study

# By name, so that an analysis that is not asked for costs no import.
_MODULES = {
    "pdcm": ("regional.participant", "regional.group"),
    "spdcm": ("regional.participant", "regional.group"),
    "leida": ("states.participant", "states.group"),
    "network": ("network.participant", "connections.group"),
    "tvdcm": ("network.participant", "connections.group"),
    "microcircuit": ("", "connections.group"),  # reads no fMRI, so it has its own participant level
}
_DEFAULT = ("pdcm", "spdcm", "leida", "network")


def participant_steps(settings: Settings) -> list[Step]:
    """The steps to take for every run. Files that they need are read and checked here."""
    names = [name for name in _MODULES if name in (settings.analyses or _DEFAULT)]
    return [step for name in names for step in _module(name, 0).steps(name, settings)]


def group_analyses(studies: list[Study], settings: Settings) -> list[Callable[[Study], None]]:
    """The analyses that were asked for or, by default, all that the runs have."""
    steps = {step for study in studies for member in study.members for step in member.steps}
    found = [name for name in _MODULES if any(step.startswith(name) for step in steps)]
    for name in set(settings.analyses) - set(found):
        raise InputError(
            f"No run has results of {name}. Run the participant level with --analyses {name}."
        )
    chosen = [name for name in found if name in (settings.analyses or found)]
    for study in studies:
        for step in sorted(step for step in steps if step.startswith(("timeseries", *chosen))):
            study.require_same_settings(step)
    return [_module(name, 1).prepare(name, studies, settings) for name in chosen]


def _module(name: str, level: int) -> ModuleType:
    return import_module(f"bids_dcm.analyses.{_MODULES[name][level]}")
