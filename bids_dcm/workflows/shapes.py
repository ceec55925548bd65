"""The series of spheres and masks: read with the parcels, cleaned as they were, and kept apart."""

from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.arrays import Booleans, Floats, usable_regions
from bids_dcm.derivatives.store import SERIES_STEP, SHAPE_SERIES, SHAPES_STEP, Recipe, StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError
from bids_dcm.inputs.images import Grid, read_volume, reading
from bids_dcm.inputs.shapes import Mask, Shape, Sphere
from bids_dcm.inputs.spaces import is_adult_mni, is_same_space, with_cohort
from bids_dcm.prose import listing
from bids_dcm.signal.cleaning import regress_confounds
from bids_dcm.study.cleaned import RAW_SHAPE_SERIES, CleanRun
from bids_dcm.workflows.timeseries import Extraction

_VERSION = 1


def check_shapes(extractions: list[Extraction], notes: list[str]) -> None:
    """Refuse spheres and masks that the input cannot give, before any run is read."""
    first = extractions[0]
    for name, shape in first.shapes.items():
        node = f"{first.settings.nodes}: {name}, {shape},"
        for extraction in extractions:
            _require_volume(node, extraction)
        for space in dict.fromkeys(map(_space, extractions)):
            _require_space(node, shape, space)
            notes += _space_warning(shape, space)
        if not any(_may_cover(extraction, shape) for extraction in extractions):
            raise InputError(
                f"{node} lies outside the brain: in no run is "
                f"{first.settings.min_coverage:.0%} of it inside. {_remedy(shape)}"
            )


def shapes_recipe(extraction: Extraction, series: Recipe) -> Recipe:
    """Return what the series depend on. ``series`` is the recipe of the parcels'."""
    identities = {name: shape.identity for name, shape in extraction.shapes.items()}
    return Recipe(
        step=SHAPES_STEP,
        version=_VERSION,
        settings={"nodes": identities},
        inputs=series.inputs,
        after=SERIES_STEP,
    )


def clean_shapes(extraction: Extraction, run: CleanRun) -> StepOutput:
    """Give the spheres and masks the dummy scans, censoring and regressors of the parcels."""
    found = extraction.shape_means
    names = found.series.columns
    raw = found.series.to_numpy(dtype=float)[run.volumes["volume"]]
    series = np.where(run.volumes[["censored"]], np.nan, raw)
    _require_signal(extraction, np.asarray(found.coverage), usable_regions(series))
    if extraction.strategy is not None:
        no_regressors = np.empty((len(series), 0))
        series = regress_confounds(
            series, no_regressors if run.regressors is None else run.regressors
        )

    units = "A node's mean, in the units of the input."
    about = {
        "Sources": run.metadata["Sources"],
        "RepetitionTime": run.tr,
        "Nodes": {name: str(shape) for name, shape in extraction.shapes.items()},
    }
    tables = {
        SHAPE_SERIES: Table(
            pd.DataFrame(series, columns=names),
            "Cleaned series of spheres and masks, a row for each volume; n/a where censored.",
            about,
            wide=units,
        ),
        RAW_SHAPE_SERIES: Table(
            pd.DataFrame(raw, columns=names),
            "The series of spheres and masks before cleaning.",
            about,
            wide=units,
        ),
        "desc-nodes_regions": Table(
            pd.DataFrame({"node": names, "n_voxels": found.n_voxels, "coverage": found.coverage}),
            "How much of each sphere or mask was measured.",
            columns={"node": "The sphere or mask", "n_voxels": "The voxels in its mean"},
        ),
    }
    return StepOutput(tables, _overlap_warning(extraction))


def _require_volume(node: str, extraction: Extraction) -> None:
    source = extraction.run.source
    if source.kind != "volume":
        kind = "is a CIFTI image" if source.is_image else "holds parcel series"
        raise InputError(
            f"{node} needs NIfTI images, and {source.path} {kind}. Give the preprocessed volumes "
            "as input, or make the node of regions."
        )


def _space(extraction: Extraction) -> str | None:
    if extraction.space is None:
        return None
    return with_cohort(extraction.space, extraction.run.source.name.entities.get("cohort"))


def _require_space(node: str, shape: Shape, space: str | None) -> None:
    """Refuse images in another space. What names no space is taken to be in MNI's."""
    drawn_in = (shape.space if isinstance(shape, Mask) else None) or "MNI"
    images_in = space or "MNI"
    if is_same_space(drawn_in, images_in) or (is_adult_mni(drawn_in) and is_adult_mni(images_in)):
        return
    if isinstance(shape, Sphere):
        remedy = "Choose images in an adult MNI space with --space, or use a mask."
    else:
        remedy = f"Use a mask in that space, with space-{images_in} in its name."
    raise InputError(
        f"{node} is taken to be in {drawn_in} space, and the images are in {images_in}. {remedy}"
    )


def _space_warning(shape: Shape, space: str | None) -> list[str]:
    if space is None:
        return ["The images name no space, and spheres and masks take them to be in MNI's."]
    if isinstance(shape, Sphere) or is_same_space(shape.space or "", space):
        return []
    if shape.space is None:
        return [f"The mask {shape.path.name} names no space, and is taken to be in {space}."]
    return [
        f"The mask {shape.path.name} is drawn in {shape.space} and the images are in {space}, so "
        "its borders are off by a few millimetres."
    ]


def _may_cover(extraction: Extraction, shape: Shape) -> bool:
    """Tell whether enough of a shape lies in a run's brain mask or, without one, in MNI's."""
    if extraction.mask is None and not is_adult_mni(extraction.space or "MNI"):
        return True
    try:
        brain, affine = _brain(extraction.mask)
    except InputError:
        return True  # a damaged file fails its own run, and no other
    patch = shape.on_grid(Grid(brain.shape, affine))
    share = brain.ravel(order="F")[patch.voxels].sum() / patch.full_size
    return bool(share > 0 and share >= extraction.settings.min_coverage)


def _brain(mask: Path | None) -> tuple[Booleans, Floats]:
    if mask is None:
        return _template_brain()
    values, affine = read_volume(mask)
    return values > 0, affine


@cache
def _template_brain() -> tuple[Booleans, Floats]:
    from nilearn.datasets import load_mni152_brain_mask  # slow to import, and seldom needed

    image = load_mni152_brain_mask()
    return np.asarray(image.dataobj) > 0, image.affine


def _require_signal(extraction: Extraction, coverage: Floats, varies: Booleans) -> None:
    least = extraction.settings.min_coverage
    for (name, shape), share, usable in zip(
        extraction.shapes.items(), coverage, varies, strict=True
    ):
        if share < least or not usable:
            raise InputError(
                f"{name}, {shape}, has too little signal in {extraction.run.source.path}: "
                f"{share:.0%} of it lies in the brain and varies, and --min-coverage asks for "
                f"{least:.0%}. {_remedy(shape)}"
            )


def _remedy(shape: Shape) -> str:
    if isinstance(shape, Sphere):
        return "Check that its centre is in mm and not in voxels, or lower --min-coverage."
    return "Check that it is in the space of the images, or lower --min-coverage."


def _overlap_warning(extraction: Extraction) -> list[str]:
    with reading(extraction.run.source.path) as image:
        grid = Grid.of(image)
    voxels = {name: set(shape.on_grid(grid).voxels) for name, shape in extraction.shapes.items()}
    pairs = [f"{a} with {b}" for a, b in combinations(voxels, 2) if voxels[a] & voxels[b]]
    if not pairs:
        return []
    return [f"Some nodes share voxels, which alone makes them correlate: {listing(pairs, 6)}."]
