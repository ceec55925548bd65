"""NIfTI images: label images, and parcel means of a run that is read one volume at a time."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip, isal_zlib
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError
from scipy import ndimage

from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import InputError
from bids_dcm.files.disk import require_file
from bids_dcm.files.limits import require_within
from bids_dcm.signal.parcels import parcel_means

_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}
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
        return np.asarray(image.dataobj).reshape(image.shape[:3]), image.affine


def parcel_image(path: Path, indices: Integers) -> tuple[Integers, Floats]:
    """Return each voxel's place in ``indices``, or -1, and the affine."""
    values, affine = read_volume(path)
    codes, present = pd.factorize(values.ravel().astype(float), use_na_sentinel=False)
    return pd.Index(indices).get_indexer(present)[codes].reshape(values.shape), affine


def extract_volumes(
    path: Path, mask: Path | None, atlases: list[tuple[Path, pd.DataFrame]]
) -> list[Parcellated]:
    """Average a 4D image over the regions of each atlas, given as its image and its table."""
    with reading(path) as image:
        if len(image.shape) != 4:
            raise InputError(f"{path} has shape {image.shape}, and a run must be 4D.")
        require_within(path, volumes=image.shape[3])
        inside = _mask(mask, image)
        grids = [
            _on_grid(*parcel_image(p, t["index"].to_numpy()), len(t), image) for p, t in atlases
        ]
        parcels = [(np.where(inside, grid, -1).ravel("F"), len(size)) for grid, size in grids]
        means = parcel_means(lambda: _volumes(path, image), parcels)
    unit = _SECONDS.get(image.header.get_xyzt_units()[1], 0.0)
    tr = round(float(image.header.get_zooms()[3]) * unit, 6) or None
    return [
        Parcellated(
            pd.DataFrame(
                m.series * image.dataobj.slope + image.dataobj.inter, columns=list(t["name"])
            ),
            m.n_voxels / size,
            tr,
        )
        for m, (_, size), (_, t) in zip(means, grids, atlases, strict=True)
    ]


def _mask(path: Path | None, image: Any) -> np.ndarray | bool:
    if path is None:
        return True
    values, affine = read_volume(path)
    if values.shape != image.shape[:3] or not np.allclose(affine, image.affine, atol=1e-2):
        raise InputError(f"{path} is not on the grid of its run. Resample it, or remove it.")
    return values > 0


def _on_grid(parcels: Integers, affine: Floats, count: int, image: Any) -> tuple[Integers, Floats]:
    """Resample by nearest neighbour. Also return each parcel's voxels were the grid endless."""
    shape, to_atlas = image.shape[:3], np.linalg.solve(affine, image.affine)
    grid = ndimage.affine_transform(
        parcels, to_atlas, output_shape=shape, order=0, mode="grid-constant", cval=-1
    )
    labelled = parcels >= 0
    places = nib.affines.apply_affine(np.linalg.inv(to_atlas), np.argwhere(labelled))
    in_view = ((places >= -0.5) & (places <= np.subtract(shape, 0.5))).all(axis=1)
    seen, whole = (np.bincount(parcels[labelled], w, count) for w in (in_view, None))
    voxels = np.bincount(grid[grid >= 0], minlength=count)
    return grid, np.where(voxels * seen > 0, voxels * whole / np.maximum(seen, 1), np.inf)


def _volumes(path: Path, image: Any) -> Iterator[np.ndarray]:
    """Yield each volume as stored, flat, in one buffer."""
    buffer = np.empty(np.prod(image.shape[:3]), dtype=image.dataobj.dtype)
    with igzip.open(path) if path.suffix == ".gz" else path.open("rb") as stream:
        stream.read(image.dataobj.offset)
        for number in range(image.shape[3]):
            if stream.readinto(buffer.view(np.uint8).data) < buffer.nbytes:
                raise EOFError(f"it ends in volume {number + 1} of {image.shape[3]}")
            yield buffer
        stream.read(1)  # reaches the checksum
