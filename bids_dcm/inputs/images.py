"""NIfTI images: label images, and parcel means of a run that is read one volume at a time."""

import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip, isal_zlib
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError
from scipy import ndimage

from bids_dcm.arrays import Booleans, Floats, Integers
from bids_dcm.errors import InputError
from bids_dcm.files.disk import require_file
from bids_dcm.files.limits import require_within
from bids_dcm.files.names import has_extension
from bids_dcm.signal.parcels import Membership, parcel_means

_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}
_COARSEST_SLOPE = 0.8  # beyond it, every value is within the tolerance of a whole number
_ROUNDING = 1e-3
_DAMAGE: Any = (
    OSError,
    EOFError,
    ValueError,
    zlib.error,
    isal_zlib.error,
    ImageFileError,
    HeaderDataError,
)


@dataclass(frozen=True)
class Parcellated:
    """A run's series, (volumes, regions), as read; the share of each region that was measured."""

    series: pd.DataFrame
    coverage: Floats | None = None
    header_tr: float | None = None
    n_voxels: Integers | None = None
    confounds: Floats | None = None  # (volumes, regressors) that came in the same file


@dataclass(frozen=True)
class Overlay:
    """Two label images as one: the labels of ``over``, raised by ``offset``, cover the others."""

    under: Path
    over: Path
    offset: int

    def __str__(self) -> str:
        return f"{self.under} and {self.over}"

    def read(self) -> tuple[np.ndarray, Floats]:
        """Return the labels and the affine, on the grid of ``under``."""
        under, affine = read_volume(self.under)
        over, own_affine = read_volume(self.over)
        to_own = np.linalg.solve(own_affine, affine)
        over = ndimage.affine_transform(over, to_own, output_shape=under.shape, order=0)
        return np.where(over > 0, over.astype(float) + self.offset, under), affine


LabelImage = Path | Overlay


def files_of(image: LabelImage | None) -> list[Path]:
    """Return the files from which a label image is read."""
    if isinstance(image, Overlay):
        return [image.under, image.over]
    return [] if image is None else [image]


@dataclass(frozen=True)
class Grid:
    """The voxels of an image: their number along each axis, and their place in mm."""

    shape: tuple[int, ...]
    affine: Floats

    @classmethod
    def of(cls, image: Any) -> "Grid":
        """Return the grid of a 3D or 4D image."""
        return cls(image.shape[:3], image.affine)


@dataclass(frozen=True)
class Patch:
    """A sphere or a mask on a grid."""

    voxels: Integers  # places in a flat volume, in NIfTI's order
    full_size: float  # their number, were the field of view endless


class Drawn(Protocol):
    """A part of the brain that can be laid on any grid."""

    def on_grid(self, grid: Grid) -> Patch:
        """Find its voxels in an image."""


@dataclass(frozen=True)
class Resampled:
    """An atlas on the grid of a run."""

    parcels: Integers  # each voxel's region, or -1
    full_sizes: Floats  # each region's voxels, were the field of view endless; inf if unseen


@dataclass(frozen=True)
class _Layout:
    """Named parts of a run's grid, which are averaged into one table."""

    names: list[str]
    members: Membership
    full_sizes: Floats


@contextmanager
def reading(path: Path) -> Iterator[Any]:
    """Open an image, and turn whatever a damaged one raises into a message."""
    require_file(path)
    try:
        yield nib.load(path)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{path} is truncated or damaged ({' '.join(str(error).split())}). Copy it again."
        ) from error


def read_volume(path: Path) -> tuple[np.ndarray, Floats]:
    """Return a 3D image's values and affine."""
    with reading(path) as image:
        if len(image.shape) < 3 or np.prod(image.shape[3:]) != 1:
            raise InputError(f"{path} has shape {image.shape}. A mask or label image must be 3D.")
        values = np.asarray(image.dataobj).reshape(image.shape[:3])
        return _whole_if_nearly(values, getattr(image.dataobj, "slope", 1)), image.affine


def _whole_if_nearly(values: np.ndarray, slope: float) -> np.ndarray:
    """Round labels that were stored through a scale factor, which turns 3 into 2.9999237."""
    if values.dtype.kind != "f":
        return values
    tolerance = 0.6 * slope if 0 < slope < _COARSEST_SLOPE else _ROUNDING
    whole = np.round(values)
    return values if (np.abs(values - whole) > tolerance).any() else whole


def parcel_image(image: LabelImage, indices: Integers) -> tuple[Integers, Floats]:
    """Return each voxel's place in ``indices``, or -1, and the affine."""
    values, affine = image.read() if isinstance(image, Overlay) else read_volume(image)
    codes, present = pd.factorize(values.ravel().astype(float), use_na_sentinel=False)
    places = pd.Index(indices).get_indexer(present)
    return places[codes].reshape(values.shape), affine


def extract_volumes(
    path: Path,
    mask: Path | None,
    atlases: list[tuple[LabelImage, pd.DataFrame]],
    shapes: Mapping[str, Drawn] | None = None,
) -> list[Parcellated]:
    """Average a 4D image over the regions of each atlas, given as its image and its table.

    Any ``shapes`` are averaged in the same pass, and come last, as if they were one more atlas.
    """
    with reading(path) as image:
        if len(image.shape) != 4:
            raise InputError(f"{path} has shape {image.shape}, and a run must be 4D.")
        require_within(path, volumes=image.shape[3])
        inside = _mask(mask, image).ravel(order="F")  # NIfTI's order
        grid = Grid.of(image)
        layouts = [_atlas_layout(labels, table, grid) for labels, table in atlases]
        if shapes:
            layouts.append(_shapes_layout(shapes, grid))
        masked = [layout.members.only(inside[layout.members.voxels]) for layout in layouts]
        all_means = parcel_means(lambda: _volumes(path, image), masked)
    results = []
    for means, layout in zip(all_means, layouts, strict=True):
        scaled = means.series * image.dataobj.slope + image.dataobj.inter
        series = pd.DataFrame(scaled, columns=layout.names)
        coverage = means.n_voxels / layout.full_sizes
        results.append(Parcellated(series, coverage, header_tr(image), n_voxels=means.n_voxels))
    return results


def _atlas_layout(labels: LabelImage, table: pd.DataFrame, grid: Grid) -> _Layout:
    parcels, affine = parcel_image(labels, table["index"].to_numpy())
    resampled = resample(parcels, affine, len(table), grid)
    members = Membership.of_labels(resampled.parcels.ravel(order="F"), len(table))
    return _Layout(list(table["name"]), members, resampled.full_sizes)


def _shapes_layout(shapes: Mapping[str, Drawn], grid: Grid) -> _Layout:
    patches = [shape.on_grid(grid) for shape in shapes.values()]
    voxels = np.concatenate([patch.voxels for patch in patches])
    owners = np.repeat(np.arange(len(patches)), [len(patch.voxels) for patch in patches])
    full_sizes = np.array([patch.full_size for patch in patches], dtype=float)
    return _Layout(list(shapes), Membership(voxels, owners, len(patches)), full_sizes)


def header_tr(image: Any) -> float | None:
    """Return the repetition time in seconds, or None if the header lacks it or its unit."""
    _, time_unit = image.header.get_xyzt_units()
    step = float(image.header.get_zooms()[3])
    return round(step * _SECONDS.get(time_unit, 0.0), 6) or None


def _mask(path: Path | None, image: Any) -> Booleans:
    if path is None:
        return np.ones(image.shape[:3], dtype=bool)
    values, affine = read_volume(path)
    if values.shape != image.shape[:3] or not np.allclose(affine, image.affine, atol=1e-2):
        raise InputError(f"{path} is not on the grid of its run. Resample it, or remove it.")
    return values > 0


def resample(parcels: Integers, affine: Floats, n_parcels: int, grid: Grid) -> Resampled:
    """Bring an image of parcels, from 0 or -1 for none, to another grid by nearest neighbour."""
    shape = grid.shape
    to_atlas = np.linalg.solve(affine, grid.affine)
    moved = ndimage.affine_transform(
        parcels, to_atlas, output_shape=shape, order=0, mode="grid-constant", cval=-1
    )
    labelled = parcels >= 0
    places = nib.affines.apply_affine(np.linalg.inv(to_atlas), np.argwhere(labelled))
    in_view = ((places >= -0.5) & (places <= np.subtract(shape, 0.5))).all(axis=1)
    # Each region's voxels: of the atlas, of the atlas within the field of view, and of the run.
    whole = np.bincount(parcels[labelled], minlength=n_parcels)
    seen = np.bincount(parcels[labelled], weights=in_view, minlength=n_parcels)
    voxels = np.bincount(moved[moved >= 0], minlength=n_parcels)
    full_sizes = np.where(voxels * seen > 0, voxels * whole / np.maximum(seen, 1), np.inf)
    return Resampled(moved, full_sizes)


def _volumes(path: Path, image: Any) -> Iterator[np.ndarray]:
    """Yield each volume as stored, flat, in one buffer."""
    buffer = np.empty(np.prod(image.shape[:3]), dtype=image.dataobj.dtype)
    with igzip.open(path) if has_extension(path, ".gz") else path.open("rb") as stream:
        stream.read(image.dataobj.offset)
        for number in range(image.shape[3]):
            if stream.readinto(buffer.view(np.uint8).data) < buffer.nbytes:
                raise EOFError(f"it ends in volume {number + 1} of {image.shape[3]}")
            yield buffer
        stream.read(1)  # reaches the checksum
