"""What is known of regions: their networks and hemispheres, from a table or from their names."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.errors import InputError
from bids_dcm.files.limits import require_within
from bids_dcm.files.numbers import is_missing, read_numbers
from bids_dcm.files.sheets import Sheet, read_sheet
from bids_dcm.prose import counted, listing

# The network in 7Networks_LH_Vis_1 or LH_Vis_1.
_SCHAEFER = re.compile(r"(?:\d+Networks_)?[LR]H_(?P<network>[A-Za-z]+)_")
# The network in CONN's networks.DefaultMode.PCC.
_CONN = re.compile(r"networks\.(?P<network>\w+)\.")
_COORDINATES = re.compile(r"\([-\d, ]+\)")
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
STRUCTURES = {
    "HIP": "Hippocampus",
    "AMY": "Amygdala",
    "THA": "Thalamus",
    "NAc": "Accumbens",
    "GP": "Pallidum",
    "PUT": "Putamen",
    "CAU": "Caudate",
}
"""Tian's structures by their abbreviations. They stand as the networks of his regions."""
# The structure in aTHA-lh or HIP-head-l-rh.
_TIAN = re.compile(rf"[aplm]?(?P<structure>{'|'.join(STRUCTURES)})(?:[-_.]\w+)*?[-_.][lr]h?")
_SIDES = {"l": "LH", "lh": "LH", "left": "LH", "r": "RH", "rh": "RH", "right": "RH"}
# What atlases call the regions that belong to no network, as comparable() spells it.
_NO_NETWORK = re.compile(
    r"none|no(t?assigned|network|label)|un(assigned|known|certain|defined|classified|labell?ed)|\?+"
)
_HEADINGS = {
    "index": ("index", "id", "value", "label_id", "number"),
    "name": ("name", "label", "region", "label_name"),
    "network": ("network", "network_label", "network_name", "lobe"),
    "hemisphere": ("hemisphere", "hemi"),
}
_RESERVED = {"k", "state", "objective", "region", "stage", "step", "template"}


def describe(names: Sequence[str], table: pd.DataFrame | None = None) -> pd.DataFrame:
    """Return a row for each name, with ``network`` and ``hemisphere`` (LH, RH) or NaN.

    What the atlas's ``table`` gives is kept; the rest is read from published atlases' names.
    """
    index = pd.Index(names, name="name", dtype=object)
    inferred = pd.DataFrame(
        {"network": map(_network, names), "hemisphere": map(_side, names)}, index
    )
    if inferred["network"].notna().mean() < 0.5:
        # Other atlases share a few names with AAL, such as Thalamus, and yet have no lobes.
        inferred["network"] = inferred["network"].mask(inferred["network"].isin(_AAL_LOBES))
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


def homotopic_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """Return the places of regions whose names differ only in their side.

    Schaefer's parcels are numbered apart in each hemisphere, so they make no pairs.
    """
    by_rest: dict[tuple[str, ...], dict[str | None, int]] = {}
    for place, name in enumerate(names):
        if not _SCHAEFER.match(name):
            words = re.findall(r"[^\W_]+", _COORDINATES.sub("", name).casefold())
            rest = tuple(word for word in words if word not in _SIDES)
            by_rest.setdefault(rest, {})[_side(name)] = place
    return [(own["LH"], own["RH"]) for own in by_rest.values() if {"LH", "RH"} <= own.keys()]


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
    if len(sheet.rows) < 2:
        raise InputError(f"{path} has no rows below its header. Add one for each region.")
    values = read_numbers(sheet, [found.pop("index")])[:, 0]
    if (values != np.round(values)).any() or len(set(values)) < len(values):
        raise InputError(f"{path}: index must hold a different whole number in every row.")
    table = pd.DataFrame({"name": sheet.cells_below_header(found["name"])}, dtype=object)
    table = table.join(grouping_columns(sheet, notes))
    table.insert(0, "index", values.astype(int))
    table = table[table["index"] != 0].reset_index(drop=True)
    require_distinct(list(table["name"]), path)
    return table


def grouping_columns(sheet: Sheet, notes: list[str]) -> pd.DataFrame:
    """Return those of ``network`` and ``hemisphere`` that a table of regions has."""
    found = _atlas_columns(sheet.rows[0])
    table = pd.DataFrame(index=range(len(sheet.rows) - 1))
    for field in ("network", "hemisphere"):
        if field in found:
            cells = pd.Series(
                ["".join(row[found[field] : found[field] + 1]) for row in sheet.rows[1:]],
                dtype=object,
            )
            table[field] = (
                _networks(cells, sheet.path, notes) if field == "network" else cells.map(_side)
            )
    return table


def _networks(cells: pd.Series, path: Path, notes: list[str]) -> pd.Series:
    """Return each row's network, or NaN. Those that differ only in how they are typed are one."""
    plain = cells.str.normalize("NFKC").str.casefold().str.rstrip(".")
    networks = cells.groupby(plain).transform("first")
    is_none = networks.map(lambda name: _NO_NETWORK.fullmatch(comparable(name)) is not None)
    if is_none.any():
        notes.append(
            f"{path}: {listing(map(repr, networks[is_none].unique()))} is taken to mean no "
            f"network, for {counted(int(is_none.sum()), 'region')}."
        )
    return networks.mask(is_none | networks.map(is_missing))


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
    """Read Schaefer's network, Tian's structure or AAL's lobe from a region's name."""
    if match := _SCHAEFER.match(name) or _CONN.match(name):
        return match["network"]
    if match := _TIAN.fullmatch(name):
        return STRUCTURES[match["structure"]]
    for lobe, starts in _AAL_LOBES.items():
        if re.match(f"({starts})_", name):
            return lobe
    return None


def _side(name: str) -> str | None:
    """Read the hemisphere from the surest word of a name; None if there is none, or two disagree.

    A lone l or r may mean lateral or rostral. So LH and left outrank a letter, a capital outranks
    a small letter, and a word at either end outranks one within.
    """
    words = re.findall(r"[^\s_\-.,()]+", name)
    sides: dict[tuple[bool, ...], set[str]] = {}
    for place, word in enumerate(words):
        if side := _SIDES.get(word.casefold()):
            is_word = len(word) > 1
            rank = (is_word, is_word or word.isupper(), place in (0, len(words) - 1))
            sides.setdefault(rank, set()).add(side)
    surest = sides[max(sides)] if sides else set()
    return surest.pop() if len(surest) == 1 else None
