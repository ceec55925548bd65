"""A run's events: finding its ``events.tsv``, reading it, and laying it on the volumes."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.arrays import Booleans, Floats
from bids_dcm.errors import InputError
from bids_dcm.files.names import Name
from bids_dcm.files.numbers import is_missing, read_numbers
from bids_dcm.files.sheets import Sheet, read_sheet
from bids_dcm.inputs.covariates import heading, plain_label, spelling_notes
from bids_dcm.prose import listing

TRIAL_TYPE = "trial_type"
_TIMES = ("onset", "duration")
_MILLISECONDS = 1000  # in a second


@dataclass(frozen=True)
class Events:
    """``table`` has ``onset`` and ``duration`` in s, and ``trial_type``, by line of the file.

    Time counts from the start of the first volume of the image, dummy scans included.
    """

    path: Path
    table: pd.DataFrame
    notes: tuple[str, ...] = ()

    @property
    def trial_types(self) -> list[str]:
        """In order of first appearance."""
        return list(self.table[TRIAL_TYPE].unique())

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


def read_events(path: Path) -> Events:
    """Read a table of events. Rows without a ``trial_type`` are passed over."""
    sheet = read_sheet(path).without_empty_rows().under_header().rectangular(pad=True)
    time_columns = [_column(sheet, name) for name in _TIMES]
    type_column = _column(sheet, TRIAL_TYPE)
    rows = [
        row for row in range(1, len(sheet.rows)) if not is_missing(sheet.rows[row][type_column])
    ]
    if not rows:
        raise InputError(f"{path} has no event with a {TRIAL_TYPE}. Give each event a row.")
    times = read_numbers(sheet, time_columns, rows)
    for row, (onset, duration) in zip(rows, times, strict=True):
        if not np.isfinite(onset) or np.isinf(duration) or duration < 0:
            raise InputError(
                f"{sheet.where(row)}: an event needs an onset, and a duration of 0 or more, in "
                "seconds. Mend the row, or remove it."
            )
    table = pd.DataFrame(times, [sheet.lines[row] for row in rows], _TIMES)
    labels = [sheet.rows[row][type_column] for row in rows]
    first_spelling = {plain_label(label): label for label in reversed(labels)}
    table[TRIAL_TYPE] = [first_spelling[plain_label(label)] for label in labels]
    notes = (*sheet.notes, *spelling_notes(TRIAL_TYPE, labels))
    if table["duration"].isna().any():
        notes += (f"{path.name}: events without a duration are taken to last no time.",)
    return Events(path, table.fillna({"duration": 0.0}), notes)


def _column(sheet: Sheet, name: str) -> int:
    header = sheet.rows[0]
    places = [place for place, cell in enumerate(header) if heading(cell) == heading(name)]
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
        if name and name.suffix == "events" and name.entities.items() <= scan.items():
            n_entities[path] = len(name.entities)
    best = [path for path, count in n_entities.items() if count == max(n_entities.values())]
    if len(best) > 1:
        raise InputError(f"{listing(best)} apply to the same run. Keep one, or rename them.")
    return best[0] if best else None
