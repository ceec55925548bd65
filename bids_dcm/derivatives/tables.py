"""Our own tables: BIDS TSV, with a sidecar that describes every column."""

import csv
import io
import re
import tomllib
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.dcm.regional.parameters import PARAMETERS
from bids_dcm.files.sheets import FORMULA_START, tidy

_NUMBER = "%.10g"


@dataclass(frozen=True)
class Table:
    """A data frame to be written without its index.

    ``metadata`` goes into the sidecar. ``wide`` describes the columns that are named after regions
    or frequencies. ``columns`` describes those that mean here what they do not mean elsewhere.
    """

    frame: pd.DataFrame
    description: str
    metadata: dict[str, Any] = field(default_factory=dict)
    wide: str | None = None
    columns: dict[str, str] = field(default_factory=dict)

    def tsv(self) -> bytes:
        """Encode the table. Text that a spreadsheet would run gets a leading apostrophe."""
        buffer = io.StringIO()
        writer = csv.writer(buffer, delimiter="\t", lineterminator="\n")
        writer.writerow(_guarded(str(name)) for name in self.frame.columns)
        if all(kind.kind == "f" for kind in self.frame.dtypes):
            line = "\t".join([_NUMBER] * self.frame.shape[1]) + "\n"
            lines = "".join(line % tuple(row) for row in self.frame.to_numpy().tolist())
            buffer.write(lines.replace("nan", "n/a"))
        else:
            writer.writerows(
                zip(*(_cells(column) for _, column in self.frame.items()), strict=True)
            )
        return buffer.getvalue().encode()

    def sidecar(self) -> dict[str, Any]:
        """Describe the table, and each column under ``Columns``."""
        columns = {}
        for name, column in self.frame.items():
            known = {"Description": self.columns[name]} if name in self.columns else None
            if known is None and (self.wide is None or column.dtype.kind != "f" or name in _KEYS):
                known = _described(str(name))
            if known is not None:
                columns[name] = known | ({"Format": "string"} if column.dtype == object else {})
        others = {} if self.wide is None else {"OtherColumns": self.wide}
        return {"Description": self.description, **self.metadata, "Columns": columns, **others}


_KEYS = ("objective",)


def read_table(path: Path, sidecar: dict[str, Any]) -> pd.DataFrame:
    """Read a table that we wrote. Labels such as 01 stay text."""
    text = [name for name, about in sidecar["Columns"].items() if about.get("Format") == "string"]
    types = {_guarded(name): str for name in text}
    frame = pd.read_csv(path, sep="\t", dtype=types, na_values=["n/a"], keep_default_na=False)
    frame.columns = frame.columns.map(tidy)
    for name in text:
        frame[name] = frame[name].map({cell: tidy(cell) for cell in frame[name].dropna().unique()})
    return frame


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
    texts.append("n/a")
    return [texts[code] for code in codes.tolist()]


@cache
def _glossary() -> dict[str, dict[str, str]]:
    entries = tomllib.loads(
        resources.files(__package__).joinpath("columns.toml").read_text("utf-8")
    )
    for parameter in PARAMETERS["pdcm"] + PARAMETERS["spdcm"]:
        name, unit = parameter.name, parameter.unit
        entries[name] = [f"{name.replace('_', ' ').capitalize()}, {parameter.symbol}", unit]
        entries[f"{name}_sd"] = [f"Posterior SD of {name}, by the delta method", unit]
        entries[f"{name}_contraction"] = f"1 − posterior / prior variance of {name}"
    lists = {name: [about] if isinstance(about, str) else about for name, about in entries.items()}
    keys = ("Description", "Units")
    return {n: {k: v for k, v in zip(keys, about, strict=False) if v} for n, about in lists.items()}


def _described(name: str) -> dict[str, str]:
    if match := re.fullmatch(r"(.+)_baseline", name):
        return {"Description": f"{match[1]} with every parameter at its literature value"}
    return _glossary()[name]


def real_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Split each complex column into its real part and one named ``_imag``."""
    parts = {name: column.to_numpy() for name, column in frame.items()}
    imaginary = {f"{name}_imag": part.imag for name, part in parts.items() if np.iscomplexobj(part)}
    return pd.DataFrame({name: part.real for name, part in parts.items()} | imaginary, frame.index)
