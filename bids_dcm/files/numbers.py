"""Numbers in a sheet's cells, with a decimal point or a decimal comma."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import chain

import numpy as np

from bids_dcm.arrays import Floats
from bids_dcm.errors import InputError
from bids_dcm.files.sheets import Sheet
from bids_dcm.prose import listing

_MISSING = {"", "n/a", "na", "n.a.", "nan", "#n/a", "<na>", "null", ".", "-", "–", "—"}
_FORM = r"[+-]?((\d+|[1-9]\d?\d?([GROUP '’]\d\d\d)+)([MARK]\d*)?|[MARK]\d+)([eE][+-]?\d+)?"
_FORMS = {m: re.compile(_FORM.replace("MARK", m).replace("GROUP", g)) for m, g in (".,", ",.")}


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or one of the usual ways to write "no value"."""
    return cell.casefold() in _MISSING


def decimal_marks(cell: str) -> list[str]:
    """The decimal marks under which a cell is a number: none, one or both."""
    return [mark for mark, form in _FORMS.items() if form.fullmatch(cell.replace("−", "-"))]


def read_numbers(sheet: Sheet, columns: Iterable[int], rows: Iterable[int] | None = None) -> Floats:
    """Read (rows, columns), by default all rows below the header; a missing value is NaN."""
    chosen, body = list(columns), list(range(1, len(sheet.rows)) if rows is None else rows)
    if sheet.separator != ";" and not sheet.has_commas:
        cells = [[sheet.rows[row][column] for column in chosen] for row in body]
        # Python alone reads 1_000 as a number.
        with suppress(ValueError):
            plain = [
                "\t".join(row).replace("n/a", "nan").replace("_", "?").split("\t") for row in cells
            ]
            return np.array(plain, dtype=float).reshape(len(body), len(chosen))
    in_use = cache(partial(_mark_in_use, sheet))
    values = [[_number(sheet, row, column, in_use) for column in chosen] for row in body]
    return np.array(values, dtype=float).reshape(len(body), len(chosen))


def without_text_columns(sheet: Sheet) -> Sheet:
    """Drop the columns that hold text and no number, such as remarks, and note that."""

    def is_text(column: int) -> bool:
        cells = (row[column] for row in sheet.rows[1:] if not is_missing(row[column]))
        first = next(cells, "0")
        return not any(
            decimal_marks(cell) or "inf" in cell.casefold() for cell in chain([first], cells)
        )

    text = [column for column in range(len(sheet.rows[0])) if is_text(column)]
    if not text or 2 * len(text) >= len(sheet.rows[0]):
        return sheet
    rows = [[cell for column, cell in enumerate(row) if column not in text] for row in sheet.rows]
    note = (
        f"{sheet.path.name}: passed over {listing(sheet.rows[0][c] for c in text)}, with no "
        "numbers."
    )
    return replace(sheet, rows=rows, notes=(*sheet.notes, note))


def _mark_in_use(sheet: Sheet, column: int) -> str | None:
    """The decimal mark of the cells that can be read in only one way: the column's, else all."""
    for columns in ([column], range(len(sheet.rows[0]))):
        marks = (decimal_marks(row[c]) for row in sheet.rows[1:] for c in columns)
        if shown := {found[0] for found in marks if len(found) == 1}:
            return shown.pop() if len(shown) == 1 else None
    return None if sheet.separator == ";" else "."


def _number(sheet: Sheet, row: int, column: int, in_use: Callable[[int], str | None]) -> float:
    cell = sheet.rows[row][column]
    if is_missing(cell) or cell.casefold().lstrip("+-") in ("inf", "infinity"):
        return np.nan if is_missing(cell) else float(cell)
    marks, place = decimal_marks(cell), f"{sheet.where(row)}, column {sheet.rows[0][column]!r}"
    if not marks:
        raise InputError(f"{place}: {cell!r} is not a number. Write a plain number, or n/a.")
    if len(marks) == 2 and (written := set(cell) & set(".,")):
        if written != {in_use(column)}:
            raise InputError(
                f"{place}: {cell!r} may have three decimals, or be in the thousands. Save the file "
                "as xlsx, or with tabs, decimal points and no thousands separators."
            )
        marks = list(written)
    return float(re.sub(rf"[^\deE+\-{marks[0]}]", "", cell.replace("−", "-")).replace(",", "."))
