"""Parcel series in tables: our own form, XCP-D's and giga_connectome's."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.errors import InputError
from bids_dcm.files.limits import require_within
from bids_dcm.files.numbers import decimal_marks, read_numbers, without_text_columns
from bids_dcm.files.sheets import Sheet, read_sheet
from bids_dcm.inputs.atlases import Atlas
from bids_dcm.inputs.cifti import read_ptseries
from bids_dcm.inputs.images import Parcellated
from bids_dcm.inputs.pipelines import giga, xcpd
from bids_dcm.inputs.regions import comparable, describe, require_distinct
from bids_dcm.inputs.sources import Source
from bids_dcm.prose import listing

# The headings of a first column that counts volumes.
_COUNTERS = {"", "time", "times", "t", "volume", "index", "frame", "tr", "timepoint", "unnamed: 0"}


def read_series(source: Source, atlas: Atlas, notes: list[str]) -> Parcellated:
    """Read a run's series with the atlas's columns, and a row for every volume acquired."""
    if source.kind == "ptseries":
        run = read_ptseries(source.path)
    else:
        run = Parcellated(read_wide_table(source.path, notes))
    series = _with_atlas_columns(run.series, source, atlas, notes)
    giga.require_unbroken(source)
    return replace(run, series=xcpd.with_time_axis(series, source, notes))


def read_wide_table(path: Path, notes: list[str]) -> pd.DataFrame:
    """Read numbers under a header of region names. A row counter is dropped."""
    sheet = _without_outer_blanks(read_sheet(path).under_header())
    require_within(path, volumes=len(sheet.rows) - 1, regions=len(sheet.rows[0]) - 1)
    if len(sheet.rows) < 2:
        raise InputError(f"{path} has no rows below its header. Write it again.")
    sheet = without_text_columns(_with_heading_for_row_names(sheet).rectangular())
    notes += sheet.notes
    names = [xcpd.without_hash(name) for name in sheet.rows[0]]
    if all(map(decimal_marks, names)) and not all(name.isdecimal() for name in names):
        raise InputError(f"{sheet.where(0)} holds numbers. Add a header that names the regions.")
    values = read_numbers(sheet, range(len(names)))
    steps = np.diff(values[:, 0])
    if names[0].casefold() in _COUNTERS and len(steps) and (steps > 0).all():
        if np.ptp(steps) > 0.05 * steps.min():
            raise InputError(
                f"{path}: the first column counts volumes, and skips some. Put back the missing "
                "volumes as rows of n/a."
            )
        names = names[1:]
        values = values[:, 1:]
    require_distinct(names, path)
    return pd.DataFrame(values, columns=names)


def _with_heading_for_row_names(sheet: Sheet) -> Sheet:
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


def _with_atlas_columns(
    series: pd.DataFrame, source: Source, atlas: Atlas, notes: list[str]
) -> pd.DataFrame:
    """Name and order the columns as the atlas does. Regions that the file lacks become NaN."""
    names = list(series.columns)
    table = atlas.table
    size = _n_regions(atlas)
    from_other_atlas = atlas.label != source.name.atlas
    if names == [str(n) for n in range(len(names))]:
        if size not in (None, len(names)):
            raise InputError(
                f"{source.path} has {len(names)} unnamed columns and {atlas.label} has {size} "
                "regions, so they cannot be told apart. Give the file a header of region names."
            )
        return series.set_axis(names if table is None else list(table["name"]), axis=1)
    if table is None:
        return series.iloc[:, :size] if from_other_atlas else series
    renamed = _atlas_names(names, table, atlas, notes)
    found = [name for name in renamed if name is not None]
    part_of_larger = from_other_atlas and len(found) == size
    if len(set(found)) < len(found) or (None in renamed and not part_of_larger):
        unknown = listing((n for n, match in zip(names, renamed, strict=True) if match is None), 3)
        notes.append(
            f"Some columns are not regions of {atlas.label} ({unknown}), so the file's own names "
            "are used."
        )
        is_4s = (source.name.atlas or "").startswith("4S")  # these start with Schaefer's parcels
        return series.iloc[:, :size] if is_4s and atlas.published else series
    series = series.loc[:, [name is not None for name in renamed]].set_axis(found, axis=1)
    return series.reindex(columns=list(table["name"]))


def _n_regions(atlas: Atlas) -> int | None:
    if atlas.table is not None:
        return len(atlas.table)
    return atlas.published.size if atlas.published else None


def _atlas_names(
    names: list[str], table: pd.DataFrame, atlas: Atlas, notes: list[str]
) -> list[str | None]:
    """Return the atlas's name for each column, by name, index or position; None if it has none."""
    regions = list(table["name"])
    known = dict(zip(table["index"].astype(str), regions, strict=True))
    known |= {comparable(region): region for region in regions}
    known |= {region: region for region in regions}
    renamed = [known.get(name, known.get(comparable(name))) for name in names]
    # Schaefer's parcels were renamed between releases, but kept their order and networks.
    if None in renamed and atlas.is_schaefer and _same_networks(names[: len(regions)], regions):
        notes.append(
            f"Some names are of another release of {atlas.label}, so parcels are matched by "
            "position."
        )
        return regions + [None for _ in names[len(regions) :]]
    return renamed


def _same_networks(names: list[str], others: list[str]) -> bool:
    """Whether two lists of regions agree, place by place, in network and hemisphere."""
    return describe(names).to_numpy().tolist() == describe(others).to_numpy().tolist()
