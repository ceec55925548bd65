"""A run's parcel series, with their columns named and ordered as the atlas has them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_dcm.errors import InputError
from bids_dcm.inputs.atlases import Atlas
from bids_dcm.inputs.cifti import read_ptseries
from bids_dcm.inputs.images import Parcellated
from bids_dcm.inputs.own.formats import is_unnamed, read_regions
from bids_dcm.inputs.own.names import spelt_out
from bids_dcm.inputs.own.order import order_warning
from bids_dcm.inputs.own.signal import blanked_volumes
from bids_dcm.inputs.pipelines import giga, halfpipe, xcpd
from bids_dcm.inputs.published import Published
from bids_dcm.inputs.regions import comparable, describe
from bids_dcm.inputs.sources import Source
from bids_dcm.prose import listing

_AAL_SIZES = (90, 116)
_FIRST_AAL_CODE = "2001"


def read_series(source: Source, atlas: Atlas, notes: list[str]) -> Parcellated:
    """Read a run's series with the atlas's columns, and a row for every volume acquired."""
    if source.kind == "ptseries":
        run = read_ptseries(source.path)
    else:
        run = read_regions(source, _n_regions(atlas), notes)
    series = _with_atlas_columns(run.series, source, atlas, notes)
    giga.require_unbroken(source)
    series = xcpd.with_time_axis(series, source, notes)
    blanked = blanked_volumes(series.to_numpy(float), notes, is_scrubbed=halfpipe.scrubs(source))
    series = series.mask(np.broadcast_to(blanked[:, None], series.shape))
    notes += order_warning(series, atlas)
    return replace(run, series=series)


def _with_atlas_columns(
    series: pd.DataFrame, source: Source, atlas: Atlas, notes: list[str]
) -> pd.DataFrame:
    """Name and order the columns as the atlas does. Regions that the file lacks become NaN."""
    names = list(series.columns)
    table = atlas.table
    size = _n_regions(atlas)
    if is_unnamed(series) and not _are_names_or_indices(names, source, table):
        return _named_by_place(series, source, atlas, notes)
    # XCP-D's 4S atlases start with Schaefer's parcels.
    own = series.iloc[:, :size] if atlas.published and _is_4s(source) else series
    if table is None:
        return _as_aal_spells(own, notes)
    renamed = _atlas_names(names, table, atlas, notes)
    found = [name for name in renamed if name is not None]
    part_of_larger = atlas.label != source.name.atlas and len(found) == size
    if len(set(found)) < len(found) or (None in renamed and not part_of_larger):
        unknown = listing((n for n, match in zip(names, renamed, strict=True) if match is None), 3)
        notes.append(
            f"Some columns are not regions of {atlas.label} ({unknown}), so the file's own names "
            "are used."
        )
        return own
    if None in renamed and not _is_4s(source):
        others = [name for name, match in zip(names, renamed, strict=True) if match is None]
        notes.append(f"Passed over what is not in {atlas.label}: {listing(others, 3)}.")
    series = series.loc[:, [name is not None for name in renamed]].set_axis(found, axis=1)
    return series.reindex(columns=list(table["name"]))


def _is_4s(source: Source) -> bool:
    return (source.name.atlas or "").startswith("4S")


def _are_names_or_indices(names: list[str], source: Source, table: pd.DataFrame | None) -> bool:
    """Whether numbered columns go by the atlas's own names or, for all of them, its indices."""
    if table is None or source.name.extension not in (".tsv", ".ptseries.nii"):
        return False
    return set(names) <= set(table["name"]) or set(names) == set(table["index"].astype(str))


def _named_by_place(
    series: pd.DataFrame, source: Source, atlas: Atlas, notes: list[str]
) -> pd.DataFrame:
    """Give regions without names those of the atlas, which must be of their number."""
    size = _n_regions(atlas)
    if size not in (None, series.shape[1]):
        raise InputError(
            f"{source.path} has {series.shape[1]} unnamed columns and {atlas.label} has {size} "
            "regions, so they cannot be told apart. Give the file a header, or --region-names."
        )
    if atlas.table is not None:
        notes.append(f"The regions have no names, and are taken to be {atlas.label}'s, in order.")
        return series.set_axis(list(atlas.table["name"]), axis=1)
    remedy = "Name them with --atlases or --region-names."
    if atlas.published:
        remedy = _how_to_fetch(atlas.label)
    notes.append(f"The regions have no names, and so no networks. {remedy}")
    return series


def _how_to_fetch(label: str) -> str:
    return f"For those of {label}, run `bids-dcm-atlases {label}`, and then this again."


def _as_aal_spells(series: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Give AAL's regions their usual names, which tell their lobes. Others keep theirs."""
    names = list(series.columns)
    if len(names) not in _AAL_SIZES or describe(names)["network"].notna().all():
        return series
    label = f"AAL{len(names)}"
    published = Published.recognise(label)
    table = published.table() if published else None
    if table is None:
        if names[0] == _FIRST_AAL_CODE or any("precentral" in name.casefold() for name in names):
            notes.append(f"The regions may be AAL's, but have no lobes. {_how_to_fetch(label)}")
        return series
    regions = list(table["name"])
    by_code = dict(zip(table["index"].astype(str), regions, strict=True))
    renamed = (
        [by_code.get(name) for name in names] if names[0] in by_code else spelt_out(names, regions)
    )
    if set(renamed) != set(regions):
        return series
    notes.append(_respelt(names, renamed, label))
    return series.set_axis(renamed, axis=1)[regions]


def _respelt(names: list[str], renamed: list[str | None], label: str) -> str:
    changes = [f"{old} is {new}" for old, new in zip(names, renamed, strict=True) if old != new]
    return f"The regions are given {label}'s names: {listing(changes, 2)}."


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
    in_atlas = slice(len(regions))
    if None in renamed[in_atlas] and atlas.is_schaefer and _same_networks(names[in_atlas], regions):
        notes.append(
            f"Some names are of another release of {atlas.label}, so parcels are matched by "
            "position."
        )
        return regions + [None for _ in names[len(regions) :]]
    if None in renamed and not set(regions) <= set(renamed):
        guesses = spelt_out(names, regions)
        completed = [exact or guess for exact, guess in zip(renamed, guesses, strict=True)]
        if None not in completed and len(set(completed)) == len(completed):
            notes.append(_respelt(names, completed, atlas.label))
            return completed
    return renamed


def _same_networks(names: list[str], others: list[str]) -> bool:
    """Whether two lists of regions agree, place by place, in network and hemisphere."""
    return describe(names).to_numpy().tolist() == describe(others).to_numpy().tolist()
