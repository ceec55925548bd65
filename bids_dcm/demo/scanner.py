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
_BASELINE = 1000
_DUMMY_SCANS = 2
_COMPONENTS = 5


def confounds(n_volumes: int, tr: float, jerks: float, rng: np.random.Generator) -> pd.DataFrame:
    """Drifting motion, with a jerk at a share ``jerks`` of the volumes, and physiological noise."""
    steps = rng.normal(0, 0.015, (n_volumes, 6))
    steps += (rng.random((n_volumes, 1)) < jerks) * rng.normal(0, 0.25, (n_volumes, 6))
    motion = signal.lfilter([1], [1, -0.98], steps, axis=0)
    table = pd.DataFrame(motion / np.repeat([1, _HEAD_RADIUS], 3), columns=_MOTION)
    table["framewise_displacement"] = pd.DataFrame(motion).diff().abs().sum(axis=1, skipna=False)
    for number in range(_COMPONENTS):
        component = signal.lfilter([1], [1, -0.7], rng.normal(size=n_volumes))
        table[f"a_comp_cor_{number:02d}"] = component / component.std()
    for number in range(int(2 * n_volumes * tr / 128)):
        table[f"cosine{number:02d}"] = np.cos(
            np.pi * (number + 1) * (np.arange(n_volumes) + 0.5) / n_volumes
        )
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
    sources = table[_MOTION].to_numpy() * np.repeat([1, _HEAD_RADIUS], 3)
    sources = np.column_stack([sources, 0.3 * table.filter(like="a_comp_cor")])
    percent = bold + sources @ rng.normal(0.2, 0.4, (sources.shape[1], bold.shape[1]))
    moved = table["framewise_displacement"].to_numpy() > 0.5
    percent[moved] += rng.normal(-1, 2, (moved.sum(), bold.shape[1]))
    percent[:_DUMMY_SCANS] += 10

    inside = anatomy.labels > 0
    thermal = 5 * rng.standard_normal((inside.sum(), len(bold)), dtype=np.float32)
    voxels = np.zeros((*inside.shape, len(bold)), dtype=np.int16, order="F")
    voxels[inside] = np.rint(
        _BASELINE * (1 + percent.T[anatomy.labels[inside] - 1] / 100) + thermal
    )
    image = nib.Nifti1Image(voxels, anatomy.affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = tr

    masks = {
        name: {"Mask": "combined", "Retained": True} for name in table.filter(like="a_comp_cor")
    }
    contents = {
        f"space-{SPACE}_desc-preproc_bold.nii.gz": igzip.compress(image.to_bytes(), 1, mtime=0),
        f"space-{SPACE}_desc-preproc_bold.json": disk.json_bytes(
            {"RepetitionTime": tr, "EchoTime": 0.03, "MagneticFieldStrength": 3}
        ),
        f"space-{SPACE}_desc-brain_mask.nii.gz": igzip.compress(
            nib.Nifti1Image(inside.astype(np.uint8), anatomy.affine).to_bytes(), mtime=0
        ),
        "desc-confounds_timeseries.tsv": table.to_csv(
            sep="\t", index=False, na_rep="n/a", float_format="%.7g"
        ).encode(),
        "desc-confounds_timeseries.json": disk.json_bytes(masks),
    }
    folder = root.joinpath(*(f"{key}-{scan[key]}" for key in ("sub", "ses") if key in scan), "func")
    for name, content in contents.items():
        disk.write_bytes(folder / f"{stem(scan)}_{name}", content)


def write_description(root: Path) -> None:
    """Mark a folder as a derivative data set."""
    description = {
        "Name": "A simulated study",
        "BIDSVersion": "1.11.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "bids-dcm-demo"}],
    }
    disk.write_bytes(root / "dataset_description.json", disk.json_bytes(description))
