"""Pin a release: ``python -m tests.compatibility.pin 4`` writes ``tests/data/release_4``.

It keeps a tiny simulated study with all its output, and the public interface. Run it once, on the
commit that is released. The tests beside this file then hold every later commit to it.
"""

import io
import json
import sys
import tarfile
import tempfile
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from bids_dcm import simulate_pdcm
from bids_dcm.cli.main import main
from simulations.microcircuit import one_source
from tests.analyses.task import test_levels as task
from tests.compatibility.interface import public_interface
from tests.references import DATA
from tests.studies import add_series, func, write

NEUTRAL_ROOT = "/study"
REGIONS = ["LH_Vis_1", "RH_Vis_1", "LH_Default_1", "RH_Default_1"]
AGES = [24, 31, 45, 52, 28, 39]
MODEL = """inputs = ["S1"]
varying = ["S1 -> S1"]

[sources]
S1 = "lfp"

[bins]
count = 3
order = 1
"""
HYPOTHESES = """[hypotheses]
steady = ["Any -> x", "x -> y"]
modulated = ["Any -> x", "x -> y", "b: x -> y"]
"""
# Each call is the input folder, the output folder and the rest of the command line.
CALLS = [
    "fmri fmri_results participant --analyses pdcm spdcm leida network tvdcm correlation "
    "--estimator optuna --trials 3 --epochs 2 --windows 2 --basis-order 1 --denoise-strategy 6P",
    "fmri fmri_results group --contrast session drug placebo --k-range 2 3 --replicates 10 "
    "--watson-folds 2 --maxt-permutations 200 --cluster-permutations 200",
    "brain brain_results participant --analyses coupling summaries --denoise-strategy 6P",
    "brain brain_results group --contrast session drug placebo --retest session --predict age "
    "--measures {root}/entropy.tsv --predict-permutations 20 --permutations 200",
    "meeg meeg_results participant --analyses microcircuit --model {root}/model.toml",
    "meeg meeg_results group --cluster-permutations 200",
    "task task_results participant --analyses taskdcm --nodes {root}/task.toml "
    "--events {root}/events.tsv",
    "task task_results group --covariates score --hypotheses {root}/hypotheses.toml "
    "--predict score --predict-permutations 20 --cluster-permutations 200 --name score",
]


def run_calls(root, *options):
    for call in CALLS:
        source, output, *rest = (word.format(root=root) for word in call.split())
        if not (root / source).exists():  # a release that had no such analysis
            continue
        status = main([root / source, root / output, *rest, "--nprocs", 1, *options])
        assert status == 0, call


def _write_fmri(root, ages):
    rng = np.random.default_rng(0)
    volumes = 130
    for person in range(1, len(ages) + 1):
        for session, weight in (("drug", 0.3), ("placebo", 0.0)):
            coupling = np.zeros((4, 4))
            coupling[2:, :2] = weight / 2
            seed = int(rng.integers(2**31))
            bold = simulate_pdcm(volumes, 2.0, connectivity=coupling, step=0.1, seed=seed).bold
            scan = f"sub-0{person}_ses-{session}_task-rest"
            add_series(root, scan, pd.DataFrame(100 + bold, columns=REGIONS).round(3))

            names = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
            motion = pd.DataFrame(rng.normal(0, 0.02, (volumes, 6)), columns=names)
            motion["framewise_displacement"] = rng.gamma(2, 0.07, volumes)
            write(func(root, scan) / f"{scan}_desc-confounds_timeseries.tsv", motion.round(3))
    rows = "".join(f"sub-0{person}\t{age}\n" for person, age in enumerate(ages, start=1))
    write(root / "participants.tsv", f"participant_id\tage\n{rows}")


def _write_measures(path, n_people):
    people = [f"sub-0{person}" for person in range(1, n_people + 1)]
    names = ["participant_id", "session_id"]
    runs = pd.MultiIndex.from_product([people, ["drug", "placebo"]], names=names)
    entropy = np.random.default_rng(0).normal(size=len(runs)).round(3)
    write(path, pd.DataFrame({"entropy": entropy}, runs).reset_index())


def _write_meeg(root):
    rng = np.random.default_rng(0)
    times = 0.005 * np.arange(1, 50)
    info = mne.create_info(["lfp"], 200.0, "seeg")
    for person in "123":
        for session, slope in (("drug", 0.6), ("placebo", 0.0)):
            trials = one_source(slope * np.array([1, 0, -1]), times, rng).transpose(0, 2, 1)
            folder = root / f"sub-{person}" / f"ses-{session}" / "ieeg"
            folder.mkdir(parents=True)
            epochs = mne.EpochsArray(trials, info, tmin=0.005, verbose=False)
            epochs.save(folder / f"sub-{person}_ses-{session}_task-tap_epo.fif", verbose=False)


def _write_task(root):
    rng = np.random.default_rng(0)
    scores = range(1, 7)
    for score in scores:
        series = task.responses() * [1, score / 3] + 0.1 * rng.normal(size=(100, 2))
        add_series(root / "task", f"sub-{score}_task-look", series.round(3))
    rows = "".join(f"sub-{score}\t{score}\n" for score in scores)
    write(root / "task/participants.tsv", f"participant_id\tscore\n{rows}")
    write(root / "events.tsv", task.EVENTS)
    write(root / "task.toml", task.MODEL)
    write(root / "hypotheses.toml", HYPOTHESES)


def _pack(root, archive):
    with tarfile.open(archive, "w:xz", preset=9) as packed:
        for path in sorted(root.rglob("*"), key=lambda path: (path.name[::-1], path)):
            if path.is_file():
                content = path.read_bytes().replace(bytes(root), NEUTRAL_ROOT.encode())
                entry = tarfile.TarInfo(path.relative_to(root).as_posix())
                entry.size = len(content)
                packed.addfile(entry, io.BytesIO(content))


def pin(release):
    folder = DATA / f"release_{release}"
    write(folder / "interface.json", json.dumps(public_interface(), indent=1) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch).resolve()
        _write_fmri(root / "fmri", AGES[:3])
        _write_fmri(root / "brain", AGES)
        _write_measures(root / "entropy.tsv", len(AGES))
        _write_meeg(root / "meeg")
        _write_task(root)
        write(root / "model.toml", MODEL)
        run_calls(root, "--no-reports")
        _pack(root, folder / "study.tar.xz")


if __name__ == "__main__":
    pin(sys.argv[1])
