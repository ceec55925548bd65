"""Variables of people, sessions and runs, joined to the runs by their identifiers as text."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.errors import InputError
from bids_dcm.files.names import ACQUISITION, Name, loosely, stem
from bids_dcm.files.numbers import decimal_marks, is_missing, read_numbers
from bids_dcm.files.sheets import HEADER_WITHIN, Sheet, read_sheets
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
_SCAN_ENTITIES = set(ACQUISITION) - {"echo", "part"}  # a scan's echoes and parts share a row
# Files that a scans table lists beside a scan, under the same entities.
_BESIDE_A_SCAN = {"sbref", "boldref", "epi", "phase", "norf", "physio", "stim", "events", "beh"}
_CODE = re.compile(r"-9|-?(9{2,}|8{3,}|7{3,}|9{2,}[78])(\.9+)?")
_FAR = 1.5  # times the range of the other values


def plain_label(text: str) -> str:
    """A label without letter case, extra spaces, a final full stop, or Unicode's variant forms."""
    words = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    return re.sub(r"(?<=[^\W\d])\.$", "", words)  # only after a letter: "drug." becomes "drug"


def spelling_notes(name: str, labels: Iterable[str]) -> list[str]:
    """Name the labels of a variable that are typed differently, and are taken as one."""
    spellings: dict[str, set[str]] = {}
    for label in labels:
        spellings.setdefault(plain_label(label), set()).add(label)
    return [
        f"In {name}, {' and '.join(map(repr, sorted(same)))} are taken as one."
        for same in spellings.values()
        if len(same) > 1
    ]


def heading(name: str) -> str:
    """A column's name without letter case, spaces and joining marks."""
    return re.sub(r"[\s_\-]", "", plain_label(name))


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
        n_numbers = sum(1 for cell in cells if decimal_marks(cell))
        return n_numbers > len(cells) / 2


@dataclass(frozen=True)
class _Table:
    sheet: Sheet
    scans: list[dict[str, str]]  # each row's identifiers; none for a file that is no run


class Covariates:
    """The tables of a study. A later one overrides an earlier one's column of the same name."""

    def __init__(
        self,
        roots: list[Path],
        extra: Path | Sequence[Path] | None,
        scans: dict[str, dict[str, str]],
        *,
        missing: Sequence[str] = (),
        groups: dict[str, str] | None = None,
    ) -> None:
        """``scans`` holds each run's acquisition entities, and ``missing`` more ways to write n/a.

        ``groups`` gives runs a ``group``, if no table does.
        """
        self._roots = roots
        self._extra = [extra] if isinstance(extra, Path) else list(extra or ())
        self._scans = scans
        self._missing = {_code(text) for text in missing}
        self._groups = groups or {}
        self.notes: list[str] = []
        self.files: list[Path] = []  # from which a variable was read

    @cached_property
    def _layers(self) -> list[list[_Table]]:
        """The tables by kind, such as everyone's sessions tables, from the weakest kind up."""
        # Opened at the first look-up, so that a table which nothing needs cannot stop the work.
        layers = []
        for root in self._roots:
            for places in self._bids_places(root):
                layers.append(
                    [self._read(path, given) for path, given in places.items() if path.is_file()]
                )
        layers += [[self._read(path, given={})] for path in self._extra]
        return layers

    def _read(self, path: Path, given: dict[str, str]) -> _Table:
        """Read a table whose place in the data set may already say whom it describes."""
        sheet = _covariate_sheet(path, set() if given else set(self._labels["sub"]))
        header, *body = sheet.rows
        columns = {key: column for key, column in _identifiers(header).items() if key not in given}
        scans = []
        for cells in body:
            identifiers = {key: cells[column] for key, column in columns.items()}
            if "filename" in identifiers:
                scans.append(_scan_of_file(identifiers["filename"], given))
            else:
                scans.append(given | identifiers)
        if self._missing:
            body = [["" if _code(cell) in self._missing else cell for cell in row] for row in body]
        return _Table(replace(sheet, rows=[header, *body]), scans)

    @property
    def names(self) -> list[str]:
        """The columns of all tables."""
        names = []
        for layer in self._layers:
            for table in layer:
                names += [name for name in table.sheet.rows[0] if name]
        return list(dict.fromkeys(names))

    @property
    def value_names(self) -> list[str]:
        """The columns that do not say whom or which run a row is for."""
        spellings = {spelling for own in _IDENTIFIERS.values() for spelling in own.split()}
        keys = {
            name
            for layer in self._layers
            for table in layer
            for name, *cells in zip(*table.sheet.rows, strict=True)
            if cells == [scan.get("sub") for scan in table.scans]
        }
        return [name for name in self.names if heading(name) not in spellings and name not in keys]

    def variable(self, name: str) -> Variable | None:
        """Look a column up for every run; None if no table has it."""
        tables = self._tables_with(name)
        if not tables:
            if self._groups and heading(name) == "group":
                return Variable("group", pd.Series(self._groups, list(self._scans), object), None)
            return None
        text: dict[str, str] = {}
        numbers: dict[str, float] = {}
        problem = ""
        n_matched = 0
        for table in tables:
            column = _column(table.sheet, name) or 0
            rows = self._rows_of_runs(table, column, name)
            n_matched += len(rows)
            self.notes += table.sheet.notes
            cells = {run: table.sheet.rows[row][column] for run, row in rows.items()}
            text |= {run: cell for run, cell in cells.items() if not is_missing(cell)}
            try:
                numbers |= {run: _finite(table.sheet, row, column) for run, row in rows.items()}
            except InputError as error:
                problem = problem or str(error)
        if not n_matched:
            raise InputError(self._nothing_matches(tables[0], name))
        self.files += [table.sheet.path for table in tables if table.sheet.path not in self.files]
        if problem:
            self.notes += spelling_notes(name, text.values())
        else:
            self.notes += _codes_for_missing(name, numbers.values())
        runs = list(self._scans)
        values = None if problem else pd.Series(numbers, index=runs, dtype=float)
        return Variable(name, pd.Series(text, index=runs, dtype=object), values, problem)

    def _nothing_matches(self, table: _Table, name: str) -> str:
        rows = dict.fromkeys(" ".join(identifiers.values()) for identifiers in table.scans)
        return (
            f"{table.sheet.path} has {name}, but none of its rows matches a run. Its rows are for "
            f"{listing(rows, 3)}, and the runs are {listing(self._scans, 3)}. Give both the same "
            "identifiers."
        )

    def _tables_with(self, name: str) -> list[_Table]:
        """Return the tables of the last layer that has a column, and note what they override."""
        layers = []
        for layer in self._layers:
            tables = [table for table in layer if _column(table.sheet, name) is not None]
            if tables:
                layers.append(tables)
        if len(layers) > 1:
            *overridden, used = (layer[0].sheet.path for layer in layers)
            self.notes.append(f"{name} is taken from {used}, and not from {listing(overridden)}.")
        return layers[-1] if layers else []

    def _bids_places(self, root: Path) -> list[dict[Path, dict[str, str]]]:
        """Return, for each kind of BIDS table, its paths and the identifiers that each implies."""
        people: list[dict[str, str]] = []
        sessions: list[dict[str, str]] = []
        for scan in self._scans.values():
            people.append({"sub": scan["sub"]})
            sessions.append({key: scan[key] for key in ("sub", "ses") if key in scan})
        return [
            {root / "participants.tsv": {}},
            {root / "sessions.tsv": {}},
            {_table_path(root, owner, "sessions"): owner for owner in people},
            {_table_path(root, owner, "scans"): owner for owner in people + sessions},
        ]

    @cached_property
    def _labels(self) -> dict[str, frozenset[str]]:
        """The labels in use for each entity, with "" for runs that lack it."""
        scans = self._scans.values()
        return {key: frozenset(scan.get(key, "") for scan in scans) for key in ACQUISITION}

    @cached_property
    def _by_person(self) -> dict[str, list[str]]:
        runs: dict[str, list[str]] = {}
        for run, scan in self._scans.items():
            runs.setdefault(scan["sub"], []).append(run)
        return runs

    def _runs_described(self, sheet: Sheet, row: int, identifiers: dict[str, str]) -> list[str]:
        """Return the runs that have all of a row's identifiers."""
        wanted = {
            key: _label(key, text, self._labels[key], sheet, row)
            for key, text in identifiers.items()
        }
        runs = self._by_person.get(wanted.get("sub") or "", [])
        for key, label in wanted.items():
            runs = [run for run in runs if self._scans[run].get(key, "") == label]
        return runs

    def _rows_of_runs(self, table: _Table, column: int, name: str) -> dict[str, int]:
        """Match rows to runs, and report the rows that match none."""
        sheet = table.sheet
        rows: dict[str, int] = {}
        unmatched = []
        for row, identifiers in enumerate(table.scans, start=1):
            runs = self._runs_described(sheet, row, identifiers)
            if identifiers and not runs:
                unmatched.append(f"{sheet.lines[row]} ({' '.join(identifiers.values())})")
            for run in runs:
                earlier = rows.setdefault(run, row)
                if not _same_value(sheet.rows[earlier][column], sheet.rows[row][column]):
                    raise InputError(
                        f"{sheet.path}: lines {sheet.lines[earlier]} and {sheet.lines[row]} both "
                        f"describe {run}, with different {name}. Remove one, or add a session_id "
                        "or run column that tells them apart."
                    )
        if unmatched:
            self.notes.append(
                f"{sheet.path.name}: {counted(len(unmatched), 'row')} matched no analysed run, at "
                f"line {listing(unmatched)}."
            )
        return rows


def _table_path(root: Path, owner: dict[str, str], kind: str) -> Path:
    """Return a path such as ``sub-01/ses-pre/sub-01_ses-pre_scans.tsv``."""
    folders = [f"{key}-{label}" for key, label in owner.items()]
    return root.joinpath(*folders, f"{stem(owner)}_{kind}.tsv")


def _same_value(cell: str, other: str) -> bool:
    """Whether two cells differ at most in how they are typed, as 12 and 12.0 do."""
    if is_missing(cell) and is_missing(other):
        return True
    return loosely(plain_label(cell)) == loosely(plain_label(other))


def _finite(sheet: Sheet, row: int, column: int) -> float:
    value = float(read_numbers(sheet, [column], [row])[0, 0])
    if np.isinf(value):
        raise InputError(f"{sheet.where(row)}: a value is infinite. Write a number, or n/a.")
    return value


def _code(text: str) -> float | str:
    """Return what a cell is compared with ``--missing-values`` by: -9999.0 is -9999."""
    try:
        return float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return plain_label(text)


def _codes_for_missing(name: str, numbers: Iterable[float]) -> list[str]:
    """Warn of a value such as -9999 that lies far from all others."""
    values = {number for number in numbers if np.isfinite(number)}
    codes = sorted(value for value in values if _CODE.fullmatch(f"{value:.10g}"))
    others = values.difference(codes)
    if not others:
        return []
    reach = _FAR * (max(others) - min(others))
    far = " ".join(
        f"{c:.10g}" for c in codes if not min(others) - reach <= c <= max(others) + reach
    )
    if not far:
        return []
    return [
        f"{name} has the value {far}, far from its others, and that is taken as a number. If it "
        f"stands for no value, add --missing-values {far}."
    ]


def columns_named(header: list[str], name: str) -> list[int]:
    """Return the columns of exactly that name, or else those that :func:`heading` takes for it."""
    places = [n for n, cell in enumerate(header) if cell == name]
    return places or [n for n, cell in enumerate(header) if heading(cell) == heading(name)]


def _column(sheet: Sheet, name: str) -> int | None:
    """Find the one column of a name, if there is any."""
    places = columns_named(sheet.rows[0], name)
    if len(places) > 1:
        raise InputError(
            f"{sheet.path} has {len(places)} columns named {name!r}. Rename all but one."
        )
    return places[0] if places else None


def _label(key: str, text: str, known: frozenset[str], sheet: Sheet, row: int) -> str | None:
    """Find the label that a cell means, with or without its prefix, case and leading zeros."""
    # People number a lone run 1, where its file name has no such entity.
    is_lone = known == {""} and key in ("run", "acq", "dir")
    if is_missing(text) or (is_lone and loosely(text) == "1"):
        return ""
    bare = _without_prefix(key, text)
    if bare in known:
        return bare
    close = _by_loose_spelling(key, known).get(loosely(bare), [])
    if len(close) > 1:
        raise InputError(
            f"{sheet.where(row)}: {text!r} could be {listing(close)}. Write it in full."
        )
    return close[0] if close else None


@lru_cache(maxsize=16)
def _by_loose_spelling(key: str, known: frozenset[str]) -> dict[str, list[str]]:
    """Index the labels, or a table of thousands would compare every row with every label."""
    index: dict[str, list[str]] = {}
    for label in sorted(known - {""}):
        for spelling in {loosely(label), loosely(key + label)}:
            index.setdefault(spelling, []).append(label)
    return index


def _covariate_sheet(path: Path, people: set[str]) -> Sheet:
    """Return a file's one sheet that has a column of identifiers, from its header on.

    ``people`` are the study's labels, or none if the file's place says whose it is.
    """
    needed = {"sub", "filename"} if people else {"ses", "filename"}
    found = []
    for whole in read_sheets(path):
        sheet = whole.without_empty_rows()
        row = _header_row(sheet, needed)
        if row is not None:
            sheet = sheet.from_row(row).rectangular(pad=True)
            found.append(_keyed_by_labels(sheet, people) or sheet)
        elif keyed := _keyed_by_labels(sheet.under_header(), people):
            found.append(keyed)
    if len(found) != 1:
        column = "participant_id" if people else "filename or session_id"
        cause = f"has {len(found)} sheets of covariates" if found else f"has no {column} column"
        raise InputError(f"{path} {cause}. It needs one table, with a column named {column}.")
    return found[0]


def _keyed_by_labels(sheet: Sheet, people: set[str]) -> Sheet | None:
    """Take the one column that holds the people's labels as the key, if no usual one does."""
    header, *body = sheet.rows
    usual = _identifiers(header)
    known = {loosely(prefix + label) for label in people for prefix in ("", "sub")}

    def labels_in(column: int) -> set[str]:
        cells = (cell for row in body for cell in row[column : column + 1])
        return {loosely(_without_prefix("sub", cell)) for cell in cells} & known

    if not people or "filename" in usual or ("sub" in usual and labels_in(usual["sub"])):
        return None
    counts = {column: len(labels_in(column)) for column in range(len(header))}
    if "sub" in usual:  # only a prefix or a letter can then outweigh its name
        counts = {
            column: count
            for column, count in counts.items()
            if not any(cell.isdecimal() for row in body for cell in row[column : column + 1])
        }
    best = [column for column, count in counts.items() if count == max(counts.values())]
    if len(best) != 1 or 2 * counts[best[0]] <= min(len(people), len(body)):
        return None
    (key,) = best
    names = [f"{cell} (as given)" if heading(cell) == "participantid" else cell for cell in header]
    rows = [["participant_id", *names], *([*(row[key : key + 1] or [""]), *row] for row in body)]
    note = f"{sheet.path.name}: {header[key]} holds the people's labels, and is taken as the key."
    return replace(sheet, rows=rows, notes=(*sheet.notes, note)).rectangular(pad=True)


def _without_prefix(key: str, text: str) -> str:
    """Return "01" for "Sub_01"."""
    return re.sub(rf"^{key}[-_ ]", "", text, flags=re.IGNORECASE)


def _scan_of_file(cell: str, given: dict[str, str]) -> dict[str, str]:
    """Return the identifiers in a ``filename`` cell; none if it names a file that is no run."""
    filename = cell.replace("\\", "/").split("/")[-1]
    name = Name.parse(filename)
    if name is None:
        return given | {"sub": cell}
    is_beside = name.suffix.casefold() in _BESIDE_A_SCAN or name.entities.get("part") == "phase"
    if is_beside or "task" not in name.entities:
        return {}
    return given | {key: label for key, label in name.acquisition.items() if key in _SCAN_ENTITIES}


def _identifiers(header: list[str]) -> dict[str, int]:
    """Return the column of each kind of identifier that a header has."""
    headings = [heading(cell) for cell in header]
    columns = {}
    for key, spellings in _IDENTIFIERS.items():
        present = [spelling for spelling in spellings.split() if spelling in headings]
        if present:
            columns[key] = headings.index(present[0])
    return columns


def _header_row(sheet: Sheet, needed: set[str]) -> int | None:
    """Find the first row that names one of the ``needed`` identifiers."""
    for number, row in enumerate(sheet.rows[:HEADER_WITHIN]):
        if _identifiers(row).keys() & needed:
            return number
    return None
