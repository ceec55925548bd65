"""What a command costs before any analysis, beside the bare cost of importing PyTorch."""

import tempfile
import time
from pathlib import Path

from benchmarks.timing import time_command
from bids_dcm.inputs.discovery import find_sources
from bids_dcm.settings import Settings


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


def main() -> None:
    time_command("baseline, importing torch", program=("-c", "import torch"))
    time_command("--help", "--help")
    with tempfile.TemporaryDirectory() as folder:
        time_discovery(Path(folder) / "tree", Path(folder) / "out")


if __name__ == "__main__":
    main()
