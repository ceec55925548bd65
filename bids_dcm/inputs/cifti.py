"""CIFTI files: dense series with a label file, and series that are parcellated already."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nibabel import cifti2

from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import InputError
from bids_dcm.files.limits import require_within
from bids_dcm.files.sheets import tidy
from bids_dcm.inputs.images import Parcellated, reading
from bids_dcm.inputs.regions import require_distinct


def read_ptseries(path: Path) -> Parcellated:
    """Read a parcellated series."""
    with reading(path) as image:
        time, parcels = _axes(path, image, cifti2.SeriesAxis, cifti2.ParcelsAxis)
        require_within(path, volumes=len(time))
        names = [tidy(name) for name in parcels.name]
        require_distinct(names, path)
        series = pd.DataFrame(image.get_fdata(), columns=names)
        return Parcellated(series, header_tr=_tr(time))


def label_table(path: Path) -> pd.DataFrame:
    """Return ``index`` and ``name`` of the labels that a dlabel file uses."""
    with reading(path) as image:
        maps, _ = _axes(path, image, cifti2.LabelAxis, cifti2.BrainModelAxis)
        known = {key: name for key, (name, _colour) in maps.label[0].items()}
        used = np.setdiff1d(np.asarray(image.dataobj)[0], [0]).astype(int)
    names = [tidy(known.get(key, "")) for key in used]
    require_distinct(names, path)
    return pd.DataFrame({"index": used, "name": names})


def extract_surface(path: Path, atlases: list[tuple[Path, pd.DataFrame]]) -> list[Parcellated]:
    """Average a dense series over each atlas's regions, holding one region in memory at a time."""
    results = []
    with reading(path) as image:
        time, places = _axes(path, image, cifti2.SeriesAxis, cifti2.BrainModelAxis)
        require_within(path, volumes=len(time))
        stored = image.dataobj.get_unscaled()
        for labels_path, table in atlases:
            labels, columns = _matched(labels_path, places, path)
            means, coverage = _region_means(stored, labels, columns, table["index"])
            scaled = means * image.dataobj.slope + image.dataobj.inter
            series = pd.DataFrame(scaled, columns=list(table["name"]))
            results.append(Parcellated(series, coverage, _tr(time)))
    return results


def _region_means(
    stored: np.ndarray, labels: Integers, columns: Integers, indices: pd.Series
) -> tuple[Floats, Floats]:
    """Return the means, (volumes, regions), and the share of each region that was measured.

    A grayordinate counts as measured if the run has it, and it is finite and not constant.
    """
    means = np.full((len(stored), len(indices)), np.nan)
    coverage = np.zeros(len(indices))
    for region, index in enumerate(indices):
        in_region = labels == index
        values = stored[:, columns[in_region & (columns >= 0)]].astype(float)
        measured = np.isfinite(values).all(axis=0) & (values != values[0]).any(axis=0)
        if measured.any():
            means[:, region] = values[:, measured].mean(axis=1)
            coverage[region] = measured.sum() / in_region.sum()
    return means, coverage


def _axes(path: Path, image: Any, *kinds: type) -> list[Any]:
    """Return the two axes of a CIFTI image, which must be of these kinds."""
    axes = []
    if isinstance(image, cifti2.Cifti2Image):
        axes = [image.header.get_axis(0), image.header.get_axis(1)]
    if tuple(map(type, axes)) != kinds:
        raise InputError(
            f"{path} is not the kind of CIFTI file that its name says. Check the file."
        )
    return axes


def _tr(time: Any) -> float | None:
    return round(float(time.step), 6) if time.unit == "SECOND" else None


def _matched(labels_path: Path, places: Any, path: Path) -> tuple[Integers, Integers]:
    """Return the label of each of the atlas's grayordinates, and its column in the run or -1."""
    with reading(labels_path) as image:
        labels = np.asarray(image.dataobj)[0]
        atlas_places = image.header.get_axis(1)
    if not _same_geometry(atlas_places, places):
        raise InputError(
            f"{labels_path} and {path} are on different meshes or grids. Resample the atlas."
        )
    return labels, _addresses(places).get_indexer(_addresses(atlas_places))


def _same_geometry(atlas: Any, run: Any) -> bool:
    """Whether the surface meshes and the voxel grid agree, as far as both files have them."""
    meshes = all(run.nvertices.get(name, size) == size for name, size in atlas.nvertices.items())
    grids = atlas.affine is None or run.affine is None or np.allclose(atlas.affine, run.affine)
    return meshes and grids


def _addresses(places: Any) -> pd.MultiIndex:
    """Identify each grayordinate by its brain structure, and its vertex or voxel."""
    return pd.MultiIndex.from_arrays([places.name, places.vertex, *places.voxel.T])
