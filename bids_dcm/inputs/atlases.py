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
from bids_dcm.files.names import Name, atlas_label, beside, has_extension, image_stem, is_image_path
from bids_dcm.inputs import cifti
from bids_dcm.inputs.images import LabelImage, files_of, parcel_image, read_volume
from bids_dcm.inputs.published import FMRIPREP_SPACE, Published, Schaefer
from bids_dcm.inputs.regions import describe, read_atlas_table
from bids_dcm.inputs.spaces import is_adult_mni, is_same_space, with_cohort
from bids_dcm.prose import listing
from bids_dcm.settings import ATLAS_CHOICES, BUILT_IN_ATLASES

_OTHER_SPACE = "SpaceOtherThanAdultMNI"


@dataclass(frozen=True)
class Atlas:
    """A parcellation. ``table`` has ``index`` and ``name``; ``images`` are by template space."""

    label: str
    table: pd.DataFrame | None = None
    images: dict[str | None, LabelImage] = field(default_factory=dict)
    published: Published | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def cached(cls, label: str, published: Published) -> "Atlas":
        """As much of a published atlas as is on this machine."""
        table = published.table()
        images = {} if table is None else published.images()
        return cls(label, table, images, published)

    @property
    def is_schaefer(self) -> bool:
        """Whether it is one of Schaefer's published atlases."""
        return isinstance(self.published, Schaefer)

    @property
    def is_surface(self) -> bool:
        """Whether it labels grayordinates, not voxels."""
        paths = [path for image in self.images.values() for path in files_of(image)]
        return any(has_extension(path, ".dlabel.nii") for path in paths)

    @property
    def grouping(self) -> dict[str, str]:
        """A hash of the networks and hemispheres that its table gives, if any, for a sidecar.

        Nodes are made from those, so what is fitted to the series is done again if they change.
        """
        if self.table is None or not {"network", "hemisphere"} & set(self.table):
            return {}
        return {"AtlasTableDigest": disk.digest(self.table.to_csv())}

    def image_for(self, space: str | None) -> tuple[LabelImage, str | None]:
        """Return the image in that space, or else the first, and the space that it is in."""
        own = space if space in self.images else next(iter(self.images))
        return self.images[own], own

    def fits(self, space: str, *, is_stated: bool) -> bool:
        """Whether it can be laid on images in a space, which ``--space`` may have stated."""
        if self.published:
            return is_adult_mni(space)
        _, own = self.image_for(space)
        if own is None:
            return is_stated or is_adult_mni(space)
        return is_same_space(own, space) or (is_adult_mni(own) and is_adult_mni(space))


def load_atlas(name: str, *, download: bool) -> Atlas:
    """Resolve one value of ``--atlases``: a published atlas, or the path of a label image."""
    if is_image_path(name) or "/" in name:
        return own_atlas(Path(name))
    published = Published.recognise(name)
    if published is None:
        raise InputError(f"--atlases {name}: use {ATLAS_CHOICES}, or a label image.")
    if download and not published.is_cached():
        published.fetch()
        with suppress(InputError):  # the runs that need it say that it is missing
            published.fetch_for_fmriprep()
    return Atlas.cached(published.label, published)


def own_atlas(path: Path) -> Atlas:
    """Read a label image, and the table that has its name or a part of its entities."""
    disk.require_file(path)
    name = Name.parse(path.name)
    entities = name.entities if name else {}
    space = entities.get("space") or entities.get("tpl")
    if space:
        space = with_cohort(space, entities.get("cohort"))
    is_surface = has_extension(path, ".dlabel.nii")
    listed = _table_beside(path)
    if listed is None and not is_surface:
        raise InputError(
            f"{path} needs a table beside it, {image_stem(path)}.tsv, with the columns index and "
            "name."
        )
    notes: list[str] = []
    table = cifti.label_table(path) if listed is None else read_atlas_table(listed, notes)
    in_image = _labels_in_image(path, is_surface=is_surface)
    in_table = set(table["index"])
    if in_image != in_table:
        raise InputError(
            f"{path} has {len(in_image)} labels and {listed} lists {len(in_table)}. Only in the "
            f"image: {listing(sorted(in_image - in_table), 5)}. Only in the table: "
            f"{listing(sorted(in_table - in_image), 5)}. Make them agree."
        )
    return Atlas(atlas_label(path), table, {space: path}, notes=notes)


def _labels_in_image(path: Path, *, is_surface: bool) -> set[float]:
    """Return the values of a label image, apart from the background: 0 or NaN."""
    if is_surface:
        return set(cifti.label_table(path)["index"])
    values, _ = read_volume(path)
    return {label for label in np.unique(values).tolist() if label != 0 and not pd.isna(label)}


def _table_beside(path: Path) -> Path | None:
    """Find the table of an image's name or, failing that, the longest name that BIDS allows."""
    base = image_stem(path)
    tables = [beside(path, base + extension) for extension in (".tsv", ".csv", ".xlsx")]
    name = Name.parse(path.name)
    for other in sorted(path.parent.glob("*dseg.tsv"), key=lambda table: -len(table.name)):
        other_name = Name.parse(other.name)
        if name and other_name and name.has_entities(other_name.entities):
            tables.append(other)
    return next((table for table in tables if table and table.is_file()), None)


def atlas_of_series(root: Path, label: str, published: Published | None) -> Atlas:
    """What can be found of the atlas behind parcel series: in their data set, or in the cache."""
    found = []
    for folder in ("", f"atlases/atlas-{label}/", "sourcedata/atlases/*/", "tpl-*/anat/"):
        found += sorted(root.glob(f"{folder}*atlas-{label}_*dseg.*"))
    visible = [path for path in found if not path.name.startswith(".")]
    tables = [path for path in visible if path.suffix == ".tsv"]
    if not tables:
        return Atlas.cached(label, published) if published else Atlas(label)
    volumes = [path for path in visible if path.name.endswith("dseg.nii.gz") and path.exists()]
    notes: list[str] = []
    table = read_atlas_table(tables[0], notes)
    return Atlas(label, table, {None: volumes[0]} if volumes else {}, notes=notes)


def space_warning(atlas: Atlas, space: str | None) -> list[str]:
    """Say so if the atlas is not known to be in the space of a run."""
    _, own = atlas.image_for(space)
    if atlas.is_surface or (own and space and is_same_space(own, space)):
        return []
    if space is None:
        return [
            f"The images name no space, and are taken to be in that of {atlas.label}. State it "
            "with --space."
        ]
    if own is None:
        return [f"The atlas {atlas.label} names no space, and is taken to be in {space}."]
    warning = (
        f"{atlas.label} is drawn in {own} and the images are in {space}, so region borders are "
        "off by a few millimetres."
    )
    if space == FMRIPREP_SPACE and atlas.published and atlas.published.exists_for_fmriprep:
        named = "" if atlas.label in BUILT_IN_ATLASES else f" {atlas.label}"
        warning += f" Run bids-dcm-atlases{named} to get the version that matches."
    return [warning]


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
    about = {"License": atlas.published.licence if atlas.published else "that of the file given"}
    if atlas.images and not atlas.is_surface:
        source, space = atlas.image_for(None)
        if space and not is_adult_mni(space):
            about[_OTHER_SPACE] = space
        parcels, affine = parcel_image(source, frame["index"].to_numpy())
        labels = np.append(frame["index"], 0)[parcels]  # parcel -1 takes the appended 0
        image = nib.Nifti1Image(labels.astype(np.int32), affine)
        disk.refresh(_kept(root, atlas.label, ".nii.gz"), igzip.compress(image.to_bytes(), mtime=0))
    table = Table(frame, f"The regions of {atlas.label}.", about)
    disk.refresh(_kept(root, atlas.label, ".json"), disk.json_bytes(table.sidecar()))
    disk.refresh(_kept(root, atlas.label, ".tsv"), table.tsv())


def kept_regions(root: Path, label: str, names: list[str]) -> pd.DataFrame:
    """Describe regions, with what :func:`keep_atlas` knew of them."""
    path = _kept(root, label, ".tsv")
    table = read_table(path, disk.read_json(path.with_suffix(".json"))) if path.exists() else None
    return describe(names, table)


def kept_in_adult_mni(root: Path, label: str) -> bool:
    """Whether the kept image can be set beside adult templates, as far as is known."""
    path = _kept(root, label, ".json")
    return not path.exists() or _OTHER_SPACE not in disk.read_json(path)


def kept_parcels(root: Path, label: str, regions: pd.DataFrame) -> tuple[Integers, Floats] | None:
    """Return each voxel's row in ``regions``, or -1, and the affine; None without an image."""
    path = _kept(root, label, ".nii.gz")
    if not path.exists() or "index" not in regions or regions["index"].isna().any():
        return None
    return parcel_image(path, regions["index"].to_numpy(dtype=int))
