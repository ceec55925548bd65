"""Tiny simulated studies in the working directory, under the names that each page uses."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from bids_dcm.cli.main import main
from bids_dcm.demo.anatomy import Anatomy
from bids_dcm.demo.attention import simulate_bold
from bids_dcm.demo.scanner import write_description, write_run
from tests.studies import PEOPLE, add_series, func, red_series, write

ATLASES = Path("atlases")
SCHAEFER = [
    f"7Networks_{side}_{network}_{number}"
    for side in ("LH", "RH")
    for network in ("Vis", "Default")
    for number in range(1, 26)
]
AAL = [
    f"{lobe}_{number}_{side}"
    for lobe in ("Frontal", "Occipital", "Temporal")
    for number in range(1, 16)
    for side in "LR"
]
DEFAULT_NETWORK = ["PCC", "mPFC", "LIPC", "RIPC"]
BLOCKS = pd.DataFrame({"onset": [0, 75], "duration": 75, "trial_type": ["music", "silence"]})


def readme(page):
    anatomy = _schaefer()
    root = Path("fmriprep")
    write_description(root)
    write(root / "participants.tsv", PEOPLE.assign(arm=["drug", "placebo"] * 3))
    rng = np.random.default_rng(0)
    for person in PEOPLE["participant_id"]:
        for session in ("pre", "post"):
            scan = {"sub": person.removeprefix("sub-"), "ses": session, "task": "rest"}
            bold = red_series(rng, regions=SCHAEFER).to_numpy()
            write_run(root, scan, bold, 2.0, anatomy, jerks=0.02, rng=rng)


def usage(page):
    # Fits take the time, so each question has just enough people.
    crossover = dict.fromkeys(("drug", "placebo"), PEOPLE["participant_id"][3:])
    trial = dict.fromkeys(("pre", "post"), PEOPLE["participant_id"][:4])
    _default_network_study(Path("BIDS_DIR"), crossover)
    _default_network_study(Path("study"), crossover | trial)

    write(Path("hypotheses.toml"), page.toml(holding="[hypotheses]"))
    nodes = f"nodes = {DEFAULT_NETWORK}\n"
    write(Path("forward.toml"), f"{nodes}connections = ['PCC -> mPFC']")
    write(Path("backward.toml"), f"{nodes}connections = ['mPFC -> PCC']")

    # What the page takes as done: the participant level, and an earlier study's states.
    quickly = ["--nprocs", "1", "--no-reports"]
    analyses = ["--analyses", "leida", "network", "--nodes", "all"]
    assert main(["study", "results", "participant", *analyses, *quickly]) == 0
    _default_network_study(Path("trial"), dict.fromkeys(("pre", "post"), PEOPLE["participant_id"]))
    assert main(["trial", "fitted", "participant", "--analyses", "summaries", *quickly]) == 0
    shutil.copytree("results", "earlier")
    states = ["--analyses", "leida", "--k-range", "2", "2", "--replicates", "5"]
    assert main(["study", "earlier", "group", *states, *quickly]) == 0
    centroids = [[-0.5, -0.5, -0.5, -0.5], [0.5, -0.5, -0.5, -0.5]]
    write(Path("published.tsv"), pd.DataFrame(centroids, columns=DEFAULT_NETWORK))


def lsd(page):
    _lsd_study(Path("ds003059"))
    _default_network_study(
        Path("lsd"), dict.fromkeys(("LSD", "PLCB"), PEOPLE["participant_id"][:3])
    )


def inputs(page):
    _aal()
    write(Path("music/task-music_events.tsv"), BLOCKS)
    for person in range(1, 4):
        series = red_series(person, regions=AAL)
        np.savetxt(f"music/Pre_s{person}_total90AAL.txt", series.to_numpy().T)


def task(page):
    """Images in which the spheres of the page's model file find the demo's V1 and V5."""
    write(Path("model.toml"), page.toml(holding="[drives]"))
    anatomy = _schaefer()
    root = Path("fmriprep")
    write_description(root)
    write(root / "participants.tsv", PEOPLE.assign(score=[3, 1, 4, 1, 5, 9]))
    onsets = np.arange(8, 300, 32)
    trial_types = np.resize(["passive", "attended"], len(onsets))
    events = pd.DataFrame({"onset": onsets, "duration": 16, "trial_type": trial_types})
    write(root / "task-attention_events.tsv", events)

    places = nib.affines.apply_affine(anatomy.affine, np.argwhere(anatomy.labels))
    is_lateral = places[:, 0] < -20
    responses = simulate_bold(events, modulation=0.5)[:, is_lateral.astype(int)]
    rng = np.random.default_rng(0)
    for person in PEOPLE["participant_id"]:
        scan = {"sub": person.removeprefix("sub-"), "task": "attention"}
        write_run(root, scan, responses, 2.0, anatomy, jerks=0.02, rng=rng)


# A page that is not listed starts in an empty folder.
LAYOUTS = {
    "README.md": readme,
    "lsd.md": lsd,
    "usage.md": usage,
    "inputs.md": inputs,
    "task.md": task,
}


def _default_network_study(root, people_by_session):
    """Series of four regions, whose atlas has the label that the page shows."""
    people = PEOPLE.assign(rating=[3, 1, 4, 1, 5, 9], group=["patient", "control"] * 3)
    write(root / "participants.tsv", people)
    write(root / "task-rest_events.tsv", BLOCKS)
    rng = np.random.default_rng(0)
    for session, scanned in people_by_session.items():
        for person in scanned:
            series = red_series(rng, volumes=80, regions=DEFAULT_NETWORK)
            add_series(root, f"{person}_ses-{session}_task-rest", series, atlas="atlas-AAL90")


def _lsd_study(root):
    """Cleaned images under the names of raw ones, as ds003059 has them."""
    anatomy = _schaefer()
    write(root / "dataset_description.json", {"Name": "LSD", "BIDSVersion": "1.4.0"})
    write(root / "task-rest_bold.json", {"RepetitionTime": 2.0})
    rng = np.random.default_rng(0)
    scans = [
        f"sub-00{person}_ses-{session}_task-rest_run-0{run}"
        for person in (1, 2, 3)
        for session in ("LSD", "PLCB")
        for run in (1, 2, 3)
    ]
    for scan in scans:
        series = 100 + red_series(rng, regions=SCHAEFER).to_numpy(np.float32)
        voxels = series.T.reshape(*anatomy.labels.shape, -1)
        path = func(root, scan) / f"{scan}_bold.nii.gz"
        path.parent.mkdir(parents=True, exist_ok=True)
        nib.Nifti1Image(voxels, anatomy.affine).to_filename(path)


def _schaefer():
    """Put a stand-in for the default atlas where a download would go."""
    stem = ATLASES / "schaefer_2018/Schaefer2018_100Parcels_7Networks_order"
    lines = [f"{index} {name}\n" for index, name in enumerate(SCHAEFER, 1)]
    write(Path(f"{stem}.txt"), "".join(lines))
    anatomy = _one_voxel_each(SCHAEFER, shape=(4, 5, 5))
    image = nib.Nifti1Image(anatomy.labels, anatomy.affine)
    image.to_filename(f"{stem}_FSLMNI152_2mm.nii.gz")
    in_fmriprep = "tpl-MNI152NLin2009cAsym"
    folder = ATLASES / in_fmriprep
    folder.mkdir()
    image.to_filename(
        folder / f"{in_fmriprep}_res-02_atlas-Schaefer2018_desc-100Parcels7Networks_dseg.nii.gz"
    )
    return anatomy


def _aal():
    """Put a stand-in for AAL90 where a download would go."""
    folder = ATLASES / "aal_SPM12/aal/atlas"
    labels = [
        f"<label><index>{index}</index><name>{name}</name></label>"
        for index, name in enumerate(AAL, 1)
    ]
    write(folder / "AAL.xml", f"<atlas>{''.join(labels)}</atlas>")
    anatomy = _one_voxel_each(AAL, shape=(3, 5, 6))
    nib.Nifti1Image(anatomy.labels, anatomy.affine).to_filename(folder / "AAL.nii")


def _one_voxel_each(names, shape):
    """A brain of 30 mm voxels, which reaches from the back of the head to the front."""
    labels = np.arange(1, len(names) + 1, dtype=np.int16).reshape(shape)
    affine = np.diag([30.0, 30, 30, 1])
    affine[:3, 3] = [-45, -90, -50]
    return Anatomy(labels, affine, names)
