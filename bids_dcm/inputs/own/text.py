"""Series in text, with names above the columns, before the rows, or nowhere."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from bids_dcm.arrays import Floats
from bids_dcm.errors import InputError
from bids_dcm.files.limits import require_within
from bids_dcm.files.numbers import decimal_marks, is_missing, read_numbers, without_text_columns
from bids_dcm.files.sheets import Sheet, read_sheet
from bids_dcm.inputs.pipelines import xcpd
from bids_dcm.prose import counted

# The headings of a first column that counts volumes.
_COUNTERS = {"", "time", "times", "t", "volume", "index", "frame", "tr", "timepoint", "unnamed: 0"}
_DEFAULT_PREFIXES = ("V", "Var", "X", "Column")  # as R, MATLAB and spreadsheets number columns
_MOST_VISUAL_AREAS = 8  # up to here, V1, V2 and so on may be names
_FEWEST_COUNTED = 5  # rows, in which even steps are no accident


@dataclass(frozen=True)
class Matrix:
    """Numbers as they lie in a file, and the labels of their columns and rows if they have any."""

    values: Floats
    header: list[str] | None = None
    row_names: list[str] | None = None

    @property
    def names_columns(self) -> bool:
        """Whether the header says more than a column's place."""
        return self.header is not None and not _only_counts(self.header, self.row_names is not None)


def read_text(path: Path, notes: list[str]) -> Matrix:
    """Read a table of series, whichever way round it is."""
    sheet = _from_first_row(read_sheet(path, rows_are="volumes"), notes)
    has_header = _has_header(sheet)
    if not has_header:
        places = [str(place) for place in range(1, _width(sheet) + 1)]
        sheet = replace(sheet, rows=[places, *sheet.rows], lines=[sheet.lines[0], *sheet.lines])
    row_names = _row_names(sheet)
    if row_names:
        header = sheet.rows[0][-(len(sheet.rows[1]) - 1) :]  # R leaves out the first cell
        sheet = replace(sheet, rows=[header, *(row[1:] for row in sheet.rows[1:])])
    names, values = _below_header(sheet, notes)
    if has_header:
        return Matrix(values, names, row_names)
    if values.shape[1] > 1 and _rises_evenly(values[:, 0]):
        notes.append("The first column rises in even steps, so it is passed over as a counter.")
        values = values[:, 1:]
    return Matrix(values, None, row_names)


def _from_first_row(sheet: Sheet, notes: list[str]) -> Sheet:
    """Drop comments, as AFNI and NumPy write them, and a title above the table."""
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
    if _only_counts(cells, any_prefix=False) or (rising and len(cells) >= _FEWEST_COUNTED):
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


def _only_counts(header: list[str], any_prefix: bool) -> bool:
    """Whether a header is 0, 1, 2 or 1, 2, 3, bare or behind a prefix that names nothing."""
    prefix = header[0].rstrip("0123456789")
    is_default = prefix in _DEFAULT_PREFIXES and len(header) > _MOST_VISUAL_AREAS
    if prefix and not (any_prefix or is_default):
        return False
    places = [name.removeprefix(prefix).lstrip("0") or "0" for name in header]
    return any(places == [str(start + n) for n in range(len(header))] for start in (0, 1))


def _rises_evenly(column: Floats) -> bool:
    if len(column) < _FEWEST_COUNTED or not np.isfinite(column).all():
        return False
    steps = np.diff(column)
    return bool(steps.min() > 0 and np.ptp(steps) <= 0.05 * steps.min())


def _below_header(sheet: Sheet, notes: list[str]) -> tuple[list[str], Floats]:
    """Return the headings and the numbers, without a row counter and columns of remarks."""
    sheet = _without_outer_blanks(sheet)
    require_within(sheet.path, volumes=len(sheet.rows) - 1)
    if len(sheet.rows) < 2:
        raise InputError(f"{sheet.path} has no rows below its header. Write it again.")
    sheet = without_text_columns(_with_heading_for_row_numbers(sheet).rectangular())
    notes += sheet.notes
    names = [xcpd.without_hash(name) for name in sheet.rows[0]]
    values = read_numbers(sheet, range(len(names)))
    steps = np.diff(values[:, 0])
    if len(names) > 1 and names[0].casefold() in _COUNTERS and len(steps) and (steps > 0).all():
        if np.ptp(steps) > 0.05 * steps.min():
            raise InputError(
                f"{sheet.path}: the first column counts volumes, and skips some. Put back the "
                "missing volumes as rows of n/a."
            )
        return names[1:], values[:, 1:]
    return names, values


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
