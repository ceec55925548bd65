"""Values by region as NIfTI images, for people's own viewers."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip

from bids_dcm.derivatives.results import StoredResults
from bids_dcm.files import disk
from bids_dcm.inputs.atlases import kept_parcels, kept_regions
from bids_dcm.prose import camel_case


class StatMap(NamedTuple):
    """``values`` of one ``statistic``, by region. ``name`` and ``effect`` name its file."""

    name: str
    statistic: str
    values: pd.Series
    description: str
    effect: str | None = None


def effect_maps(results: StoredResults, label: str) -> Iterator[StatMap]:
    """List t or, for several levels, F of each parameter in ``desc-<label>_stats``."""
    for effect in results.effects:
        tests = results.of_effect(f"desc-{label}_stats", effect)
        if tests.empty:
            continue
        regional = tests[tests["level"] == "region"].set_index("region")
        for name, rows in regional.groupby("parameter", sort=False):
            column, statistic = ("t", "t") if rows["t"].notna().any() else ("f", "F")
            if rows[column].notna().any():
                description = f"{statistic} of {effect} on {name}, with no threshold or correction."
                yield StatMap(f"{label} {name}", statistic, rows[column], description, effect)


def write_maps(results: StoredResults, maps: list[StatMap]) -> None:
    """Bring a study's images up to date, and remove those of results that it no longer has."""
    store = results.store
    prefix = store.root / store.prefix
    folder = prefix.parent / "maps"
    image = None
    if maps and store.name.atlas:
        names = results.about("desc-included_runs")["Regions"]
        regions = kept_regions(store.root, store.name.atlas, names)
        image = kept_parcels(store.root, store.name.atlas, regions)
    written = set()
    if image is not None:
        for own in maps:
            stem = folder / f"{prefix.name}_{_entities(own, list(results.effects))}_statmap"
            written |= _write(stem, own, own.values.reindex(regions.index).to_numpy(float), *image)
    for start in ("desc", "contrast"):
        for path in set(folder.glob(f"{prefix.name}_{start}-*_statmap.*")) - written:
            path.unlink()


def _entities(own: StatMap, effects: list[str]) -> str:
    """An effect's number parts names that differ only in symbols."""
    entities = f"desc-{camel_case(own.name)}_stat-{own.statistic}"
    if own.effect is None:
        return entities
    return f"contrast-{effects.index(own.effect) + 1}{camel_case(own.effect[:40])}_{entities}"


def _write(
    stem: Path, own: StatMap, values: np.ndarray, parcels: np.ndarray, affine: np.ndarray
) -> set[Path]:
    """Write an image and its sidecar, unless they are there. Voxels without a value are 0."""
    image, sidecar = Path(f"{stem}.nii.gz"), Path(f"{stem}.json")
    about = {
        "Description": own.description,
        "Effect": own.effect,
        "Digest": disk.digest([values, affine, parcels.shape]),
    }
    content = disk.json_bytes(about)
    if not (image.is_file() and sidecar.is_file() and sidecar.read_bytes() == content):
        by_parcel = np.append(np.nan_to_num(values), 0).astype(np.float32)  # -1 takes the last
        volume = nib.Nifti1Image(by_parcel[parcels], affine)
        volume.header.set_xyzt_units("mm")
        disk.write_bytes(image, igzip.compress(volume.to_bytes(), mtime=0))
        disk.write_bytes(sidecar, content)
    return {image, sidecar}
