"""Runs cut by their events into segments: all of one run's volumes in one condition."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.arrays import Booleans
from bids_dcm.derivatives.results import StoredRun
from bids_dcm.derivatives.store import SERIES_STEP
from bids_dcm.errors import InputError
from bids_dcm.files.disk import digest
from bids_dcm.inputs.clock import Clock
from bids_dcm.inputs.confounds import DISPLACEMENT
from bids_dcm.inputs.covariates import heading
from bids_dcm.inputs.events import TRIAL_TYPE, Events, find_events, read_events, type_key
from bids_dcm.inputs.origins import data_sets_behind
from bids_dcm.prose import counted, listing
from bids_dcm.settings import Settings
from bids_dcm.study.variables import MOTION

HAEMODYNAMIC_DELAY = 5.0  # s
FEWEST_VOLUMES = 10
_MOST_CONDITIONS = 100
_BRIEF_BLOCK = 10.0  # s, about the width of the haemodynamic response
WHOLE_RUN = "whole_run"


@dataclass(frozen=True)
class Segments:
    """``table`` is as the table of runs, with a row for each segment, named ``RUN:CONDITION``.

    ``volumes`` marks each segment's rows in its run's series, censored ones included.
    """

    table: pd.DataFrame
    volumes: dict[str, Booleans]
    notes: list[str]
    files: list[Path]  # of events

    @property
    def identity(self) -> str:
        """A hash of which volumes each segment has, for a recipe."""
        return digest({name: np.flatnonzero(own).tolist() for name, own in self.volumes.items()})


def names_conditions(settings: Settings) -> bool:
    """Return whether a question of the call is about ``trial_type``."""
    with_levels = (*settings.contrast, *settings.by, *settings.where)
    names = [*(name for name, *_ in with_levels), *settings.covariates, *settings.omnibus]
    return any(heading(name) == heading(TRIAL_TYPE) for name in names)


def cut_runs(
    members: list[StoredRun], runs: pd.DataFrame, roots: list[Path], settings: Settings
) -> Segments:
    """Cut each run that has events. ``roots`` are the data sets that the runs were read from."""
    events, notes = _events_by_run(members, roots, settings)
    rows = []
    volumes = {}
    for member in members:
        run = member.store.run
        if run not in events:
            continue
        cleaning = member.store.read("desc-cleaning_volumes")
        tr = runs.loc[run, "repetition_time"]
        clock = Clock.stored(member.about_input)
        used = _usable(events[run], run, cleaning, clock, _named_levels(settings), notes)
        for trial_type, own in _volumes_by_type(used, cleaning, clock).items():
            name = f"{run}:{trial_type}"
            volumes[name] = own
            identifiers = {"scan": name, WHOLE_RUN: run, TRIAL_TYPE: trial_type}
            rows.append(runs.loc[run].to_dict() | identifiers | _measures(cleaning, own, tr))

    table = pd.DataFrame(rows).set_index("scan")
    is_short = table["kept_volumes"] < FEWEST_VOLUMES
    _require_asked_for(table, is_short, settings)
    if is_short.any():
        notes.append(
            f"Conditions with under {FEWEST_VOLUMES} volumes in a run are left out: "
            f"{listing(table.index[is_short], 4)}."
        )
    table = table[~is_short]
    volumes = {name: volumes[name] for name in table.index}
    files = list(dict.fromkeys(own.path for own in events.values()))
    return Segments(table, volumes, notes + _cautions(table, volumes), files)


def _events_by_run(
    members: list[StoredRun], roots: list[Path], settings: Settings
) -> tuple[dict[str, Events], list[str]]:
    """Return the events of the runs that have any, and notes on them."""
    if any(SERIES_STEP not in member.steps for member in members):
        raise InputError(f"{TRIAL_TYPE} can be tested only in fMRI. Ask for another variable.")
    paths = {member.store.run: settings.events for member in members}
    if settings.events is None:
        roots = data_sets_behind(*roots)
        for member in members:
            paths[member.store.run] = find_events(roots, member.store.name.acquisition)
    read_once = cache(read_events)
    events = {run: read_once(path) for run, path in paths.items() if path}
    if not events:
        raise InputError(
            f"{TRIAL_TYPE} comes from events, and no run has an events.tsv in {listing(roots)}. "
            "Put them there, or give one table for all runs with --events FILE."
        )
    notes = []
    if lacking := [run for run in paths if run not in events]:
        notes.append(
            f"No events were found for {counted(len(lacking), 'run')}, left out of the tests: "
            f"{listing(lacking)}."
        )
    return events, notes


def _named_levels(settings: Settings) -> set[str]:
    return {
        type_key(level)
        for name, *levels in (*settings.contrast, *settings.by, *settings.where, *settings.pool)
        if heading(name) == heading(TRIAL_TYPE)
        for level in levels
    }


def _usable(
    events: Events,
    run: str,
    cleaning: pd.DataFrame,
    clock: Clock,
    named: set[str],
    notes: list[str],
) -> Events:
    """Check the trial types that are named, or all if none is. Others are passed over if faulty."""
    end = float(clock.starts(cleaning["volume"].iloc[-1] + 1))
    asked = [name for name in events.trial_types if not named or type_key(name) in named]
    if len(asked) > _MOST_CONDITIONS:
        raise InputError(
            f"{events.path} has {len(asked):,} trial types, and the limit is {_MOST_CONDITIONS}. "
            "Name two in --contrast, or give the trials of one condition one type."
        )
    kept = list(asked)
    others = [name for name in events.trial_types if name not in kept]
    for name in others if len(others) <= _MOST_CONDITIONS else []:
        try:
            events.of_types([name]).require_within(run, end)
            kept.append(name)
        except InputError as error:
            notes.append(f"{TRIAL_TYPE} {name} is passed over. {error}")
    used = events.of_types(kept)
    if kept:
        used.require_within(run, end)
    notes += used.notes
    return used


def _volumes_by_type(events: Events, cleaning: pd.DataFrame, clock: Clock) -> dict[str, Booleans]:
    """Give a volume the conditions that held one haemodynamic delay before its middle."""
    times = clock.starts(cleaning["volume"].to_numpy()) + clock.middle - HAEMODYNAMIC_DELAY
    return {trial_type: events.during(trial_type, times) for trial_type in events.trial_types}


def _measures(cleaning: pd.DataFrame, own: Booleans, tr: float) -> dict[str, Any]:
    """Return a segment's length and motion."""
    volumes = cleaning[own]
    censored = volumes["censored"].astype(bool)
    n_blocks = len(blocks(own))
    return {
        "kept_volumes": int((~censored).sum()),
        "n_blocks": n_blocks,
        "block_duration": own.sum() * tr / n_blocks if n_blocks else np.nan,
        MOTION: volumes.loc[volumes["volume"] > 0, DISPLACEMENT].astype(float).mean(),
        "censored_share": censored.mean(),
    }


def blocks(volumes: Booleans) -> list[slice]:
    """Return each unbroken stretch of a segment."""
    edges = np.flatnonzero(np.diff(volumes, prepend=False, append=False))
    return [slice(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]


def _require_asked_for(table: pd.DataFrame, is_short: pd.Series, settings: Settings) -> None:
    """Refuse conditions that are too short in every run, if they are named or there is no other."""
    always_short = is_short.groupby(table[TRIAL_TYPE]).all()
    named = _named_levels(settings)
    refused = [
        trial_type
        for trial_type in always_short.index[always_short]
        if type_key(trial_type) in named or is_short.all()
    ]
    if refused:
        raise InputError(
            f"{TRIAL_TYPE} {listing(refused)}: no run has {FEWEST_VOLUMES} volumes of it. "
            "Conditions are compared as blocks, so check the events' durations, in seconds."
        )


def _cautions(table: pd.DataFrame, volumes: dict[str, Booleans]) -> list[str]:
    """Name the conditions that the signal cannot tell apart."""
    notes = []
    durations = table.groupby(TRIAL_TYPE)["block_duration"].mean()
    if brief := list(durations.index[durations < _BRIEF_BLOCK]):
        notes.append(
            f"Blocks of {listing(brief)} last under {_BRIEF_BLOCK:g} s, so the haemodynamic "
            "response mixes them with their neighbours."
        )
    overlapping = set()
    for _, segments in table.groupby(WHOLE_RUN):
        masks = np.array([volumes[name] for name in segments.index])
        shares_volumes = masks[:, masks.sum(axis=0) > 1].any(axis=1)
        overlapping |= set(segments.loc[shares_volumes, TRIAL_TYPE])
    if overlapping:
        notes.append(
            f"Events of {listing(sorted(overlapping))} overlap. A volume counts for each "
            "condition that it falls in."
        )
    return notes
