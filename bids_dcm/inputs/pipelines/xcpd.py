"""XCP-D: its censored volumes, its joined runs, and the hashes of its multiverse layout."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.arrays import Booleans
from bids_dcm.errors import InputError
from bids_dcm.files.numbers import read_numbers
from bids_dcm.files.sheets import read_sheet
from bids_dcm.inputs.sources import Source
from bids_dcm.prose import counted


def without_hash(column: str) -> str:
    """Return a column's name without the ``_hash-9f2c1a7e`` of the multiverse layout."""
    return re.sub(r"_hash-[\w+]+$", "", column)


def with_time_axis(series: pd.DataFrame, source: Source, notes: list[str]) -> pd.DataFrame:
    """Turn the volumes that XCP-D deleted or interpolated into rows of NaN."""
    path = source.companion(["outliers"], [".tsv"])
    if path is None:
        return series
    kept = _kept_volumes(path)
    if len(series) not in (len(kept), kept.sum()):
        raise InputError(
            f"{source.path} has {len(series)} rows, but {path.name} lists {len(kept)} volumes, of "
            f"which {kept.sum()} were kept. Check that the two come from one run of XCP-D."
        )
    if not kept.all():
        fate = "interpolated" if len(series) == len(kept) else "deleted"
        notes.append(
            f"XCP-D {fate} {counted(int((~kept).sum()), 'volume')}; they count as censored."
        )
    rows = series[kept] if len(series) == len(kept) else series.set_axis(np.flatnonzero(kept))
    return rows.reindex(range(len(kept)))


def _kept_volumes(path: Path) -> Booleans:
    """Read a table of outliers, in which 1 marks a censored volume."""
    sheet = read_sheet(path).without_empty_rows().under_header().rectangular()
    names = [without_hash(name).casefold() for name in sheet.rows[0]]
    column = names.index("framewise_displacement") if "framewise_displacement" in names else 0
    return read_numbers(sheet, [column])[:, 0] == 0
