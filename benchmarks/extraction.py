"""A full-size run (2 mm, 300 volumes, float32), beside nilearn's masker and Python's gzip."""

import gzip
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip
from nilearn.maskers import NiftiLabelsMasker

from benchmarks.timing import cpu_seconds, time_command
from bids_dcm.demo.scanner import confounds
from bids_dcm.inputs.atlases import load_atlas
from bids_dcm.inputs.images import extract_volumes

_TR = 2.0  # s
_HEADER_BYTES = 352  # of NIfTI-1: the header, and four that say there is no extension


def write_run(
    root: Path, labels: nib.Nifti1Image, n_volumes: int, rng: np.random.Generator
) -> Path:
    """Write a run and its confounds. Noise fills the field of view, as in fMRIPrep's output."""
    stem = root / "sub-01/func/sub-01_task-rest"
    stem.parent.mkdir(parents=True)
    table = confounds(n_volumes, _TR, jerks=0.03, rng=rng)
    table.to_csv(f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a")

    header = nib.Nifti1Image(np.zeros((1, 1, 1, 1), np.float32), labels.affine).header
    header.set_data_shape((*labels.shape, n_volumes))
    header.set_xyzt_units("mm", "sec")
    header["pixdim"][4] = _TR
    header["vox_offset"] = _HEADER_BYTES
    parcels = labels.get_fdata().astype(int).ravel("F")
    baseline = 1000 * (parcels > 0).astype(np.float32)
    path = Path(f"{stem}_space-MNI152NLin6Asym_desc-preproc_bold.nii.gz")
    with igzip.open(path, "wb", compresslevel=1) as stream:
        stream.write(header.binaryblock.ljust(_HEADER_BYTES, b"\0"))
        for signal in 5 * rng.standard_normal((n_volumes, parcels.max() + 1), np.float32):
            noise = 20 * rng.random(len(parcels), np.float32)
            stream.write(baseline + signal[parcels] + noise)
    return path


def just_read(path: Path) -> None:
    """Decompress, and keep nothing."""
    with gzip.open(path) as stream:
        while stream.read(1 << 22):
            pass


def peak_megabytes(work: Callable[[], object]) -> float:
    """Return the most memory that a call allocates at once."""
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    atlas = load_atlas("Schaefer100", download=False)
    atlas_image = atlas.image_for(None)[0]
    labels = nib.load(atlas_image)
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for n_volumes in (30, 300):
            source = Path(folder) / str(n_volumes)
            run = write_run(source, labels, n_volumes, rng)
            extract = partial(extract_volumes, run, None, [(atlas_image, atlas.table)])
            print(f"{n_volumes} volumes: a peak of {peak_megabytes(extract):.0f} MB")

        # The times are those of the last, full-size run.
        ours = cpu_seconds(extract)
        read = cpu_seconds(partial(just_read, run))
        participant = [source, Path(folder) / "out", "participant", "--no-reports"]
        whole = time_command("image to all default results", *participant)
        print(f"gzip alone: {read:.1f} s, so that is {whole / read:.1f} times as long")
        masker = cpu_seconds(lambda: NiftiLabelsMasker(labels, standardize=None).fit_transform(run))
    print(
        f"extraction: {ours:.2f} s; "
        f"NiftiLabelsMasker: {masker:.1f} s, {masker / ours:.1f} times as long"
    )


if __name__ == "__main__":
    main()
