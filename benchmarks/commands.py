"""Whole commands on the LSD data, start-up included, beside the bare cost of importing PyTorch."""

import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import command
from bids_dcm.inputs.discovery import find_sources
from bids_dcm.settings import Settings

lsd = Path(sys.argv[1]) / "lsd"
with tempfile.TemporaryDirectory() as folder:
    output, tree = Path(folder) / "out", Path(folder) / "tree"
    command("baseline, importing torch", "-n1", "-r1", "import torch", module="timeit")
    command("--help", "--help")
    command("participant level", lsd, output, "participant", "--no-reports")
    command("group level", lsd, output, "group", "--no-reports")
    command(
        "one participant's report",
        lsd,
        output,
        "participant",
        "--reports-only",
        "--participant-label",
        "001",
    )
    command("group report", lsd, output, "group", "--reports-only")
    print(
        *(
            f"{name}: {(output / name).stat().st_size / 1e6:.1f} MB"
            for name in ("sub-001.html", "group.html")
        )
    )

    for person in range(1000):
        (tree / f"sub-{person}/func").mkdir(parents=True)
        for end in ("bold.nii.gz", "bold.json", "boldref.nii.gz", "mask.nii.gz"):
            (
                tree
                / f"sub-{person}/func"
                / f"sub-{person}_task-rest_space-MNI152NLin6Asym_desc-preproc_{end}"
            ).touch()
    start = time.perf_counter()
    find_sources(Settings(tree, output, participant_label=("500",)), [])
    print(f"finding one of 1,000 people: {time.perf_counter() - start:.2f} s")
