"""Coupling beside its peers on one core, and its group level for 400 regions and 200 runs."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from nilearn.connectome import ConnectivityMeasure

from benchmarks.timing import cpu_seconds, time_command
from bids_dcm import fit_coupling
from bids_dcm.demo.scanner import write_description
from bids_dcm.files.disk import json_bytes, write_bytes
from simulations.regression_dcm import fit_regression_dcm

_TR = 2.0  # s
_PEOPLE = 100


def _joined(runs: list[pd.DataFrame], n_regions: int, rng: np.random.Generator) -> pd.DataFrame:
    """Put several LSD runs side by side, as one with more regions."""
    chosen = rng.choice(len(runs), n_regions // 100, replace=False)
    parts = [runs[run].add_suffix(f"x{part}") for part, run in enumerate(chosen)]
    return pd.concat(parts, axis=1)


def time_fits(runs: list[pd.DataFrame], rng: np.random.Generator) -> None:
    fit_coupling(runs[0], _TR)  # so that no time below includes loading code
    for n_regions, n_runs in ((100, 10), (400, 3), (1100, 1)):
        own = [_joined(runs, n_regions, rng).to_numpy() for _ in range(n_runs)]
        methods = {
            "coupling": partial(fit_coupling, tr=_TR),
            "Pearson": partial(np.corrcoef, rowvar=False),
        }
        if n_runs > 1:
            methods["regression DCM"] = partial(fit_regression_dcm, tr=_TR)
        times = {
            name: np.median([cpu_seconds(partial(method, run)) for run in own])
            for name, method in methods.items()
        }
        if n_runs > 1:
            tangent = ConnectivityMeasure(kind="tangent", standardize=False)
            times["tangent space"] = cpu_seconds(partial(tangent.fit_transform, own)) / n_runs
        listed = ", ".join(f"{name} {seconds:.2g} s" for name, seconds in times.items())
        print(f"{n_regions} regions, for each run: {listed}", flush=True)


def time_study(runs: list[pd.DataFrame], rng: np.random.Generator) -> None:
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "in"
        write_description(source)
        for person in range(_PEOPLE):
            for session in "ab":
                name = f"sub-{person}_ses-{session}_task-rest_atlas-Four_stat-mean_timeseries"
                path = source / f"sub-{person}/ses-{session}/func/{name}.tsv"
                series = _joined(runs, 400, rng).sort_index(axis=1)
                write_bytes(path, series.to_csv(sep="\t", index=False).encode())
                write_bytes(path.with_suffix(".json"), json_bytes({"RepetitionTime": _TR}))
        call = [source, Path(folder) / "out"]
        options = ["--analyses", "coupling", "--no-reports"]
        time_command("200 runs of 400 regions, participant level", *call, "participant", *options)
        time_command("their group level, in one process", *call, "group", "--nprocs", 1)
        time_command("their group level", *call, "group", "--overwrite")


def main(data: Path) -> None:
    paths = sorted(data.glob("data/lsd/sub-*/**/*timeseries.tsv"))
    runs = [pd.read_csv(path, sep="\t") for path in paths]
    rng = np.random.default_rng(0)
    time_fits(runs, rng)
    time_study(runs, rng)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
