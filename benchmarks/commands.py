"""Whole commands on the LSD data, start-up included, beside the bare cost of importing PyTorch."""

import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import time_command
from bids_dcm.inputs.discovery import find_sources
from bids_dcm.settings import Settings


def time_levels(source: Path, output: Path) -> None:
    """Time both levels, and then their reports."""
    participant = [source, output, "participant"]
    group = [source, output, "group"]
    time_command("participant level", *participant, "--no-reports")
    time_command("group level", *group, "--no-reports")
    one_report = ["--reports-only", "--participant-label", "001"]
    time_command("one participant's report", *participant, *one_report)
    time_command("group report", *group, "--reports-only")
    for name in ("sub-001.html", "group.html"):
        print(f"{name}: {(output / name).stat().st_size / 1e6:.1f} MB")


def time_discovery(tree: Path, output: Path) -> None:
    """Time the search for one person's runs in a large tree of empty files."""
    for person in range(1000):
        folder = tree / f"sub-{person}/func"
        folder.mkdir(parents=True)
        for end in ("bold.nii.gz", "bold.json", "boldref.nii.gz", "mask.nii.gz"):
            (folder / f"sub-{person}_task-rest_space-MNI152NLin6Asym_desc-preproc_{end}").touch()
    start = time.perf_counter()
    find_sources(Settings(tree, output, participant_label=("500",)), [])
    print(f"finding one of 1,000 people: {time.perf_counter() - start:.2f} s")


def main(data: Path) -> None:
    time_command("baseline, importing torch", "-n1", "-r1", "import torch", module="timeit")
    time_command("--help", "--help")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "out"
        time_levels(data / "data/lsd", output)
        time_discovery(Path(folder) / "tree", output)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
