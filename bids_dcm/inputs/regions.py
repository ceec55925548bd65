"""What is known of regions: their networks and hemispheres, from a table or from their names."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.errors import InputError
from bids_dcm.files.limits import require_within
from bids_dcm.files.numbers import is_missing, read_numbers
from bids_dcm.files.sheets import read_sheet
from bids_dcm.prose import listing

# The network in 7Networks_LH_Vis_1 or LH_Vis_1.
_SCHAEFER = re.compile(r"(?:\d+Networks_)?[LR]H_(?P<network>[A-Za-z]+)_")
# How the names of each lobe's regions start.
_AAL_LOBES = {
    "Frontal": "Precentral|Frontal|Rolandic|Supp_Motor|Olfactory|Rectus|OFC[a-z]+|Paracentral",
    "Limbic": "Insula|Cingulum|Cingulate|Hippocampus|ParaHippocampal|Amygdala",
    "Occipital": "Calcarine|Cuneus|Lingual|Occipital|Fusiform",
    "Parietal": "Postcentral|Parietal|SupraMarginal|Angular|Precuneus",
    "Subcortical": "Caudate|Putamen|Pallidum|Thalamus",
    "Temporal": "Heschl|Temporal",
    "Cerebellum": "Cerebell?um|Vermis",
}
# L, LH or left, or R, RH or right, as a word of its own.
_SIDE = re.compile(r"(?:^|[_\- ])(?:(?P<left>l)|r)(?:h|eft|ight)?(?:$|[_\- ])", re.IGNORECASE)
_HEADINGS = {
    "index": ("index", "id", "value", "label_id", "number"),
    "name": ("name", "label", "region", "label_name"),
    "network": ("network", "network_label", "network_name", "lobe"),
    "hemisphere": ("hemisphere", "hemi"),
}
_RESERVED = {"k", "state", "objective", "region", "stage", "step", "template"}


def describe(names: Sequence[str], table: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return a row for each name, with ``network`` and ``hemisphere`` (LH, RH) or NaN.

    What the atlas's ``table`` gives is kept; the rest is read from Schaefer's and AAL's names.
    """
    index = pd.Index(names, name="name", dtype=object)
    inferred = pd.DataFrame(
        {"network": map(_network, names), "hemisphere": map(_side, names)}, index
    )
    regions = inferred if table is None else table.set_index("name").reindex(index)
    for column in inferred:
        if column not in regions or regions[column].isna().all():
            regions[column] = inferred[column]
    return regions


def groups_of(regions: pd.DataFrame, *, by_hemisphere: bool) -> pd.Series:
    """Label each region by its network, as ``Vis`` or ``LH_Vis``; those without one are dropped."""
    known = regions.dropna(subset="network")
    if not by_hemisphere:
        return known["network"]
    sides = [f"{side}_" if isinstance(side, str) else "" for side in known["hemisphere"]]
    return pd.Series(sides, known.index, dtype=object) + known["network"].astype(object)


def comparable(name: str) -> str:
    """A name without what differs between copies of one atlas: case, separators, a prefix."""
    joined = re.sub(r"[\s_.\-]", "", name.casefold())
    # Schaefer's "7Networks", before which R puts an X.
    return re.sub(r"^x?\d+networks(?=[lr]h)", "", joined)


def require_distinct(names: Sequence[str], path: Path) -> None:
    """Refuse names that repeat, are missing, or would clash with our own columns."""
    require_within(path, regions=len(names))
    for number, name in enumerate(names, 1):
        if name in ("", "n/a") or name in _RESERVED:
            raise InputError(f"{path}: region {number} cannot be named {name!r}. Rename it.")
    folded = pd.Index([name.casefold() for name in names])
    if folded.has_duplicates:
        repeated = listing(np.array(names)[folded.duplicated()], 3)
        raise InputError(f"{path} has more than one region named {repeated}. Name each once.")


def read_atlas_table(path: Path, notes: list[str]) -> pd.DataFrame:
    """Read ``index`` and ``name``, and ``network`` and ``hemisphere`` if they are there."""
    sheet = read_sheet(path).without_empty_rows().under_header().rectangular(pad=True)
    notes += sheet.notes
    found = _atlas_columns(sheet.rows[0])
    if not {"index", "name"} <= found.keys():
        raise InputError(
            f"{path} needs the columns index and name; it has {listing(sheet.rows[0])}."
        )
    values = read_numbers(sheet, [found.pop("index")])[:, 0]
    if (values != np.round(values)).any() or len(set(values)) < len(values):
        raise InputError(f"{path}: index must hold a different whole number in every row.")
    cells = {field: sheet.cells_below_header(column) for field, column in found.items()}
    table = pd.DataFrame(cells, dtype=object)
    table.insert(0, "index", values.astype(int))
    if "network" in table:
        # Networks that differ only in letter case are one network.
        first = table["network"].groupby(table["network"].str.casefold()).transform("first")
        table["network"] = first.mask(first.map(is_missing))
    if "hemisphere" in table:
        table["hemisphere"] = table["hemisphere"].map(_side)
    table = table[table["index"] != 0].reset_index(drop=True)
    require_distinct(list(table["name"]), path)
    return table


def _atlas_columns(header: list[str]) -> dict[str, int]:
    """Return the column of each field that a header has, under the first of its spellings."""
    headings = [cell.casefold().replace(" ", "_") for cell in header]
    columns = {}
    for field, spellings in _HEADINGS.items():
        present = [spelling for spelling in spellings if spelling in headings]
        if present:
            columns[field] = headings.index(present[0])
    return columns


def _network(name: str) -> str | None:
    """Read Schaefer's network, or AAL's lobe, from a region's name."""
    if match := _SCHAEFER.match(name):
        return match["network"]
    for lobe, starts in _AAL_LOBES.items():
        if re.match(f"({starts})_", name):
            return lobe
    return None


def _side(name: str) -> str | None:
    match = _SIDE.search(name)
    if match is None:
        return None
    return "LH" if match["left"] else "RH"
