"""A run's events: finding its ``events.tsv``, reading it, and laying it on the volumes."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.arrays import Booleans, Floats
from bids_dcm.errors import InputError
from bids_dcm.files.names import Name
from bids_dcm.files.numbers import is_missing, read_numbers
from bids_dcm.files.sheets import Sheet, read_sheet
from bids_dcm.inputs.covariates import columns_named, heading, plain_label, spelling_notes
from bids_dcm.prose import listing

TRIAL_TYPE = "trial_type"
HEIGHT = "modulation"
_TIMES = ("onset", "duration")
_A_TYPE_OF_ITS_OWN = "null"  # null events are the baseline of many designs
_MILLISECONDS = 1000  # in a second


@dataclass(frozen=True)
class Events:
    """``table`` has ``onset`` and ``duration`` in s, and ``trial_type``, by line of the file.

    It has ``modulation``, each event's height, if the file does. ``faults`` says what is wrong with
    the rows of some trial types, which matters only to those who use them.

    Time counts from the start of the first volume of the image, dummy scans included.
    """

    path: Path
    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    faults: dict[str, str] = field(default_factory=dict)

    @property
    def trial_types(self) -> list[str]:
        """In order of first appearance."""
        return list(self.table[TRIAL_TYPE].unique())

    def of_types(self, trial_types: Collection[str]) -> "Events":
        """Keep some trial types, and refuse them if one of their rows is faulty."""
        for trial_type, fault in self.faults.items():
            if trial_type in trial_types:
                raise InputError(fault)
        table = self.table[self.table[TRIAL_TYPE].isin(trial_types)]
        notes = self.notes
        if table["duration"].isna().any():
            notes += (f"{self.path.name}: events without a duration are taken to last no time.",)
        return Events(self.path, table.fillna({"duration": 0.0}), notes)

    def during(self, trial_type: str, times: Floats) -> Booleans:
        """Return whether each of ``times`` (s) falls within an event of one type."""
        events = self.table[self.table[TRIAL_TYPE] == trial_type]
        onsets = events["onset"].to_numpy()
        ends = onsets + events["duration"].to_numpy()
        return ((onsets <= times[:, None]) & (times[:, None] < ends)).any(axis=1)

    def require_within(self, run: str, seconds: float) -> None:
        """Refuse events that cannot be those of a run of this length. The last may outlast it."""
        for column, limit, verb in (
            ("onset", seconds, "starts at"),
            ("duration", 2 * seconds, "lasts"),
        ):
            line = self.table[column].idxmax()
            largest = self.table.loc[line, column]
            if largest <= limit:
                continue
            remedy = "Check that the events are this run's, in seconds, and its repetition time."
            if 10 * seconds < largest <= _MILLISECONDS * limit:
                remedy = f"The {column}s seem to be in milliseconds. Write them in seconds."
            raise InputError(
                f"{self.path}, line {line}: an event {verb} {largest:g} s, and {run} ends at "
                f"{seconds:g} s. {remedy}"
            )


def type_key(label: str) -> str:
    """Return what a trial type is compared by. The code 1 is 1.0 in a column with gaps."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", plain_label(label))


def read_events(path: Path, type_column: str = TRIAL_TYPE) -> Events:
    """Read a table of events, for :meth:`Events.of_types`. Rows without a type are passed over."""
    sheet = read_sheet(path).without_empty_rows().under_header().rectangular(pad=True)
    time_columns = [_column(sheet, name) for name in _TIMES]
    cells = sheet.cells_below_header(_column(sheet, type_column))
    labels = {
        row: cell
        for row, cell in enumerate(cells, 1)
        if not is_missing(cell) or cell.casefold() == _A_TYPE_OF_ITS_OWN
    }
    if not labels:
        raise InputError(f"{path} has no event with a {type_column}. Give each event a row.")
    first_spelling = {type_key(label): label for label in reversed(labels.values())}
    types = {row: first_spelling[type_key(label)] for row, label in labels.items()}

    faults: dict[str, str] = {}
    times = []
    for row, trial_type in types.items():
        try:
            times.append(_times(sheet, time_columns, row))
        except InputError as error:
            faults.setdefault(trial_type, str(error))
            times.append(np.full(len(_TIMES), np.nan))
    table = pd.DataFrame(times, [sheet.lines[row] for row in types], _TIMES)
    table[TRIAL_TYPE] = list(types.values())
    notes = [*sheet.notes, *spelling_notes(TRIAL_TYPE, labels.values())]
    if any(heading(cell) == HEIGHT for cell in sheet.rows[0]):
        try:
            table[HEIGHT] = read_numbers(sheet, [_column(sheet, HEIGHT)], types)[:, 0]
        except InputError as error:
            notes.append(f"The events' heights are not used. {error}")
    return Events(path, table, tuple(notes), faults)


def _times(sheet: Sheet, columns: list[int], row: int) -> Floats:
    onset, duration = times = read_numbers(sheet, columns, [row])[0]
    if not np.isfinite(onset) or np.isinf(duration) or duration < 0:
        raise InputError(
            f"{sheet.where(row)}: an event needs an onset, and a duration of 0 or more, in "
            "seconds. Mend the row, or remove it."
        )
    return times


def _column(sheet: Sheet, name: str) -> int:
    header = sheet.rows[0]
    places = columns_named(header, name)
    if len(places) != 1:
        raise InputError(
            f"{sheet.path} needs one column named {name}, and has: {listing(header)}. A table of "
            f"events has the columns onset, duration and {TRIAL_TYPE}."
        )
    return places[0]


def find_events(roots: list[Path], scan: Mapping[str, str]) -> Path | None:
    """Return a scan's events by BIDS inheritance, from the first of ``roots`` that has any."""
    folders = [*(f"{key}-{scan[key]}" for key in ("sub", "ses") if key in scan), "func"]
    for root in roots:
        for depth in range(len(folders), -1, -1):
            if found := _most_specific(root.joinpath(*folders[:depth]), scan):
                return found
    return None


def _most_specific(folder: Path, scan: Mapping[str, str]) -> Path | None:
    """Return the table of events in a folder that names most of a scan's entities, and no other."""
    n_entities = {}
    for path in sorted(folder.glob("*events.tsv")):
        name = Name.parse(path.name)
        if name and name.suffix == "events" and name.applies_to(scan):
            n_entities[path] = len(name.entities)
    best = [path for path, count in n_entities.items() if count == max(n_entities.values())]
    if len(best) > 1:
        raise InputError(f"{listing(best)} apply to the same run. Keep one, or rename them.")
    return best[0] if best else None
