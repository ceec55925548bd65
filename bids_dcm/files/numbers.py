"""Numbers in a sheet's cells, with a decimal point or a decimal comma."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from bids_dcm.arrays import Floats
from bids_dcm.errors import InputError
from bids_dcm.files.sheets import Sheet
from bids_dcm.prose import listing

_MISSING = {"", "n/a", "na", "n.a.", "nan", "#n/a", "<na>", "null", ".", "-", "–", "—"}


def _number_pattern(*, decimal: str, thousands: str) -> re.Pattern[str]:
    """Match a number that is written with these marks, as 1,234.5 or -.5e3."""
    grouped = rf"[1-9]\d?\d?([{thousands} '’]\d\d\d)+"  # also 1 234 and 1'234
    with_whole_part = rf"(\d+|{grouped})([{decimal}]\d*)?"
    fraction_alone = rf"[{decimal}]\d+"
    exponent = r"[eE][+-]?\d+"
    return re.compile(rf"[+-]?({with_whole_part}|{fraction_alone})({exponent})?")


_FORMS = {
    ".": _number_pattern(decimal=".", thousands=","),
    ",": _number_pattern(decimal=",", thousands="."),
}


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or one of the usual ways to write "no value"."""
    return cell.casefold() in _MISSING


def decimal_marks(cell: str) -> list[str]:
    """The decimal marks under which a cell is a number: none, one or both."""
    return [mark for mark, form in _FORMS.items() if form.fullmatch(cell.replace("−", "-"))]


def read_numbers(sheet: Sheet, columns: Iterable[int], rows: Iterable[int] | None = None) -> Floats:
    """Read (rows, columns), by default all rows below the header; a missing value is NaN."""
    chosen = list(columns)
    body = list(range(1, len(sheet.rows)) if rows is None else rows)
    if sheet.separator != ";" and not sheet.has_commas:
        # No decimal commas, so try all cells at once. If that fails, go cell by cell.
        with suppress(ValueError):
            plain = [_for_numpy([sheet.rows[row][column] for column in chosen]) for row in body]
            return np.array(plain, dtype=float).reshape(len(body), len(chosen))
    in_use = cache(partial(_mark_in_use, sheet))
    values = [[_number(sheet, row, column, in_use) for column in chosen] for row in body]
    return np.array(values, dtype=float).reshape(len(body), len(chosen))


def _for_numpy(cells: list[str]) -> list[str]:
    """Write n/a as nan, and spoil underscores, with which NumPy would read 1_000 as a number."""
    line = "\t".join(cells)  # one replacement a row is faster than one a cell
    return line.replace("n/a", "nan").replace("_", "?").split("\t")


def without_text_columns(sheet: Sheet) -> Sheet:
    """Drop the columns that hold text and no number, such as remarks, and note that."""
    header = sheet.rows[0]
    text = [column for column in range(len(header)) if _is_text(sheet, column)]
    # With half or more of it text, this is no table of numbers, and reading it will say so.
    if not text or 2 * len(text) >= len(header):
        return sheet
    rows = [[cell for column, cell in enumerate(row) if column not in text] for row in sheet.rows]
    dropped = listing(header[column] for column in text)
    note = f"{sheet.path.name}: passed over {dropped}, with no numbers."
    return replace(sheet, rows=rows, notes=(*sheet.notes, note))


def _is_text(sheet: Sheet, column: int) -> bool:
    """Whether a column has values, and none of them is a number."""
    has_values = False
    for row in sheet.rows[1:]:
        cell = row[column]
        if is_missing(cell):
            continue
        if decimal_marks(cell) or "inf" in cell.casefold():
            return False
        has_values = True
    return has_values


def _mark_in_use(sheet: Sheet, column: int) -> str | None:
    """Return the decimal mark that a column shows, or else the whole sheet; None if in doubt."""
    shown = _marks_shown(sheet, [column]) or _marks_shown(sheet, range(len(sheet.rows[0])))
    if shown:
        return shown.pop() if len(shown) == 1 else None
    return None if sheet.separator == ";" else "."


def _marks_shown(sheet: Sheet, columns: Iterable[int]) -> set[str]:
    """Return the decimal marks of the cells that can be read in only one way."""
    shown = set()
    for column in columns:
        for cell in sheet.cells_below_header(column):
            marks = decimal_marks(cell)
            if len(marks) == 1:
                shown.add(marks[0])
    return shown


def _number(sheet: Sheet, row: int, column: int, in_use: Callable[[int], str | None]) -> float:
    """Read one cell. ``in_use`` gives a column's decimal mark, which settles a cell like 1,250."""
    cell = sheet.rows[row][column]
    if is_missing(cell):
        return np.nan
    if cell.casefold().lstrip("+-") in ("inf", "infinity"):
        return float(cell)
    marks = decimal_marks(cell)
    place = f"{sheet.where(row)}, column {sheet.rows[0][column]!r}"
    if not marks:
        raise InputError(f"{place}: {cell!r} is not a number. Write a plain number, or n/a.")
    if len(marks) == 2 and (written := set(cell) & set(".,")):
        if written != {in_use(column)}:
            raise InputError(
                f"{place}: {cell!r} may have three decimals, or be in the thousands. Save the file "
                "as xlsx, or with tabs, decimal points and no thousands separators."
            )
        marks = list(written)
    # Keep digits, exponent, signs and the decimal mark: what goes are the thousands separators.
    bare = re.sub(rf"[^\deE+\-{marks[0]}]", "", cell.replace("−", "-"))
    return float(bare.replace(",", "."))
