"""CIFTI files: dense series with a label file, and series that are parcellated already."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nibabel import cifti2

from bids_dcm.arrays import Integers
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
        return Parcellated(pd.DataFrame(image.get_fdata(), columns=names), None, _tr(time))


def label_table(path: Path) -> pd.DataFrame:
    """Return ``index`` and ``name`` of the labels that a dlabel file uses."""
    with reading(path) as image:
        known = _axes(path, image, cifti2.LabelAxis, cifti2.BrainModelAxis)[0].label[0]
        used = np.setdiff1d(np.asarray(image.dataobj)[0], [0]).astype(int)
    names = [tidy(known[key][0]) if key in known else "" for key in used]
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
            series, coverage = np.full((len(time), len(table)), np.nan), np.zeros(len(table))
            for region, index in enumerate(table["index"]):
                values = stored[:, columns[(labels == index) & (columns >= 0)]].astype(float)
                measured = np.isfinite(values).all(axis=0) & (values != values[0]).any(axis=0)
                if measured.any():
                    series[:, region] = values[:, measured].mean(axis=1)
                    coverage[region] = measured.sum() / (labels == index).sum()
            series = series * image.dataobj.slope + image.dataobj.inter
            results.append(
                Parcellated(pd.DataFrame(series, columns=list(table["name"])), coverage, _tr(time))
            )
    return results


def _axes(path: Path, image: Any, *kinds: type) -> list[Any]:
    axes = (
        [image.header.get_axis(n) for n in range(2)]
        if isinstance(image, cifti2.Cifti2Image)
        else []
    )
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
        labels, own = np.asarray(image.dataobj)[0], image.header.get_axis(1)
    meshes = all(places.nvertices.get(name, size) == size for name, size in own.nvertices.items())
    grids = own.affine is None or places.affine is None or np.allclose(own.affine, places.affine)
    if not (meshes and grids):
        raise InputError(
            f"{labels_path} and {path} are on different meshes or grids. Resample the atlas."
        )
    run, atlas = (pd.MultiIndex.from_arrays([a.name, a.vertex, *a.voxel.T]) for a in (places, own))
    return labels, run.get_indexer(atlas)
