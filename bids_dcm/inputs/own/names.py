"""The names of regions: from ``--region-names``, and as laboratories abbreviate an atlas's."""

import re
from collections import defaultdict
from pathlib import Path

import pandas as pd

from bids_dcm.errors import InputError
from bids_dcm.files.names import has_extension
from bids_dcm.files.numbers import decimal_marks
from bids_dcm.files.sheets import Sheet, read_sheet, tidy
from bids_dcm.inputs.own import matlab
from bids_dcm.inputs.regions import comparable, grouping_columns, require_distinct

_HEADINGS = ("name", "labelname", "regionname", "roiname", "label", "region", "roi", "parcel")
_SIDES = {"l": "l", "lh": "l", "left": "l", "r": "r", "rh": "r", "right": "r"}


def read_region_names(path: Path, notes: list[str]) -> list[str]:
    """Read names in the order of the series: a list, a table's column, or a MATLAB variable."""
    if path.suffix.casefold() == ".mat":
        names = [tidy(name) for name in matlab.read_texts(path)]
    else:
        sheet = read_sheet(path).without_empty_rows()
        notes += sheet.notes
        names = _names_in(sheet)
    require_distinct(names, path)
    return names


def read_region_table(path: Path, notes: list[str]) -> pd.DataFrame:
    """Read ``name``, and any ``network`` and ``hemisphere`` in columns beside it."""
    table = pd.DataFrame({"name": read_region_names(path, notes)})
    if has_extension(path, ".mat"):
        return table
    sheet = read_sheet(path).without_empty_rows()
    if len(sheet.rows) <= len(table):
        return table
    sheet = sheet.from_row(len(sheet.rows) - len(table) - 1)
    return table.join(grouping_columns(sheet, notes))


def _names_in(sheet: Sheet) -> list[str]:
    """Return the column under a heading such as "name", else the only row or column of text."""
    is_numbered = decimal_marks(sheet.rows[-1][0])
    if sheet.separator == " " and len(sheet.rows) > 1 and not is_numbered:
        sheet = Sheet(sheet.path, [[" ".join(row)] for row in sheet.rows], sheet.lines)
    for number, row in enumerate(sheet.rows[:-1]):
        headings = [comparable(cell).removesuffix("s") for cell in row]
        for column in (headings.index(heading) for heading in _HEADINGS if heading in headings):
            names = sheet.from_row(number).rectangular(pad=True).cells_below_header(column)
            if not all(map(decimal_marks, names)):
                return names
    if len(sheet.rows) == 1:
        return [cell for cell in sheet.rows[0] if cell]
    if sheet.separator == " ":
        return [" ".join(row[1:]) for row in sheet.rows]
    texts = [[cell for cell in row if cell and not decimal_marks(cell)] for row in sheet.rows]
    for number, cells in enumerate(texts):
        if len(cells) != 1:
            raise InputError(
                f"{sheet.where(number)} does not hold one name. Write one on each line, or head "
                "their column with 'name'."
            )
    return [cells[0] for cells in texts]


def spelt_out(names: list[str], regions: list[str]) -> list[str | None]:
    """Return the one region that each name abbreviates, or None: L Front Mid is Frontal_Mid_L."""
    by_outline = defaultdict(list)
    for region in regions:
        by_outline[_outline(region)].append(region)
    found: list[str | None] = []
    for name in names:
        words = _words(name)
        alike = by_outline[_outline(name)]
        same = [region for region in alike if _words(region) == words]
        fits = same or [r for r in alike if all(map(_abbreviates, words, _words(r)))]
        found.append(fits[0] if len(fits) == 1 else None)
    return found


def _all_words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def _words(name: str) -> list[str]:
    """The words of a name, without its side."""
    return [word for word in _all_words(name) if word not in _SIDES]


def _outline(name: str) -> tuple[str, ...]:
    """What an abbreviation keeps: the side, the numbers, and the first letter of each word."""
    side = "".join(_SIDES.get(word, "") for word in _all_words(name))
    return side, *(word[0] + re.sub(r"\D", "", word[1:]) for word in _words(name))


def _abbreviates(short: str, word: str) -> bool:
    """Whether ``short`` is ``word`` with letters left out."""
    letters = iter(word)
    return all(letter in letters for letter in short)
