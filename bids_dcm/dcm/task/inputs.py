"""From a table of events to inputs on a grid of time."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import InputError
from bids_dcm.prose import counted, listing

BINS_PER_VOLUME = 16
_MARGIN = 60.0  # s: how far an event may reach outside the run. No response lasts so long
_COLUMNS = ("onset", "duration", "trial_type")


class EventsError(InputError):
    """The events cannot be used, or do not belong to this run and model."""


def nearest_bin(seconds: ArrayLike, tr: float) -> Integers:
    """Return times as whole numbers of bins; halves round up."""
    return np.floor(np.asarray(seconds) * BINS_PER_VOLUME / tr + 0.5).astype(int)


def input_grid(
    events: pd.DataFrame,
    trial_types: Mapping[str, Sequence[str]],
    n_volumes: int,
    tr: float,
    *,
    centre: bool = False,
) -> pd.DataFrame:
    """Return (bins, inputs), indexed by time in s: an event's height while it lasts, else 0.

    The height is ``modulation``, or 1. An event fills at least one bin, and where two overlap the
    later holds. One of duration 0 is an impulse, whose area is its height; impulses add.
    The grid ends with the run, and starts before it if an event does.
    ``centre`` subtracts each input's mean over the run.
    """
    used = _used_events(events, trial_types)
    _require_within_run(used, n_volumes * tr)
    end = n_volumes * BINS_PER_VOLUME
    starts = nearest_bin(used["onset"], tr).clip(max=end - 1)
    stops = starts + nearest_bin(used["duration"], tr).clip(min=1)
    bins = np.arange(min(starts.min(), 0), end)
    heights = _heights(used)
    is_impulse = used["duration"].to_numpy() == 0
    columns = {}
    for name, types in trial_types.items():
        own = used["trial_type"].isin(types).to_numpy()
        levels = np.zeros(len(bins))
        for event in np.flatnonzero(own & ~is_impulse):
            levels[starts[event] - bins[0] : stops[event] - bins[0]] = heights[event]
        impulses = own & is_impulse
        np.add.at(levels, starts[impulses] - bins[0], heights[impulses] * BINS_PER_VOLUME / tr)
        columns[name] = levels
    time = pd.Index(bins * tr / BINS_PER_VOLUME, name="time")
    grid = pd.DataFrame(columns, index=time, dtype=float)
    return _centred(grid) if centre else grid


def _heights(events: pd.DataFrame) -> Floats:
    """Return each event's ``modulation``. A trial type that has none at all has the height 1."""
    if "modulation" not in events:
        return np.ones(len(events))
    given = events["modulation"].mask(events["modulation"].eq("n/a"))
    has_none = given.isna().groupby(events["trial_type"].to_numpy()).transform("all")
    heights = np.where(has_none, 1, pd.to_numeric(given, errors="coerce").to_numpy(float))
    if not np.isfinite(heights).all():
        onset = events["onset"].to_numpy()[~np.isfinite(heights)][0]
        raise EventsError(
            f"The event at {onset:g} s has no number as its modulation. Give its height, or remove "
            "it."
        )
    return heights


def _centred(grid: pd.DataFrame) -> pd.DataFrame:
    run = grid[grid.index >= 0]
    constant = run.columns[run.min() == run.max()]
    if len(constant):
        raise EventsError(
            f"The input {constant[0]!r} never changes during the run, so once centred it drives "
            "nothing. Check its events, or do not centre the inputs."
        )
    return grid - run.mean()


def _used_events(events: pd.DataFrame, trial_types: Mapping[str, Sequence[str]]) -> pd.DataFrame:
    """Return the events of the inputs' trial types, with onsets and durations as numbers."""
    if not isinstance(events, pd.DataFrame):
        raise EventsError(f"events must be a data frame with the columns {listing(_COLUMNS)}.")
    if events.empty:
        raise EventsError("There are no events. A task model needs at least one for each input.")
    missing = [column for column in _COLUMNS if column not in events]
    if missing:
        raise EventsError(
            f"The events lack the column {listing(missing)}; they have {listing(events.columns)}."
        )
    typed = events[events["trial_type"].notna()]
    types = typed["trial_type"].map(_type_name)
    wanted = [kind for kinds in trial_types.values() for kind in kinds]
    present = sorted(set(types))
    unknown = [kinds[0] for kinds in trial_types.values() if set(kinds).isdisjoint(present)]
    if unknown:
        raise EventsError(
            f"No event has the trial type {unknown[0]!r}. Those there are: {listing(present, 30)}. "
            "Correct the model's inputs."
        )
    used = typed.assign(trial_type=types)[types.isin(wanted)]
    # BIDS writes an unknown duration as n/a, which is taken as 0.
    durations = used["duration"].mask(used["duration"].isna() | used["duration"].eq("n/a"), 0)
    used = used.assign(
        onset=_seconds(used["onset"], least=-np.inf), duration=_seconds(durations, least=0)
    )
    return used.sort_values("onset", kind="stable")


def _type_name(value: object) -> str:
    """Name a trial type. Codes such as 1 are read as 1.0 from a column with gaps."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value)


def _seconds(column: pd.Series, least: float) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    wrong = ~np.isfinite(numbers) | (numbers < least)
    if wrong.any():
        raise EventsError(
            f"An event has the {column.name} {column[wrong].iloc[0]}. Give each {column.name} as a "
            "number of seconds; only an onset may be negative."
        )
    return numbers


def _require_within_run(events: pd.DataFrame, run: float) -> None:
    """Refuse events that do not fit a run of so many seconds. The last may be cut short."""
    onsets = events["onset"]
    last = onsets.max()
    if 10 * run < last < 1000 * (run + _MARGIN):
        raise EventsError(
            f"The last onset is {last:g}, and the run lasts {run:g} s. The onsets seem to be in "
            "milliseconds; give onsets and durations in seconds."
        )
    if last >= run:
        raise EventsError(
            f"The run's end is at {run:g} s, with {counted((onsets >= run).sum(), 'event')} past "
            f"it, the last at {last:g} s. Check the repetition time and that the events are this "
            "run's; if the scan was stopped early, remove those events."
        )
    if onsets.min() < -_MARGIN:
        raise EventsError(
            f"An event starts {-onsets.min():g} s before the first volume. Count onsets in seconds "
            f"from that volume, and remove events more than {_MARGIN:g} s before it."
        )
    longest = events.iloc[(onsets + events["duration"]).argmax()]
    if longest["onset"] + longest["duration"] > run + _MARGIN:
        raise EventsError(
            f"The event at {longest['onset']:g} s lasts {longest['duration']:g} s, far past the "
            f"run's end at {run:g} s. Give durations in seconds, not milliseconds."
        )
