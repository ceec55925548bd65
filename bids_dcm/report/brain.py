"""Pictures of an atlas in which each pixel knows its region, so that a map is one look-up.

nilearn's ``plot_surf`` draws 20,000 triangles for every view of every map. Here its bundled
surfaces are drawn once.
"""

import gzip
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage

from bids_dcm.arrays import Floats, Integers
from bids_dcm.report.style import Scale

_HEIGHT, _WIDTH = 150, 220  # pixels of one view
_OUTSIDE, _UNLABELLED = -2, -1
_MOST_SLICES, _GRID = 4, 9


@dataclass(frozen=True)
class Brain:
    """Four views of the cortex, then slices through the regions that they hide."""

    regions: Integers  # (height, width)
    light: Floats  # (height, width)

    @classmethod
    def of(cls, parcels: Integers, affine: Floats) -> "Brain | None":
        """Project a label image. None if it does not lie where a brain does in MNI space."""
        views, counts = [], np.zeros(parcels.max() + 1)
        for side in ("left", "right"):
            labels = _vertex_labels(side, parcels, affine)
            counts += np.bincount(labels[labels >= 0], minlength=len(counts))
            for vertex, light in _views(side):
                views.append((np.where(vertex < 0, _OUTSIDE, labels[vertex]), light))
        # A cortical region has about one vertex for each 50 mm³.
        volumes = np.bincount(parcels[parcels >= 0], minlength=len(counts)) * abs(
            np.linalg.det(affine)
        )
        views += _slices(parcels, affine, counts * 400 < volumes)
        regions, light = (np.hstack(parts) for parts in zip(*views, strict=True))
        if (regions < 0).all():
            return None
        border = (np.diff(regions, axis=0, prepend=_OUTSIDE) != 0) | (
            np.diff(regions, prepend=_OUTSIDE) != 0
        )
        return cls(regions, np.where(border, 0.72 * light, light))

    def paint(self, values: Floats, scale: Scale) -> np.ndarray:
        """Colour each region by its value; returns (height, width, 3) bytes."""
        palette = np.vstack([scale(values), [1, 1, 1], [0.88, 0.88, 0.88]]).astype(np.float32)
        return (palette[self.regions] * (255 * self.light[..., None]).astype(np.float32)).astype(
            np.uint8
        )


def _bundled(name: str) -> Path:
    # Importing nilearn to ask for these files would take longer than a participant's report.
    spec = find_spec("nilearn")
    return Path(str(spec and spec.origin)).parent / "datasets" / "data" / name


@cache
def _surface(kind: str, side: str) -> tuple[np.ndarray, ...]:
    image = nib.GiftiImage.from_bytes(
        gzip.decompress(_bundled(f"fsaverage5/{kind}_{side}.gii.gz").read_bytes())
    )
    return tuple(array.data for array in image.darrays)


def _sample(volume: np.ndarray, affine: Floats, places: Floats, outside: float) -> np.ndarray:
    voxels = np.moveaxis(nib.affines.apply_affine(np.linalg.inv(affine), places), -1, 0)
    return ndimage.map_coordinates(volume, voxels, order=0, cval=outside)


def _vertex_labels(side: str, parcels: Integers, affine: Floats) -> Integers:
    """Take the label nearest to the middle of the cortex, along the line across it."""
    white, pial = _surface("white", side)[0], _surface("pial", side)[0]
    labels = np.full(len(white), _UNLABELLED)
    for depth in (0.5, 0.1, 0.9, -0.4, 1.4, -1, 2):
        found = _sample(parcels, affine, white + depth * (pial - white), _UNLABELLED)
        labels = np.where(labels < 0, found, labels)
    return np.where(_surface("thick", side)[0] > 0.5, labels, _UNLABELLED)


@cache
def _views(side: str) -> list[tuple[Integers, Floats]]:
    """From the left and from the right: the vertex that each pixel shows, or -1, and its light."""
    points, faces = _surface("infl", side)
    points, views = points - (points.max(axis=0) + points.min(axis=0)) / 2, []
    normals = np.cross(*(points[faces[:, n]] - points[faces[:, 0]] for n in (1, 2)))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    for towards in (-1, 1):
        seen = np.flatnonzero(towards * normals[:, 0] > 0)
        seen = seen[np.argsort(towards * points[faces[seen, 0], 0])]
        flat = points[:, 1:] * [towards, 1]
        flat = flat * 0.94 * min([_WIDTH, _HEIGHT] / np.ptp(flat, axis=0)) + [
            _WIDTH / 2,
            _HEIGHT / 2,
        ]
        face = np.append(seen, -1)[_topmost(flat[faces[seen]])]
        pixels = np.stack(np.meshgrid(np.arange(_WIDTH), _HEIGHT - np.arange(_HEIGHT)), axis=-1)
        corner = np.linalg.norm(flat[faces[face]] - pixels[:, :, None], axis=-1).argmin(axis=-1)
        light = 0.68 + 0.32 * np.abs(normals[face, 0])
        views.append((np.where(face < 0, -1, faces[face, corner]), np.where(face < 0, 1, light)))
    return views


def _topmost(triangles: Floats) -> Integers:
    """Return the last of the triangles that covers each pixel, or -1.

    They are a few pixels wide, so a fine grid of points in each is enough to fill it.
    """
    steps = [(a, b, _GRID - a - b) for a in range(_GRID + 1) for b in range(_GRID + 1 - a)]
    x, y = np.rint(np.array(steps) / _GRID @ triangles).astype(int).transpose(2, 1, 0)
    topmost = np.full((_HEIGHT, _WIDTH), -1)
    np.maximum.at(topmost, (_HEIGHT - y, x), np.arange(len(triangles)))
    return topmost


def _slices(parcels: Integers, affine: Floats, hidden: np.ndarray) -> list[tuple[Integers, Floats]]:
    """Choose axial slices, one at a time, that show the most of the regions not yet seen."""
    if not hidden.any():
        return []
    heights, x, y = np.arange(-56, 70, 2), np.linspace(-80, 80, 130), np.linspace(76, -108, _HEIGHT)
    planes = np.stack(np.meshgrid(x, y, heights), axis=-1).astype(float)
    labels = _sample(parcels, affine, planes, _UNLABELLED)
    areas = np.array([np.bincount(plane[plane >= 0], minlength=len(hidden)) for plane in labels.T])
    shows, chosen = (areas >= 0.4 * areas.max(axis=0)) & (areas > 0), list[int]()
    while len(chosen) < _MOST_SLICES and (shows & hidden).any():
        chosen.append(int((shows & hidden).sum(axis=1).argmax()))
        hidden = hidden & ~shows[chosen[-1]]
    views: list[tuple[Integers, Floats]] = []
    for plane in (labels[..., number] for number in sorted(chosen, reverse=True)):
        inside = ndimage.binary_fill_holes(ndimage.binary_closing(plane >= 0, iterations=4))
        views.append((np.where(inside | (plane >= 0), plane, _OUTSIDE), np.ones(plane.shape)))
    return views
