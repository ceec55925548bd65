"""Tables as people save them, read into cells of text. Every user's table passes through here."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from bids_dcm.errors import InputError
from bids_dcm.files.disk import read_bytes
from bids_dcm.files.limits import LIMITS, require_within, too_large

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OLD_EXCEL_START = b"\xd0\xcf\x11\xe0"
_XLSX_START = b"PK\x03\x04"
_SEPARATORS = "\t;,| "  # in order of preference
# Byte-order mark, zero-width space, marks of writing direction, and DOS's end of file.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_DECLARED_SEPARATOR = re.compile(r'"?sep=(?P<separator>.)"?\s*')  # a first line that Excel obeys
_SPACE_OR_APOSTROPHE = re.compile(r"[\s']")
_QUOTED = re.compile(r'"[^"]*"')
FORMULA_START = re.compile(r"'*[=+\-@]")  # what a spreadsheet would compute, guarded or not
HEADER_WITHIN = 50  # rows from the top
_LINE = re.compile(r"([^\r\n]*)(?:\r\n?|\n)|([^\r\n]+)")
_WORD = re.compile(r"\w")
_SPACED_DECIMAL_COMMAS = re.compile(r"[+-]?\d+,[\deE+-]+( +[+-]?\d+(,[\deE+-]+)?)+")  # 1,5 2,25

Row = TypeVar("Row")


@dataclass(frozen=True)
class Sheet:
    """Rows of trimmed cells, without blank lines, with each row's line number in the file."""

    path: Path
    rows: list[list[str]]
    lines: list[int]
    separator: str | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def has_commas(self) -> bool:
        """Whether a cell below the first row holds a comma, which may be a decimal mark."""
        return any("," in "".join(row) for row in self.rows[1:])

    def where(self, row: int) -> str:
        """Name the file and line of a row, for a message."""
        return f"{self.path}, line {self.lines[row]}"

    def cells_below_header(self, column: int) -> list[str]:
        """Return a column without its heading."""
        return [row[column] for row in self.rows[1:]]

    def from_row(self, row: int) -> "Sheet":
        """Drop what stands above a row."""
        return replace(self, rows=self.rows[row:], lines=self.lines[row:])

    def without_empty_rows(self) -> "Sheet":
        """Drop the rows that hold only separators."""
        kept = [number for number, row in enumerate(self.rows) if any(row)]
        return replace(self, rows=[self.rows[n] for n in kept], lines=[self.lines[n] for n in kept])

    def under_header(self) -> "Sheet":
        """Start at the first row that is about as full as any: a title above it is shorter."""
        filled = [sum(map(bool, row)) for row in self.rows[:HEADER_WITHIN]]
        fullest = max(filled)
        needed = max(0.6 * fullest, min(2, fullest))
        for number, count in enumerate(filled):
            if count >= needed and not self.rows[number][0].startswith("# "):
                return self.from_row(number)
        return self

    def rectangular(self, *, pad: bool = False) -> "Sheet":
        """Give every row the header's width, and drop the columns that are wholly empty."""
        width = max(number for number, cell in enumerate(self.rows[0]) if cell) + 1
        for number, row in enumerate(self.rows):
            if any(row[width:]) or (len(row) < width and not pad):
                raise InputError(
                    f"{self.where(number)} has {len(row)} cells, and the header has {width}. The "
                    "file may be cut short, or a cell may hold the separator; save it again."
                )
        rows = [_with_width(row, width) for row in self.rows]
        used = [column for column in range(width) if any(row[column] for row in rows)]
        if len(used) < width:
            rows = [[row[column] for column in used] for row in rows]
        return replace(self, rows=rows)


def _with_width(row: list[str], width: int) -> list[str]:
    """Cut a row, or fill it up with empty cells."""
    return row[:width] + ["" for _ in range(width - len(row))]


def read_sheets(path: Path, *, rows_are: str = "rows") -> list[Sheet]:
    """Read a text table, or each sheet of an xlsx workbook that is not empty.

    Reading stops as soon as there are more rows than the limit named by ``rows_are``.
    """
    if path.exists():
        require_within(path, megabytes=path.stat().st_size / 1e6)
    content = read_bytes(path)
    if content.startswith(_OLD_EXCEL_START):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or .csv.")
    is_workbook = content.startswith(_XLSX_START)
    sheets = _workbook(path, content, rows_are) if is_workbook else [_text(path, content, rows_are)]
    sheets = [sheet for sheet in sheets if any(map(any, sheet.rows))]
    if not sheets:
        raise InputError(f"{path} is empty. Write it again.")
    return sheets


def read_sheet(path: Path, *, rows_are: str = "rows") -> Sheet:
    """Read a file that must hold one table."""
    sheet, *others = read_sheets(path, rows_are=rows_are)
    if others:
        raise InputError(f"{path} has {len(others) + 1} sheets. Save the right one as a TSV file.")
    return sheet


def tidy(cell: str) -> str:
    """Trim a cell, close up its spaces, and undo the apostrophe that guards against formulas."""
    cell = " ".join(cell.split())
    return cell[1:] if cell[:1] == "'" and FORMULA_START.match(cell) else cell


def decode(path: Path, content: bytes) -> tuple[str, tuple[str, ...]]:
    """Return the text, and a note if its encoding had to be assumed."""
    notes: tuple[str, ...] = ()
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        notes = (f"{path.name} is not UTF-8, and was read as Windows-1252. Check its accents.",)
    if "\0" in text:
        raise InputError(f"{path} is not text. Save it as a TSV, CSV or xlsx file.")
    if not text.isascii():
        text = text.translate(_INVISIBLE)
    return text, notes


def _encoding(content: bytes) -> str:
    """Tell the encoding by a byte-order mark, or by the zero bytes of UTF-16; else UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    if b"\0" in content[:4]:
        return "utf-16-be" if content[0] == 0 else "utf-16-le"
    return "utf-8"


def _within_limit(
    path: Path, rows: Iterable[Row], unit: str, is_filled: Callable[[Row], object]
) -> Iterator[Row]:
    """Pass rows on, until more of them are filled than the limit, a title and a header allow."""
    filled = 0
    for row in rows:
        filled += bool(is_filled(row))
        if filled > LIMITS[unit] + HEADER_WITHIN:
            raise too_large(path, unit, f"over {LIMITS[unit]:,}")
        yield row


def _text(path: Path, content: bytes, rows_are: str) -> Sheet:
    """Read a text table, whatever its encoding, line ends and separator."""
    text, notes = decode(path, content)
    every_line = (f"{line[1]}\n" if line[2] is None else line[2] for line in _LINE.finditer(text))
    lines = list(_within_limit(path, every_line, rows_are, _WORD.search))
    declared = _DECLARED_SEPARATOR.fullmatch(lines[0]) if lines else None
    separator = declared["separator"] if declared else _separator(lines[:200])
    require_within(path, cells=text.count(separator))
    if separator == " ":
        lines = [line.strip() + "\n" for line in lines]
    rows, numbers = _split(path, lines, separator)
    sheet = Sheet(path, rows, numbers, separator, notes)
    return sheet.from_row(1) if declared else sheet


def _split(path: Path, lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """Return the tidy cells of each line that is not blank, and the numbers of those lines."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = []
    numbers = []
    try:
        for row in reader:
            if reader.line_num == len(lines) and row and row[-1].count("\n") > 1:
                raise csv.Error("a quotation mark above this line is never closed")
            if len(row) > 1 or (row and row[0].strip()):
                needs_tidying = _SPACE_OR_APOSTROPHE.search("".join(row))
                rows.append([tidy(cell) for cell in row] if needs_tidying else row)
                numbers.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from error
    return rows, numbers


def _separator(lines: list[str]) -> str:
    """Return the first separator that stands in at least half of the lines, outside quotes."""
    bare = [_QUOTED.sub("x", line).strip(" \n") for line in lines if line.strip()]
    if 2 * sum(bool(_SPACED_DECIMAL_COMMAS.fullmatch(line)) for line in bare) > len(bare):
        return " "
    for separator in _SEPARATORS:
        if 2 * sum(separator in line for line in bare) >= max(len(bare), 1):
            return separator
    return "\t"


def _workbook(path: Path, content: bytes, rows_are: str) -> list[Sheet]:
    """Read every sheet of an xlsx file, with the stored results of its formulas."""
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        require_within(path, megabytes=unpacked / 1e6)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            tables = []
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                cells = sheet.iter_rows(values_only=True)
                tables.append(list(_within_limit(path, cells, rows_are, any)))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zip and XML readers through
        raise InputError(
            f"{path} is not a readable workbook ({error}). Save it as .csv."
        ) from error
    sheets = []
    for table in tables:
        rows = [_as_text(row) for row in table]
        sheets.append(Sheet(path, rows, lines=list(range(1, len(rows) + 1))))
    return sheets


def _as_text(values: Iterable[object]) -> list[str]:
    """Turn a workbook's row into tidy cells, of which there is at least one."""
    cells = ["" if value is None else tidy(str(value)) for value in values]
    return cells or [""]
