"""Tables as people save them, read into cells of text. Every user's table passes through here."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from bids_dcm.errors import InputError
from bids_dcm.files.disk import read_bytes
from bids_dcm.files.limits import require_within

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = "\t;,|"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
FORMULA_START = re.compile(r"'*[=+\-@]")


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

    def from_row(self, row: int) -> "Sheet":
        """Drop what stands above a row."""
        return replace(self, rows=self.rows[row:], lines=self.lines[row:])

    def without_empty_rows(self) -> "Sheet":
        """Drop the rows that hold only separators."""
        kept = [number for number, row in enumerate(self.rows) if any(row)]
        return replace(self, rows=[self.rows[n] for n in kept], lines=[self.lines[n] for n in kept])

    def under_header(self) -> "Sheet":
        """Start at the first row that is about as full as any: a title above it is shorter."""
        filled = [sum(map(bool, row)) for row in self.rows[:50]]
        needed = max(0.6 * max(filled), min(2, max(filled)))
        rows = (n for n, count in enumerate(filled) if count >= needed)
        return self.from_row(next((n for n in rows if not self.rows[n][0].startswith("# ")), 0))

    def rectangular(self, *, pad: bool = False) -> "Sheet":
        """Give every row the header's width, and drop the columns that are wholly empty."""
        width = max(number for number, cell in enumerate(self.rows[0]) if cell) + 1
        for number, row in enumerate(self.rows):
            if any(row[width:]) or (len(row) < width and not pad):
                raise InputError(
                    f"{self.where(number)} has {len(row)} cells, and the header has {width}. The "
                    "file may be cut short, or a cell may hold the separator; save it again."
                )
        rows = [row[:width] + [""] * (width - len(row)) for row in self.rows]
        used = [column for column in range(width) if any(row[column] for row in rows)]
        return replace(
            self, rows=rows if len(used) == width else [[r[c] for c in used] for r in rows]
        )


def read_sheets(path: Path) -> list[Sheet]:
    """Read a text table, or each sheet of an xlsx workbook that is not empty."""
    if path.exists():
        require_within(path, megabytes=path.stat().st_size / 1e6)
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as .xlsx or .csv.")
    sheets = (
        _workbook(path, content) if content.startswith(b"PK\x03\x04") else [_text(path, content)]
    )
    sheets = [sheet for sheet in sheets if any(map(any, sheet.rows))]
    if not sheets:
        raise InputError(f"{path} is empty. Write it again.")
    return sheets


def read_sheet(path: Path) -> Sheet:
    """Read a file that must hold one table."""
    sheet, *others = read_sheets(path)
    if others:
        raise InputError(f"{path} has {len(others) + 1} sheets. Save the right one as a TSV file.")
    return sheet


def tidy(cell: str) -> str:
    """Trim a cell, close up its spaces, and undo the apostrophe that guards against formulas."""
    cell = " ".join(cell.split())
    return cell[1:] if cell[:1] == "'" and FORMULA_START.match(cell) else cell


def decode(path: Path, content: bytes) -> tuple[str, tuple[str, ...]]:
    """Return the text, and a note if its encoding had to be assumed."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:4]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    notes: tuple[str, ...] = ()
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
        notes = (f"{path.name} is not UTF-8, and was read as Windows-1252. Check its accents.",)
    if "\0" in text:
        raise InputError(f"{path} is not text. Save it as a TSV, CSV or xlsx file.")
    return (text if text.isascii() else text.translate(_INVISIBLE)), notes


def _text(path: Path, content: bytes) -> Sheet:
    text, notes = decode(path, content)
    lines = io.StringIO(text, newline=None).readlines()
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0]) if lines else None
    separator = declared[1] if declared else _separator(lines[:200])
    require_within(path, cells=text.count(separator))
    lines = [line.strip() + "\n" for line in lines] if separator == " " else lines
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, numbers = [], []
    try:
        for row in reader:
            if reader.line_num == len(lines) and row and row[-1].count("\n") > 1:
                raise csv.Error("a quotation mark above this line is never closed")
            if len(row) > 1 or (row and row[0].strip()):
                plain = not re.search(r"[\s']", "".join(row))
                rows.append(row if plain else [tidy(cell) for cell in row])
                numbers.append(reader.line_num)
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}. Check its quotes.") from error
    return Sheet(path, rows, numbers, separator, notes).from_row(int(bool(declared)))


def _separator(lines: list[str]) -> str:
    """The first that stands in at least half of the lines, outside quotes."""
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" \n") for line in lines if line.strip()]
    for separator in _SEPARATORS + " ":
        if 2 * sum(separator in line for line in bare) >= max(len(bare), 1):
            return separator
    return "\t"


def _workbook(path: Path, content: bytes) -> list[Sheet]:
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        require_within(path, megabytes=unpacked / 1e6)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            tables = []
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                tables.append(list(sheet.iter_rows(values_only=True)))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zip and XML readers through
        raise InputError(
            f"{path} is not a readable workbook ({error}). Save it as .csv."
        ) from error
    cells = [
        [["" if v is None else tidy(str(v)) for v in row] or [""] for row in t] for t in tables
    ]
    return [Sheet(path, rows, list(range(1, len(rows) + 1))) for rows in cells]
