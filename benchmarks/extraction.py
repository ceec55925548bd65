"""A full-size run (2 mm, 300 volumes, float32), beside nilearn's masker and Python's gzip."""

import gzip
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip
from nilearn.maskers import NiftiLabelsMasker

from benchmarks.timing import command, cpu_seconds
from bids_dcm.demo.scanner import confounds
from bids_dcm.inputs.atlases import load_atlas
from bids_dcm.inputs.images import extract_volumes

atlas = load_atlas("Schaefer100", download=False)
labels, rng = nib.load(atlas.image_for(None)[0]), np.random.default_rng(0)


def write_run(root: Path, n_volumes: int) -> Path:
    """Noise fills the whole field of view, as it does in fMRIPrep's output."""
    stem = root / "sub-01/func/sub-01_task-rest"
    stem.parent.mkdir(parents=True)
    confounds(n_volumes, 2.0, 0.03, rng).to_csv(
        f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a"
    )
    header = nib.Nifti1Image(np.zeros((1, 1, 1, 1), np.float32), labels.affine).header
    header.set_data_shape((*labels.shape, n_volumes))
    header.set_xyzt_units("mm", "sec")
    header["pixdim"][4], header["vox_offset"] = 2.0, 352
    path, parcels = (
        Path(f"{stem}_space-MNI152NLin6Asym_desc-preproc_bold.nii.gz"),
        labels.get_fdata().astype(int).ravel("F"),
    )
    with igzip.open(path, "wb", 1) as stream:
        stream.write(header.binaryblock + bytes(4))
        for level in 5 * rng.standard_normal((n_volumes, 101), np.float32):
            stream.write(
                1000 * (parcels > 0).astype(np.float32)
                + level[parcels]
                + 20 * rng.random(len(parcels), np.float32)
            )
    return path


def just_read(path: Path) -> None:
    """Decompress, and keep nothing."""
    with gzip.open(path) as stream:
        while stream.read(1 << 22):
            pass


with tempfile.TemporaryDirectory() as folder:
    for count in (30, 300):
        run = write_run(Path(folder) / str(count), count)
        extract = partial(extract_volumes, run, None, [(atlas.image_for(None)[0], atlas.table)])
        tracemalloc.start()
        extract()
        print(f"{count} volumes: a peak of {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()
    ours, read = cpu_seconds(extract), cpu_seconds(partial(just_read, run))
    whole = command(
        "image to all default results",
        run.parents[2],
        Path(folder) / "out",
        "participant",
        "--no-reports",
    )
    print(f"gzip alone: {read:.1f} s, so that is {whole / read:.1f} times as long")
    masker = cpu_seconds(lambda: NiftiLabelsMasker(labels, standardize=None).fit_transform(run))
    print(
        f"extraction: {ours:.2f} s; NiftiLabelsMasker: {masker:.1f} s, {masker / ours:.1f} times "
        "as long"
    )
