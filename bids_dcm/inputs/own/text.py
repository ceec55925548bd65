"""Series in text, with names above the columns, before the rows, or nowhere."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from bids_dcm.arrays import Floats
from bids_dcm.errors import InputError
from bids_dcm.files.limits import require_within
from bids_dcm.files.numbers import decimal_marks, is_missing, read_numbers, without_text_columns
from bids_dcm.files.sheets import Sheet, read_sheet
from bids_dcm.inputs.own.matrix import Matrix, only_counts
from bids_dcm.inputs.pipelines import xcpd
from bids_dcm.prose import counted

_GAPS = {"", "n/a", "na", "nan", "#n/a", "<na>", "null"}
_FEWEST_COUNTED = 5  # rows, in which even steps are no accident


def read_text(path: Path, notes: list[str]) -> Matrix:
    """Read a table of series, whichever way round it is."""
    sheet = _from_first_row(read_sheet(path, rows_are="volumes"), notes)
    has_header = _has_header(sheet)
    if not has_header:
        places = [str(place) for place in range(1, _width(sheet) + 1)]
        sheet = replace(sheet, rows=[places, *sheet.rows], lines=[sheet.lines[0], *sheet.lines])
    else:
        sheet = _without_units(sheet, notes)
    row_names = _row_names(sheet)
    if row_names:
        header = sheet.rows[0][-(len(sheet.rows[1]) - 1) :]  # R leaves out the first cell
        sheet = replace(sheet, rows=[header, *(row[1:] for row in sheet.rows[1:])])
    names, values = _below_header(sheet, notes)
    return Matrix(values, names if has_header else None, row_names)


def _without_units(sheet: Sheet, notes: list[str]) -> Sheet:
    """Drop a row of dashes or units under the header, unless censored volumes look the same."""
    if len(sheet.rows) < 3:
        return sheet
    header, first, *later = sheet.rows
    is_words = not any(map(decimal_marks, first)) and not {c.casefold() for c in first} <= _GAPS
    if not is_words or first in later or not any(map(decimal_marks, later[0])):
        return sheet
    if _row_names(sheet) and any(map(str.isalpha, first[0])) and set(first[1:]) <= _GAPS:
        return sheet  # a region without values
    notes.append(f"Passed over line {sheet.lines[1]}, under the header, which has no numbers.")
    return replace(sheet, rows=[header, *later], lines=[sheet.lines[0], *sheet.lines[2:]])


def _from_first_row(sheet: Sheet, notes: list[str]) -> Sheet:
    """Drop comments, as AFNI and NumPy write them, and a title above the table."""
    if any(sheet.rows[0]) and all(
        re.fullmatch(r"(#\d+)?", cell) for cell in sheet.rows[0]
    ):  # an atlas's codes
        sheet = replace(sheet, rows=[[cell[1:] for cell in sheet.rows[0]], *sheet.rows[1:]])
    kept = [number for number, row in enumerate(sheet.rows) if not _is_comment(row, sheet)]
    if 0 < len(kept) < len(sheet.rows):
        notes.append(f"Passed over {counted(len(sheet.rows) - len(kept), 'line')} of comments.")
        rows = [sheet.rows[number] for number in kept]
        sheet = replace(sheet, rows=rows, lines=[sheet.lines[number] for number in kept])
    filled = [number for number, row in enumerate(sheet.rows) if any(row)]
    if not filled:
        raise InputError(f"{sheet.path} has only comments. Write it again.")
    first = sheet.rows[filled[0]]
    if all(map(_is_value, first)) and len(first) == len(sheet.rows[filled[-1]]):
        return sheet.from_row(filled[0])  # however many of its cells are empty
    return sheet.under_header()


def _is_comment(row: list[str], sheet: Sheet) -> bool:
    """Whether a row starts with #, and is neither a missing value nor a header like ``#,a,b``."""
    if not row[0].startswith("#") or _is_error_or_missing(row[0]):
        return False
    return sheet.separator == " " or row[0].startswith("# ") or len(row) == 1


def _is_error_or_missing(cell: str) -> bool:
    return is_missing(cell) or re.fullmatch(r"#[A-Z/0]+[!?]|#{3,}", cell) is not None


def _is_value(cell: str) -> bool:
    return is_missing(cell) or bool(decimal_marks(cell)) or cell.casefold().lstrip("+-") == "inf"


def _width(sheet: Sheet) -> int:
    """The number of cells in the first row, less empty ones at its end that no row fills."""
    width = len(sheet.rows[0])
    while width > 1 and not any(any(row[width - 1 : width]) for row in sheet.rows):
        width -= 1
    return width


def _has_header(sheet: Sheet) -> bool:
    """Whether the first row labels the columns: by names, by their places or by atlas indices."""
    top = sheet.rows[0]
    starts_with_names = len(top) > 2 and _row_names(sheet) is not None
    cells = [cell for cell in (top[1:] if starts_with_names else top) if cell]
    if not all(map(_is_value, cells)):
        return not _is_damaged_volume(cells)
    if len(cells) < 2 or not all(cell.isdecimal() for cell in cells):
        return False
    rising = all(int(a) < int(b) for a, b in pairwise(cells))
    if only_counts(cells, any_prefix=False) or (rising and len(cells) >= _FEWEST_COUNTED):
        return True
    below = [cell for row in sheet.rows[1:] for cell in row[1:] if not is_missing(cell)]
    whole_below = all(cell.lstrip("-").isdecimal() for cell in below)
    return len(set(cells)) == len(cells) and not whole_below


def _is_damaged_volume(cells: list[str]) -> bool:
    """Whether a row with some text holds measurements, whose text is then refused as a number."""
    if all(_is_value(cell) or _is_error_or_missing(cell) for cell in cells):
        return True
    measured = [cell for cell in cells if decimal_marks(cell) and not cell.isdecimal()]
    return len(measured) > len(cells) / 2


def _row_names(sheet: Sheet) -> list[str] | None:
    """Return the first column if it holds a different text in every row below the first."""
    body = [row for row in sheet.rows[1:] if any(row)]
    if len(body) < 2 or len(body[0]) < 3 or any(_is_value(row[0]) for row in body):
        return None
    names = [row[0] for row in body]
    return names if len(set(names)) == len(names) else None


def _below_header(sheet: Sheet, notes: list[str]) -> tuple[list[str], Floats]:
    """Return the headings and the numbers, without columns of remarks."""
    sheet = _without_outer_blanks(sheet)
    require_within(sheet.path, volumes=len(sheet.rows) - 1)
    if len(sheet.rows) < 2:
        raise InputError(f"{sheet.path} has no rows below its header. Write it again.")
    sheet = without_text_columns(_with_heading_for_row_numbers(sheet).rectangular())
    notes += sheet.notes
    names = [xcpd.without_hash(name) for name in sheet.rows[0]]
    return names, read_numbers(sheet, range(len(names)))


def _with_heading_for_row_numbers(sheet: Sheet) -> Sheet:
    """Add the header's first cell, which R leaves out above its row numbers."""
    header, *body = sheet.rows
    numbered = all(row[0] == str(number) for number, row in enumerate(body, start=1))
    if numbered and len(body[0]) == len(header) + 1:
        return replace(sheet, rows=[["", *header], *body])
    return sheet


def _without_outer_blanks(sheet: Sheet) -> Sheet:
    """Drop empty rows before and after the volumes, and refuse one among them."""
    filled = [number for number, row in enumerate(sheet.rows) if any(row)]
    volumes = filled[1:]
    gaps = [row + 1 for row, next_row in pairwise(volumes) if next_row > row + 1]
    if gaps:
        raise InputError(
            f"{sheet.where(gaps[0])} is an empty row. If it is a censored volume, fill it with "
            "n/a; otherwise delete it."
        )
    return sheet.without_empty_rows()
