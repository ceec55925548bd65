"""Variables of people, sessions and runs, joined to the runs by their identifiers as text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.errors import InputError
from bids_dcm.files.names import ACQUISITION, Name, loosely
from bids_dcm.files.numbers import decimal_marks, is_missing, read_numbers
from bids_dcm.files.sheets import Sheet, read_sheets
from bids_dcm.prose import counted, listing

# In order of preference: a table may have both participant_id and a subject_id of its own.
_IDENTIFIERS = {
    "sub": "participantid participant participantlabel subjectid subject subid sub subj id",
    "ses": "sessionid session sessionlabel ses",
    "task": "task taskid",
    "run": "run runid",
    "acq": "acq acquisition",
    "dir": "dir direction",
    "filename": "filename",
}


def heading(name: str) -> str:
    """A column's name without letter case, spaces and joining marks."""
    return re.sub(r"[\s_\-]", "", name.casefold())


@dataclass(frozen=True)
class Variable:
    """One column's value for each run, as text or None, and as a number where it is one.

    ``problem`` says why the column cannot be taken as numbers, if it cannot.
    """

    name: str
    text: pd.Series
    numbers: pd.Series | None
    problem: str = ""

    @property
    def looks_numeric(self) -> bool:
        """Whether it was probably meant to hold numbers."""
        cells = self.text.dropna()
        return bool(len(cells)) and 2 * sum(bool(decimal_marks(cell)) for cell in cells) > len(
            cells
        )


@dataclass(frozen=True)
class _Table:
    sheet: Sheet
    scans: list[dict[str, str]]  # each row's identifiers; none for an anatomical scan


class Covariates:
    """The tables of a study. A later one overrides an earlier one's column of the same name."""

    def __init__(
        self, roots: list[Path], extra: Path | None, scans: dict[str, dict[str, str]]
    ) -> None:
        """``scans`` holds each run's acquisition entities."""
        self._roots, self._extra, self._scans, self.notes = roots, extra, scans, list[str]()

    @cached_property
    def _layers(self) -> list[list[_Table]]:
        # Opened at the first look-up, so that a table which nothing needs cannot stop the work.
        layers = [list(layer) for root in self._roots for layer in self._bids_tables(root)]
        return layers + ([[_read(self._extra, {})]] if self._extra else [])

    @property
    def names(self) -> list[str]:
        """The columns of all tables."""
        tables = (table for layer in self._layers for table in layer)
        return list(dict.fromkeys(name for table in tables for name in table.sheet.rows[0] if name))

    def variable(self, name: str) -> Variable | None:
        """Look a column up for every run; None if no table has it."""
        layers = [
            [t for t in layer if _column(t.sheet, name) is not None] for layer in self._layers
        ]
        layers = [layer for layer in layers if layer]
        if not layers:
            return None
        if len(layers) > 1:
            paths = [layer[0].sheet.path for layer in layers]
            self.notes.append(
                f"{name} is taken from {paths[-1]}, and not from {listing(paths[:-1])}."
            )
        text, numbers, problem = dict[str, str](), dict[str, float](), ""
        for table in layers[-1]:
            column, rows = _column(table.sheet, name) or 0, self._rows_of_runs(table, name)
            self.notes += table.sheet.notes
            cells = {run: table.sheet.rows[row][column] for run, row in rows.items()}
            text |= {run: cell for run, cell in cells.items() if not is_missing(cell)}
            try:
                numbers |= {run: _finite(table.sheet, row, column) for run, row in rows.items()}
            except InputError as error:
                problem = problem or str(error)
        values = None if problem else pd.Series(numbers, list(self._scans), float)
        return Variable(name, pd.Series(text, list(self._scans), object), values, problem)

    def _bids_tables(self, root: Path) -> Iterator[Iterator[_Table]]:
        def tables(places: dict[Path, dict[str, str]]) -> Iterator[_Table]:
            return (_read(path, given) for path, given in places.items() if path.is_file())

        people = [{"sub": scan["sub"]} for scan in self._scans.values()]
        sessions: list[dict[str, str]] = [
            {k: scan[k] for k in ("sub", "ses") if k in scan} for scan in self._scans.values()
        ]
        yield tables({root / "participants.tsv": {}})
        yield tables({root / "sessions.tsv": {}})
        for kind, levels in (("sessions", people), ("scans", people + sessions)):
            parts = [
                ([f"{key}-{label}" for key, label in level.items()], level) for level in levels
            ]
            yield tables(
                {root.joinpath(*p, "_".join([*p, f"{kind}.tsv"])): level for p, level in parts}
            )

    @cached_property
    def _labels(self) -> dict[str, set[str]]:
        return {key: {scan.get(key, "") for scan in self._scans.values()} for key in ACQUISITION}

    @cached_property
    def _by_person(self) -> dict[str, list[str]]:
        runs: dict[str, list[str]] = {}
        for run, scan in self._scans.items():
            runs.setdefault(scan["sub"], []).append(run)
        return runs

    def _rows_of_runs(self, table: _Table, name: str) -> dict[str, int]:
        """Match rows to runs, and report the rows that match none."""
        sheet, column = table.sheet, _column(table.sheet, name) or 0
        labels, by_person = self._labels, self._by_person
        rows, unmatched = dict[str, int](), list[str]()
        for row, given in enumerate(table.scans, 1):
            wanted = {
                key: _label(key, text, labels[key], sheet, row) for key, text in given.items()
            }
            candidates = by_person.get(wanted.get("sub") or "", [])
            runs = [
                r
                for r in candidates
                if all(self._scans[r].get(k, "") == v for k, v in wanted.items())
            ]
            unmatched += (
                [] if runs or not given else [f"{sheet.lines[row]} ({' '.join(given.values())})"]
            )
            for run in runs:
                earlier = rows.setdefault(run, row)
                if sheet.rows[earlier][column] != sheet.rows[row][column]:
                    raise InputError(
                        f"{sheet.path}: lines {sheet.lines[earlier]} and {sheet.lines[row]} both "
                        f"describe {run}, with different {name}. Remove one, or add a session_id "
                        "or run column that tells them apart."
                    )
        if unmatched:
            self.notes.append(
                f"{sheet.path.name}: {counted(len(unmatched), 'row')} matched no analysed run, at "
                f"line {listing(unmatched, len(unmatched))}."
            )
        return rows


def _finite(sheet: Sheet, row: int, column: int) -> float:
    value = float(read_numbers(sheet, [column], [row])[0, 0])
    if np.isinf(value):
        raise InputError(f"{sheet.where(row)}: a value is infinite. Write a number, or n/a.")
    return value


def _column(sheet: Sheet, name: str) -> int | None:
    header = sheet.rows[0]
    places = [n for n, cell in enumerate(header) if cell == name]
    places = places or [n for n, cell in enumerate(header) if heading(cell) == heading(name)]
    if len(places) > 1:
        raise InputError(
            f"{sheet.path} has {len(places)} columns named {name!r}. Rename all but one."
        )
    return places[0] if places else None


def _label(key: str, text: str, known: set[str], sheet: Sheet, row: int) -> str | None:
    """Find the label that a cell means, with or without its prefix, case and leading zeros."""
    if is_missing(text) or (
        known == {""} and key in ("run", "acq", "dir") and loosely(text) == "1"
    ):
        return ""
    bare = re.sub(rf"^{key}[-_ ]", "", text, flags=re.IGNORECASE)
    if bare in known:
        return bare
    close = sorted(k for k in known if k and loosely(bare) in (loosely(k), loosely(key + k)))
    if len(close) > 1:
        raise InputError(
            f"{sheet.where(row)}: {text!r} could be {listing(close)}. Write it in full."
        )
    return close[0] if close else None


def _read(path: Path, given: dict[str, str]) -> _Table:
    """Read a table whose place in the data set may already say whom it describes."""
    needed = ("ses", "filename") if given else ("sub", "filename")
    found = [
        sheet.from_row(row).rectangular(pad=True)
        for sheet in (sheet.without_empty_rows() for sheet in read_sheets(path))
        if (row := _header_row(sheet, needed)) is not None
    ]
    if len(found) != 1:
        column = "filename or session_id" if given else "participant_id"
        cause = f"has {len(found)} sheets of covariates" if found else f"has no {column} column"
        raise InputError(f"{path} {cause}. It needs one table, with a column named {column}.")
    sheet = found[0]
    columns = {k: c for k, c in _identifiers(sheet.rows[0]).items() if k not in given}
    scans: list[dict[str, str]] = []
    for cells in sheet.rows[1:]:
        scan = {key: cells[column] for key, column in columns.items()}
        if "filename" in scan:
            name = Name.parse(re.split(r"[/\\]", scan["filename"])[-1])
            is_run = name is not None and "task" in name.entities
            named = (
                {k: v for k, v in name.acquisition.items() if k in ACQUISITION[:-2]} if name else {}
            )
            scan = named if is_run else {"sub": scan["filename"]}
            if name is not None and not is_run:
                scans.append({})
                continue
        scans.append(given | scan)
    return _Table(sheet, scans)


def _identifiers(header: list[str]) -> dict[str, int]:
    headings = [heading(cell) for cell in header]
    places = {
        k: [headings.index(w) for w in ws.split() if w in headings]
        for k, ws in _IDENTIFIERS.items()
    }
    return {key: found[0] for key, found in places.items() if found}


def _header_row(sheet: Sheet, needed: tuple[str, ...]) -> int | None:
    rows = (n for n, row in enumerate(sheet.rows[:50]) if _identifiers(row).keys() & set(needed))
    return next(rows, None)
