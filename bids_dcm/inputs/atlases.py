"""Atlases: the published ones, a user's own, and the copy that is kept with the results."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip

from bids_dcm.arrays import Floats, Integers
from bids_dcm.derivatives.tables import Table, read_table
from bids_dcm.errors import InputError
from bids_dcm.files import disk
from bids_dcm.files.names import Name, atlas_label
from bids_dcm.inputs import cifti
from bids_dcm.inputs.images import parcel_image, read_volume
from bids_dcm.inputs.published import FMRIPREP_SPACE, Published
from bids_dcm.inputs.regions import describe, read_atlas_table
from bids_dcm.prose import listing
from bids_dcm.settings import BUILT_IN_ATLASES


@dataclass(frozen=True)
class Atlas:
    """A parcellation. ``table`` has ``index`` and ``name``; ``images`` are by template space."""

    label: str
    table: pd.DataFrame | None = None
    images: dict[str | None, Path] = field(default_factory=dict)
    published: Published | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def cached(cls, label: str, published: Published) -> "Atlas":
        """As much of a published atlas as is on this machine."""
        table = published.table()
        return cls(label, table, {} if table is None else published.images(), published)

    @property
    def is_surface(self) -> bool:
        """Whether it labels grayordinates, not voxels."""
        return any(path.name.endswith(".dlabel.nii") for path in self.images.values())

    def image_for(self, space: str | None) -> tuple[Path, str | None]:
        """Return the image in that space, or else the first, and the space that it is in."""
        own = space if space in self.images else next(iter(self.images))
        return self.images[own], own


def load_atlas(name: str, *, download: bool) -> Atlas:
    """Resolve one value of ``--atlases``: a published atlas, or the path of a label image."""
    if ".nii" in name or "/" in name:
        return own_atlas(Path(name))
    published = Published.recognise(name)
    if published is None:
        raise InputError(f"--atlases {name}: use {listing(BUILT_IN_ATLASES)}, or a label image.")
    if download and not published.is_cached():
        published.fetch()
        with suppress(InputError):  # the runs that need it say that it is missing
            published.fetch_for_fmriprep()
    return Atlas.cached(published.label, published)


def own_atlas(path: Path) -> Atlas:
    """Read a label image, and the table that has its name or a part of its entities."""
    disk.require_file(path)
    name, base = Name.parse(path.name), path.name.split(".nii")[0].removesuffix(".dlabel")
    space = (name.entities.get("space") or name.entities.get("tpl")) if name else None
    beside, is_surface = _table_beside(path, base, name), path.name.endswith(".dlabel.nii")
    if beside is None and not is_surface:
        raise InputError(
            f"{path} needs a table beside it, {base}.tsv, with the columns index and name."
        )
    notes: list[str] = []
    table = cifti.label_table(path) if beside is None else read_atlas_table(beside, notes)
    values = cifti.label_table(path)["index"] if is_surface else np.unique(read_volume(path)[0])
    in_image, in_table = {v for v in values.tolist() if v and v == v}, set(table["index"])
    if in_image != in_table:
        raise InputError(
            f"{path} has {len(in_image)} labels and {beside} lists {len(in_table)}. Only in the "
            f"image: {listing(sorted(in_image - in_table), 5)}. Only in the table: "
            f"{listing(sorted(in_table - in_image), 5)}. Make them agree."
        )
    return Atlas(atlas_label(path), table, {space: path}, notes=notes)


def _table_beside(path: Path, base: str, name: Name | None) -> Path | None:
    tables = [path.with_name(base + extension) for extension in (".tsv", ".csv", ".xlsx")]
    for other in sorted(path.parent.glob("*dseg.tsv"), key=lambda p: -len(p.name)):
        if (
            name
            and (parsed := Name.parse(other.name))
            and parsed.entities.items() <= name.entities.items()
        ):
            tables.append(other)
    return next((table for table in tables if table.is_file()), None)


def atlas_of_series(root: Path, label: str, published: Published | None) -> Atlas:
    """What can be found of the atlas behind parcel series: in their data set, or in the cache."""
    folders = ("", f"atlases/atlas-{label}/", "sourcedata/atlases/*/", "tpl-*/anat/")
    found = [p for f in folders for p in sorted(root.glob(f"{f}*atlas-{label}_*dseg.*"))]
    tables = [path for path in found if path.suffix == ".tsv" and path.name[0] != "."]
    if not tables:
        return Atlas.cached(label, published) if published else Atlas(label)
    volumes = [
        p for p in found if p.name.endswith("dseg.nii.gz") and p.name[0] != "." and p.exists()
    ]
    notes: list[str] = []
    table = read_atlas_table(tables[0], notes)
    return Atlas(label, table, {None: volumes[0]} if volumes else {}, notes=notes)


def space_warning(atlas: Atlas, space: str | None) -> list[str]:
    """Say so if the atlas is not known to be in the space of a run."""
    own = atlas.image_for(space)[1]
    if atlas.is_surface or (own == space and own is not None):
        return []
    if space is None:
        return [
            f"The images name no space, and are taken to be in that of {atlas.label}. State it "
            "with --space."
        ]
    if own is None:
        return [f"The atlas {atlas.label} names no space, and is taken to be in {space}."]
    fetchable = space == FMRIPREP_SPACE and atlas.published and atlas.published.family == "Schaefer"
    return [
        f"{atlas.label} is drawn in {own} and the images are in {space}, so region borders are "
        "off by a few millimetres."
        + (" Run bids-dcm-atlases to get the version that matches." if fetchable else "")
    ]


def _kept(root: Path, label: str, extension: str) -> Path:
    return root / "sourcedata" / "atlases" / f"atlas-{label}" / f"atlas-{label}_dseg{extension}"


def keep_atlas(root: Path, atlas: Atlas) -> None:
    """Copy what is known of an atlas to the output, which the group level and reports read."""
    if atlas.table is None:
        return
    frame = describe(list(atlas.table["name"]), atlas.table).reset_index()
    frame = frame[["index", "name", "network", "hemisphere"]].astype(
        {"network": object, "hemisphere": object}
    )
    if atlas.images and not atlas.is_surface:
        parcels, affine = parcel_image(atlas.image_for(None)[0], frame["index"].to_numpy())
        image = nib.Nifti1Image(np.append(frame["index"], 0)[parcels].astype(np.int32), affine)
        disk.refresh(_kept(root, atlas.label, ".nii.gz"), igzip.compress(image.to_bytes(), mtime=0))
    licence = atlas.published.licence if atlas.published else "that of the file given"
    table = Table(frame, f"The regions of {atlas.label}.", {"License": licence})
    disk.refresh(_kept(root, atlas.label, ".json"), disk.json_bytes(table.sidecar()))
    disk.refresh(_kept(root, atlas.label, ".tsv"), table.tsv())


def kept_regions(root: Path, label: str, names: list[str]) -> pd.DataFrame:
    """Describe regions, with what :func:`keep_atlas` knew of them."""
    path = _kept(root, label, ".tsv")
    table = read_table(path, disk.read_json(path.with_suffix(".json"))) if path.exists() else None
    return describe(names, table)


def kept_parcels(root: Path, label: str, regions: pd.DataFrame) -> tuple[Integers, Floats] | None:
    """Return each voxel's row in ``regions``, or -1, and the affine; None without an image."""
    path = _kept(root, label, ".nii.gz")
    if not path.exists() or "index" not in regions or regions["index"].isna().any():
        return None
    return parcel_image(path, regions["index"].to_numpy(dtype=int))
