"""Pictures of an atlas in which each pixel knows its region, so that a map is one look-up.

nilearn's ``plot_surf`` draws 20,000 triangles for every view of every map. Here its bundled
surfaces are drawn once.
"""

import gzip
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
from scipy import ndimage

from bids_dcm.arrays import Booleans, Floats, Integers
from bids_dcm.plotting.style import Scale

_HEIGHT = 150  # pixels of one view
_WIDTH = 220
_OUTSIDE = -2
_UNLABELLED = -1
_MOST_SLICES = 4
_GRID = 9  # steps along a triangle's side


class _View(NamedTuple):
    """What each pixel shows, a vertex or a region, and how brightly; both are (height, width)."""

    shown: Integers
    light: Floats


class _Frame(NamedTuple):
    """What an axial slice spans, in mm, and its width in pixels."""

    half_width: float
    front: float
    back: float
    pixels: int


_WHOLE_BRAIN = _Frame(half_width=80, front=76, back=-108, pixels=130)
_SUBCORTEX = _Frame(half_width=42, front=34, back=-50, pixels=150)


@dataclass(frozen=True)
class Brain:
    """Views of the cortex, slices through what they hide, and close-ups of the subcortex."""

    regions: Integers  # (height, width)
    light: Floats  # (height, width)
    views: str  # what they show, in words

    @classmethod
    def of(cls, parcels: Integers, affine: Floats, deep: Booleans | None = None) -> "Brain | None":
        """Project a label image. None if it does not lie where a brain does in MNI space.

        ``deep`` marks the regions of the subcortex, which would smear onto the cortex beside them.
        """
        if deep is None:
            deep = np.zeros(parcels.max() + 1, dtype=bool)
        is_deep = np.append(deep, False)[parcels]  # parcel -1 takes the appended value
        surfaces, hidden = _surfaces(np.where(is_deep, _UNLABELLED, parcels), affine, len(deep))
        parts = {
            "left lateral, left medial, right medial, right lateral": surfaces,
            "axial slices (left is left)": _slices(parcels, affine, hidden, _WHOLE_BRAIN),
            "the subcortex enlarged, in axial slices from the top down (left is left)": _slices(
                np.where(is_deep, parcels, _UNLABELLED), affine, deep, _SUBCORTEX
            ),
        }
        views = [view for part in parts.values() for view in part]
        if not any((view.shown >= 0).any() for view in views):
            return None
        regions = np.hstack([view.shown for view in views])
        light = np.hstack([view.light for view in views])
        unlike_above = np.diff(regions, axis=0, prepend=_OUTSIDE) != 0
        unlike_left = np.diff(regions, axis=1, prepend=_OUTSIDE) != 0
        outlined = np.where(unlike_above | unlike_left, 0.72 * light, light)
        return cls(regions, outlined, ", then ".join(words for words in parts if parts[words]))

    def paint(self, values: Floats, scale: Scale) -> np.ndarray:
        """Colour each region by its value; returns (height, width, 3) bytes."""
        white = [1, 1, 1]
        grey = [0.88, 0.88, 0.88]
        # _OUTSIDE and _UNLABELLED count from the palette's end.
        palette = np.vstack([scale(values), white, grey]).astype(np.float32)
        brightness = (255 * self.light[..., None]).astype(np.float32)
        return (palette.take(self.regions, axis=0) * brightness).astype(np.uint8)


def _surfaces(parcels: Integers, affine: Floats, n_regions: int) -> tuple[list[_View], Booleans]:
    """Return four views of the cortex, unless there is no region, and the regions they hide."""
    n_voxels = np.bincount(parcels[parcels >= 0], minlength=n_regions)
    views = []
    n_vertices = np.zeros(n_regions)
    for side in ("left", "right") if n_voxels.any() else ():
        labels = _vertex_labels(side, parcels, affine)
        n_vertices += np.bincount(labels[labels >= 0], minlength=n_regions)
        for vertex, light in _views(side):
            views.append(_View(np.where(vertex < 0, _OUTSIDE, labels[vertex]), light))
    volumes = n_voxels * abs(np.linalg.det(affine))  # mm³
    # A cortical region has about one vertex for each 50 mm³.
    return views, n_vertices * 400 < volumes


def bundled(name: str) -> Path:
    """Return the path of a data file that comes with nilearn."""
    # Importing nilearn to ask for these files would take longer than a participant's report.
    spec = find_spec("nilearn")
    return Path(str(spec and spec.origin)).parent / name


@cache
def _surface(kind: str, side: str) -> tuple[np.ndarray, ...]:
    """Return an fsaverage5 file's arrays: points and faces, or a value for each vertex."""
    packed = bundled(f"datasets/data/fsaverage5/{kind}_{side}.gii.gz").read_bytes()
    image = nib.GiftiImage.from_bytes(gzip.decompress(packed))
    return tuple(array.data for array in image.darrays)


def _sample(volume: np.ndarray, affine: Floats, places: Floats, outside: float) -> np.ndarray:
    """Return the value of the voxel nearest to each of ``places``, (..., 3) in mm."""
    voxels = np.moveaxis(nib.affines.apply_affine(np.linalg.inv(affine), places), -1, 0)
    return ndimage.map_coordinates(volume, voxels, order=0, cval=outside)


def _vertex_labels(side: str, parcels: Integers, affine: Floats) -> Integers:
    """Take the label nearest to the middle of the cortex, along the line across it."""
    white, _ = _surface("white", side)
    pial, _ = _surface("pial", side)
    (thickness,) = _surface("thick", side)
    labels = np.full(len(white), _UNLABELLED)
    for depth in (0.5, 0.1, 0.9, -0.4, 1.4, -1, 2):
        found = _sample(parcels, affine, white + depth * (pial - white), outside=_UNLABELLED)
        labels = np.where(labels < 0, found, labels)
    return np.where(thickness > 0.5, labels, _UNLABELLED)


@cache
def _views(side: str) -> list[_View]:
    """Return the vertex that each pixel shows, or -1, seen from the left and from the right."""
    points, faces = _surface("infl", side)
    points = points - (points.max(axis=0) + points.min(axis=0)) / 2
    first, second, third = points[faces.T]
    normals = np.cross(second - first, third - first)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return [_view(points, faces, normals, towards) for towards in (-1, 1)]


def _view(points: Floats, faces: Integers, normals: Floats, towards: int) -> _View:
    """Draw a centred mesh as it is seen from the left (``towards`` is -1) or the right (1)."""
    facing = np.flatnonzero(towards * normals[:, 0] > 0)
    nearness = towards * points[faces[facing, 0], 0]
    far_to_near = facing[np.argsort(nearness)]
    size = np.array([_WIDTH, _HEIGHT])
    flat = points[:, 1:] * [towards, 1]
    flat = flat * 0.94 * min(size / np.ptp(flat, axis=0)) + size / 2  # in pixels
    topmost = _topmost(flat[faces[far_to_near]])
    face = np.append(far_to_near, -1)[topmost]  # (height, width); -1 stays -1
    pixels = np.stack(np.meshgrid(np.arange(_WIDTH), _HEIGHT - np.arange(_HEIGHT)), axis=-1)
    corner = np.linalg.norm(flat[faces[face]] - pixels[:, :, None], axis=-1).argmin(axis=-1)
    light = 0.68 + 0.32 * np.abs(normals[face, 0])
    empty = face < 0
    return _View(shown=np.where(empty, -1, faces[face, corner]), light=np.where(empty, 1, light))


def _topmost(triangles: Floats) -> Integers:
    """Return the last of the triangles that covers each pixel, or -1.

    They are a few pixels wide, so a fine grid of points in each is enough to fill it.
    """
    steps = [(a, b, _GRID - a - b) for a in range(_GRID + 1) for b in range(_GRID + 1 - a)]
    x, y = np.rint(np.array(steps) / _GRID @ triangles).astype(int).transpose(2, 1, 0)
    topmost = np.full((_HEIGHT, _WIDTH), -1)
    np.maximum.at(topmost, (_HEIGHT - y, x), np.arange(len(triangles)))
    return topmost


def _slices(parcels: Integers, affine: Floats, hidden: Booleans, frame: _Frame) -> list[_View]:
    """Choose axial slices, one at a time, that show the most of the regions not yet seen."""
    if not hidden.any():
        return []
    x = np.linspace(-frame.half_width, frame.half_width, frame.pixels)
    y = np.linspace(frame.front, frame.back, _HEIGHT)
    z = np.arange(-56, 70, 2)
    places = np.stack(np.meshgrid(x, y, z), axis=-1).astype(float)
    labels = _sample(parcels, affine, places, outside=_UNLABELLED)
    areas = np.array([np.bincount(plane[plane >= 0], minlength=len(hidden)) for plane in labels.T])
    shows = (areas >= 0.4 * areas.max(axis=0)) & (areas > 0)  # (slices, regions)
    chosen: list[int] = []
    while len(chosen) < _MOST_SLICES and (shows & hidden).any():
        best = int((shows & hidden).sum(axis=1).argmax())
        chosen.append(best)
        hidden = hidden & ~shows[best]
    views = []
    for number in sorted(chosen, reverse=True):
        plane = labels[..., number]
        inside = ndimage.binary_fill_holes(ndimage.binary_closing(plane >= 0, iterations=4))
        regions = np.where(inside | (plane >= 0), plane, _OUTSIDE)
        views.append(_View(shown=regions, light=np.ones(plane.shape)))
    return views
