"""XCP-D: its censored volumes, its joined runs, and the hashes of its multiverse layout."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.arrays import Booleans
from bids_dcm.errors import InputError
from bids_dcm.files.numbers import read_numbers
from bids_dcm.files.sheets import read_sheet
from bids_dcm.inputs.pipelines.fmriprep import DISPLACEMENT, todays_name
from bids_dcm.inputs.sources import Source
from bids_dcm.prose import counted

READER_VERSION = 2
"""Raise it when XCP-D's files would give other series. Only their runs are then done again."""

FILTERED_DISPLACEMENT = f"{DISPLACEMENT}_filtered"
"""The column of ``motion.tsv`` from which breathing was filtered out, if that was asked for."""

JOINED_OVER = (("run",), ("dir",), ("run", "dir"))
"""The entities that the name of a concatenation lacks, and those of its parts have."""

_FLAGS = {"true": True, "false": False}


def without_hash(column: str) -> str:
    """Return a column's name without the ``_hash-9f2c1a7e`` of the multiverse layout."""
    return re.sub(r"_hash-[\w+]+$", "", column, flags=re.IGNORECASE)


def with_time_axis(series: pd.DataFrame, source: Source, notes: list[str]) -> pd.DataFrame:
    """Turn the volumes that XCP-D deleted or interpolated into rows of NaN."""
    path = source.companion(["outliers"], [".tsv"])
    if path is None:
        return series
    kept = _kept_volumes(path)
    if len(series) not in (len(kept), kept.sum()):
        raise InputError(
            f"{source.path} has {len(series)} volumes, but {path.name} lists {len(kept)}, of "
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
    names = [todays_name(without_hash(name)) for name in sheet.rows[0]]
    column = names.index(DISPLACEMENT) if DISPLACEMENT in names else 0
    cells = [row[column].casefold() for row in sheet.rows[1:]]
    if set(cells) <= _FLAGS.keys():
        return np.array([not _FLAGS[cell] for cell in cells], dtype=bool)
    flags = read_numbers(sheet, [column])[:, 0]
    faulty = np.flatnonzero(~np.isin(flags, (0, 1)))
    if len(faulty):
        raise InputError(
            f"{sheet.where(int(faulty[0]) + 1)}: {cells[faulty[0]]!r} is neither 1, for a censored "
            "volume, nor 0. Mend the table, or copy it again from XCP-D's output."
        )
    return flags == 0
