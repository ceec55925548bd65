"""From regional BOLD to what fMRIPrep writes: an image with artefacts, a mask and confounds."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip
from scipy import signal

from bids_dcm.arrays import Floats
from bids_dcm.demo.anatomy import SPACE, Anatomy
from bids_dcm.files import disk
from bids_dcm.files.names import stem

_MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
_HEAD_RADIUS = 50  # mm
_TO_MM = np.repeat([1, _HEAD_RADIUS], 3)  # from the units of _MOTION, mm and radians
_HIGH_PASS_PERIOD = 128  # s, of fMRIPrep's cosines
_BASELINE = 1000
_DUMMY_SCANS = 2
_COMPONENTS = 5


def confounds(n_volumes: int, tr: float, jerks: float, rng: np.random.Generator) -> pd.DataFrame:
    """Simulate fMRIPrep's confounds: drifting motion, and physiological noise.

    The head jerks at a share ``jerks`` of the volumes.
    """
    steps = rng.normal(0, 0.015, (n_volumes, 6))
    jerked = rng.random((n_volumes, 1)) < jerks
    steps += np.where(jerked, rng.normal(0, 0.25, (n_volumes, 6)), 0)
    motion = signal.lfilter([1], [1, -0.98], steps, axis=0)  # mm
    table = pd.DataFrame(motion / _TO_MM, columns=_MOTION)
    table["framewise_displacement"] = pd.DataFrame(motion).diff().abs().sum(axis=1, skipna=False)
    for number in range(_COMPONENTS):
        component = signal.lfilter([1], [1, -0.7], rng.normal(size=n_volumes))
        table[f"a_comp_cor_{number:02d}"] = component / component.std()
    middles = np.arange(n_volumes) + 0.5
    for number in range(int(2 * n_volumes * tr / _HIGH_PASS_PERIOD)):
        table[f"cosine{number:02d}"] = np.cos(np.pi * (number + 1) * middles / n_volumes)
    for number in range(_DUMMY_SCANS):
        table[f"non_steady_state_outlier{number:02d}"] = (table.index == number).astype(int)
    return table


def write_run(
    root: Path,
    scan: dict[str, str],
    bold: Floats,
    tr: float,
    anatomy: Anatomy,
    jerks: float,
    rng: np.random.Generator,
) -> None:
    """Write one run of ``bold``, (volumes, regions) in percent, under the entities ``scan``."""
    table = confounds(len(bold), tr, jerks, rng)
    image = _image(_with_artefacts(bold, table, rng), tr, anatomy, rng)
    mask = nib.Nifti1Image((anatomy.labels > 0).astype(np.uint8), anatomy.affine)
    sidecar = {"RepetitionTime": tr, "EchoTime": 0.03, "MagneticFieldStrength": 3}
    table_text = table.to_csv(sep="\t", index=False, na_rep="n/a", float_format="%.7g")
    components = {
        name: {"Mask": "combined", "Retained": True} for name in table.filter(like="a_comp_cor")
    }
    contents = {
        f"space-{SPACE}_desc-preproc_bold.nii.gz": igzip.compress(image.to_bytes(), 1, mtime=0),
        f"space-{SPACE}_desc-preproc_bold.json": disk.json_bytes(sidecar),
        f"space-{SPACE}_desc-brain_mask.nii.gz": igzip.compress(mask.to_bytes(), mtime=0),
        "desc-confounds_timeseries.tsv": table_text.encode(),
        "desc-confounds_timeseries.json": disk.json_bytes(components),
    }
    parents = [f"{key}-{scan[key]}" for key in ("sub", "ses") if key in scan]
    folder = root.joinpath(*parents, "func")
    for name, content in contents.items():
        disk.write_bytes(folder / f"{stem(scan)}_{name}", content)


def _with_artefacts(bold: Floats, table: pd.DataFrame, rng: np.random.Generator) -> Floats:
    """Add to (volumes, regions) a mixture of the confounds, spikes at jerks, and a bright start."""
    n_regions = bold.shape[1]
    motion = table[_MOTION].to_numpy() * _TO_MM
    sources = np.column_stack([motion, 0.3 * table.filter(like="a_comp_cor")])
    percent = bold + sources @ rng.normal(0.2, 0.4, (sources.shape[1], n_regions))
    moved = table["framewise_displacement"].to_numpy() > 0.5
    percent[moved] += rng.normal(-1, 2, (moved.sum(), n_regions))
    percent[:_DUMMY_SCANS] += 10
    return percent


def _image(
    percent: Floats, tr: float, anatomy: Anatomy, rng: np.random.Generator
) -> nib.Nifti1Image:
    """Give each voxel its region's signal, from (volumes, regions), and thermal noise."""
    n_volumes = len(percent)
    inside = anatomy.labels > 0
    by_voxel = percent.T[anatomy.labels[inside] - 1]
    thermal = 5 * rng.standard_normal((inside.sum(), n_volumes), dtype=np.float32)
    voxels = np.zeros((*inside.shape, n_volumes), dtype=np.int16, order="F")
    voxels[inside] = np.rint(_BASELINE * (1 + by_voxel / 100) + thermal)
    image = nib.Nifti1Image(voxels, anatomy.affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = tr
    return image


def write_description(root: Path) -> None:
    """Mark a folder as a derivative data set."""
    description = {
        "Name": "A simulated study",
        "BIDSVersion": "1.11.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "bids-dcm-demo"}],
    }
    disk.write_bytes(root / "dataset_description.json", disk.json_bytes(description))
