"""Nodes that are drawn in the image and belong to no atlas: spheres and masks."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from bids_dcm.arrays import Booleans, Floats
from bids_dcm.errors import InputError
from bids_dcm.files.disk import digest
from bids_dcm.inputs.images import Grid, Patch, read_volume, reading, resample
from bids_dcm.inputs.spaces import with_cohort

_FORMS = '{ centre = [0, -52, 26], radius = 8 } or { mask = "pcc.nii.gz" }'
_SPACE = re.compile(r"(?:^|_)(?:space|tpl)-([A-Za-z0-9+]+)(?:_cohort-([A-Za-z0-9]+))?")
_LARGEST_RADIUS = 50  # mm
_FARTHEST = 1000  # mm from the origin
_ROUNDING = 1e-4  # mm; headers hold positions in single precision


@dataclass(frozen=True)
class Sphere:
    """The voxels whose centres lie within ``radius`` of ``centre``, and at least the nearest one.

    Both are in mm of MNI space.
    """

    centre: tuple[float, ...]
    radius: float

    def __str__(self) -> str:
        place = ", ".join(f"{value:g}" for value in self.centre)
        return f"a sphere of radius {self.radius:g} mm at MNI ({place})"

    @property
    def identity(self) -> dict[str, Any]:
        """What decides its voxels, for recipes and sidecars."""
        return {"centre": list(self.centre), "radius": self.radius}

    def on_grid(self, grid: Grid) -> Patch:
        """Find its voxels in an image."""
        to_voxels = np.linalg.inv(grid.affine)
        nearest = np.round(apply_affine(to_voxels, self.centre)).astype(int)
        reach = np.ceil(self.radius * np.linalg.norm(to_voxels[:3, :3], axis=1)).astype(int) + 1
        offsets = np.argwhere(np.ones(2 * reach + 1, dtype=bool)) - reach
        box = nearest + offsets
        distances = np.linalg.norm(apply_affine(grid.affine, box) - self.centre, axis=1)
        places = box[(distances <= self.radius + _ROUNDING) | ~offsets.any(axis=1)]
        in_view = ((places >= 0) & (places < grid.shape)).all(axis=1)
        voxels = np.ravel_multi_index(tuple(places[in_view].T), grid.shape, order="F")
        return Patch(voxels, full_size=len(places))


@dataclass(frozen=True)
class Mask:
    """The voxels that an image marks. ``content`` is a hash of them and of their place."""

    path: Path
    content: str

    def __str__(self) -> str:
        return f"the mask {self.path.name}"

    @property
    def identity(self) -> dict[str, Any]:
        """What decides its voxels, so that the file may be moved or saved again."""
        return {"mask": self.content}

    @property
    def space(self) -> str | None:
        """The space that its name states, whether or not the rest is in BIDS style."""
        stated = _SPACE.search(self.path.name)
        return with_cohort(stated[1], stated[2]) if stated else None

    def on_grid(self, grid: Grid) -> Patch:
        """Find its voxels in an image, by nearest neighbour."""
        marked, affine = _marked_voxels(self.path)
        resampled = resample(np.where(marked, 0, -1), affine, n_parcels=1, grid=grid)
        voxels = np.flatnonzero(resampled.parcels.ravel(order="F") == 0)
        return Patch(voxels, full_size=resampled.full_sizes[0])


Shape = Sphere | Mask


def read_shape(given: dict[str, Any], folder: Path) -> Shape:
    """Check one entry of a nodes file. A mask is looked for from ``folder``."""
    entry = {key.lower().replace("center", "centre"): value for key, value in given.items()}
    if len(entry) == len(given):
        if entry.keys() == {"centre", "radius"}:
            return _sphere(entry["centre"], entry["radius"])
        if entry.keys() == {"mask"} and isinstance(entry["mask"], str):
            return _mask(folder / Path(entry["mask"]).expanduser())
    raise InputError(f"{given} is neither a sphere nor a mask. Write {_FORMS}.")


def _sphere(centre: Any, radius: Any) -> Sphere:
    is_triple = isinstance(centre, list) and len(centre) == 3
    if not is_triple or not all(_is_within(value, -_FARTHEST, _FARTHEST) for value in centre):
        raise InputError(
            f"the centre is {centre!r}. Give three MNI coordinates in mm, as [0, -52, 26]."
        )
    if not _is_within(radius, 0, _LARGEST_RADIUS):
        raise InputError(
            f"the radius is {radius!r}. Give a number of mm from 0 to {_LARGEST_RADIUS}."
        )
    return Sphere(tuple(map(float, centre)), float(radius))


def _is_within(value: Any, low: float, high: float) -> bool:
    return type(value) in (int, float) and low <= value <= high


def _mask(path: Path) -> Mask:
    if not path.name.lower().endswith((".nii", ".nii.gz", ".img", ".hdr")):
        raise InputError(f"{path} is not a NIfTI image. Give a .nii or .nii.gz file.")
    marked, affine = _marked_voxels(path)
    with reading(path) as image:
        has_place = any(image.header.get(code) for code in ("sform_code", "qform_code"))
    if not has_place:
        raise InputError(
            f"{path} has neither sform nor qform, so its place in the brain is unknown. Save it "
            "with the affine of the template on which it was drawn."
        )
    return Mask(path, digest([digest(np.packbits(marked).tobytes()), marked.shape, affine]))


def _marked_voxels(path: Path) -> tuple[Booleans, Floats]:
    """Return the voxels of a binary image that are neither 0 nor NaN, and its affine."""
    values, affine = read_volume(path)
    marked = np.nan_to_num(values) != 0
    if not marked.any():
        raise InputError(f"{path} is empty: every voxel is 0. Check how the mask was made.")
    inside = values[marked]
    if not np.allclose(inside, inside[0], rtol=1e-3, atol=0):
        raise InputError(
            f"{path} is not a mask: beside 0 it has values from {inside.min():g} to "
            f"{inside.max():g}. Threshold it, or keep one label."
        )
    return marked, affine
