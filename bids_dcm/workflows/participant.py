"""The participant level: list the steps, and do them for every run of the input that they read."""

from dataclasses import replace
from typing import Any

from bids_dcm.analyses import CHOICES, analysis_of
from bids_dcm.derivatives.output import check_output
from bids_dcm.errors import InputError
from bids_dcm.prose import flag, listing
from bids_dcm.settings import Settings
from bids_dcm.study.analysis import Input
from bids_dcm.study.steps import LevelSummary, Step
from bids_dcm.study.workers import Workers
from bids_dcm.workflows.findings import participant_lines


def run_participant(settings: Settings, workers: Workers) -> LevelSummary:
    """Analyse each run on its own. What can be known to be wrong is raised before any writing."""
    names = _chosen(settings)
    kind = _kind_of_input(names)
    check_output(settings)
    steps = [step for name in names for step in _steps(name, settings)]

    # Each kind of input has libraries of its own, which the other need not wait for.
    if kind is Input.MEEG:
        from bids_dcm.workflows import meeg

        attempts = meeg.analyse_runs(steps, settings, workers)
    else:
        from bids_dcm.workflows import fmri

        attempts = fmri.analyse_runs(steps, settings, workers)

    stores = list(dict.fromkeys(attempt.store for attempt in attempts))
    return LevelSummary(attempts, participant_lines(stores))


def _chosen(settings: Settings) -> list[str]:
    for name in settings.analyses:
        if option := CHOICES[name].asked_by:
            raise InputError(
                f"--analyses {name} is for the group level. Give it {flag(option)} FILE."
            )
    if settings.analyses:
        return [name for name in CHOICES if name in settings.analyses]
    return [name for name, choice in CHOICES.items() if choice.by_default]


def _kind_of_input(names: list[str]) -> Input:
    kind = analysis_of(names[0]).reads
    others = [name for name in names if analysis_of(name).reads is not kind]
    if others:
        raise InputError(
            f"--analyses {listing(others)} reads {analysis_of(others[0]).reads.value}, and the "
            f"others {kind.value}. Run them apart."
        )
    return kind


def _steps(name: str, settings: Settings) -> list[Step[Any]]:
    analysis = analysis_of(name)
    return [replace(step, glossary=analysis.glossary()) for step in analysis.steps(name, settings)]
