"""Both levels at ten times the runs, volumes or regions, beside the size of Olsen et al."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import signal

from benchmarks.timing import command

# Runs, volumes and regions. Volumes and regions are scaled on 12 runs, to keep this short.
SIZES = [(72, 300, 90), (720, 300, 90), (12, 300, 90), (12, 3000, 90), (12, 300, 1000)]
rng = np.random.default_rng(0)
for n_runs, n_volumes, n_regions in SIZES:
    with tempfile.TemporaryDirectory() as folder:
        source, output, mixing = (
            Path(folder) / "in",
            Path(folder) / "out",
            rng.normal(size=(5, n_regions)),
        )
        for person, session in np.ndindex(n_runs // 2, 2):
            path = (
                source
                / f"sub-{person}/ses-{session}/func"
                / f"sub-{person}_ses-{session}_task-rest_atlas-Sim_timeseries.tsv"
            )
            path.parent.mkdir(parents=True)
            noise = rng.normal(size=(n_volumes, 5)) @ mixing + 2 * rng.normal(
                size=(n_volumes, n_regions)
            )
            header = "\t".join(f"r{n}" for n in range(n_regions))
            np.savetxt(
                path,
                signal.lfilter([1], [1, -0.6], noise, axis=0),
                "%.4f",
                "\t",
                header=header,
                comments="",
            )
        size = f"{n_runs} runs x {n_volumes} volumes x {n_regions} regions"
        command(
            f"{size}, participant",
            source,
            output,
            "participant",
            "--analyses",
            "pdcm",
            "leida",
            "--repetition-time",
            2,
            "--no-reports",
        )
        command(
            f"{size}, group",
            source,
            output,
            "group",
            "--k-range",
            7,
            7,
            "--replicates",
            10,
            "--watson-folds",
            0,
            "--no-reports",
        )
