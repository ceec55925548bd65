"""Our own tables: BIDS TSV, with a sidecar that describes every column."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.derivatives.glossary import Glossary, entry, read_glossary
from bids_dcm.files.sheets import FORMULA_START, tidy

_NUMBER = "%.10g"
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Table:
    """A data frame to be written without its index.

    ``metadata`` goes into the sidecar. ``wide`` describes the columns that are named after regions
    or frequencies. ``columns`` describes those that mean here what they do not mean elsewhere.
    A table that is too long to hold has its first rows in ``frame`` and the others in ``rest``,
    which are made as they are written, once.
    """

    frame: pd.DataFrame
    description: str
    metadata: dict[str, Any] = field(default_factory=dict)
    wide: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    rest: Iterator[pd.DataFrame] | None = None

    @classmethod
    def in_parts(cls, parts: Iterator[pd.DataFrame], description: str, **about: Any) -> "Table":
        """Return the table of one or more frames with the same columns."""
        return cls(next(parts), description, rest=parts, **about)

    def later_rows(self) -> Iterator[bytes]:
        """Encode what follows ``tsv()`` in the file."""
        for part in self.rest or ():
            yield Table(part, self.description).tsv(header=False)

    def tsv(self, *, header: bool = True) -> bytes:
        """Encode ``frame``. Text that a spreadsheet would run gets a leading apostrophe."""
        buffer = io.StringIO()
        writer = csv.writer(buffer, delimiter="\t", lineterminator="\n")
        if header:
            writer.writerow(_guarded(str(name)) for name in self.frame.columns)
        if all(kind.kind == "f" for kind in self.frame.dtypes):
            line = "\t".join([_NUMBER] * self.frame.shape[1]) + "\n"
            lines = "".join(line % tuple(row) for row in self.frame.to_numpy().tolist())
            buffer.write(lines.replace("nan", "n/a"))
        else:
            columns = [_cells(column) for _, column in self.frame.items()]
            writer.writerows(zip(*columns, strict=True))
        return buffer.getvalue().encode()

    def sidecar(self, glossary: Glossary | None = None) -> dict[str, Any]:
        """Describe the table, and each column under ``Columns``.

        ``glossary`` is that of the analysis, and adds to the columns that all share.
        """
        known = read_glossary(__package__) | (glossary or {})
        columns = {}
        for name, column in self.frame.items():
            if name in self.columns:
                columns[name] = entry(self.columns[name])
            elif self.wide is None or column.dtype.kind != "f":
                columns[name] = dict(known[str(name)])
            if column.dtype == object or isinstance(column.dtype, pd.StringDtype):
                columns[name]["Format"] = "string"

        sidecar = {"Description": self.description, **self.metadata, "Columns": columns}
        if self.wide is not None:
            sidecar["OtherColumns"] = self.wide
        return sidecar


def read_table(
    path: Path, sidecar: dict[str, Any], where: dict[str, int] | None = None, columns: str = ""
) -> pd.DataFrame:
    """Read a table that we wrote. Labels such as 01 stay text.

    With ``where``, only the rows that have those numbers in those columns are held in memory.
    With ``columns``, a regular expression, only the columns that it finds are.
    """
    is_wanted = re.compile(columns).search
    text = [name for name, about in sidecar["Columns"].items() if about.get("Format") == "string"]
    text = list(filter(is_wanted, text))
    types = {_guarded(name): str for name in text}
    read = partial(pd.read_csv, sep="\t", dtype=types, na_values=["n/a"], keep_default_na=False)
    if columns:
        read = partial(read, usecols=is_wanted)
    if where:
        with read(path, chunksize=_ROWS_AT_ONCE) as parts:
            chosen = [part[part[list(where)].eq(where).all(axis=1)] for part in parts]
        frame = pd.concat(chosen, ignore_index=True)
    else:
        frame = read(path)
    frame.columns = frame.columns.map(tidy)
    for name in text:
        frame[name] = frame[name].map({cell: tidy(cell) for cell in frame[name].dropna().unique()})
    return frame


def real_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Split each complex column into its real part and one named ``_imag``."""
    parts = {name: column.to_numpy() for name, column in frame.items()}
    real = {name: part.real for name, part in parts.items()}
    imaginary = {f"{name}_imag": part.imag for name, part in parts.items() if np.iscomplexobj(part)}
    return pd.DataFrame(real | imaginary, frame.index)


def _guarded(text: str) -> str:
    return "'" + text if FORMULA_START.match(text) else text


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind == "f":
        return ["n/a" if value != value else _NUMBER % value for value in column.tolist()]
    codes, values = pd.factorize(column)
    if column.dtype.kind == "b":
        texts = [str(value).lower() for value in values]
    else:
        texts = [_guarded(value) if isinstance(value, str) else str(value) for value in values]
    texts.append("n/a")  # a missing value has the code -1
    return [texts[code] for code in codes.tolist()]
