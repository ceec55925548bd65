"""Whole commands beside an earlier release."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.baseline import each_release
from benchmarks.planted_states import describe_findings, write_study
from benchmarks.timing import time_command
from simulations.states import TR

_DEMO = "import sys; from bids_dcm.cli.demo import main; sys.exit(main())"


def time_lsd(lsd: Path, output: Path) -> None:
    """Time both levels at the defaults, with reports, and then a new question."""
    study = [lsd, output]
    seconds = time_command("LSD, participant level", *study, "participant")
    question = ["group", "--contrast", "session"]
    seconds += time_command("LSD, group level", *study, *question, "LSD", "PLCB")
    size = sum(path.stat().st_size for path in output.rglob("*") if path.is_file())
    print(f"LSD, both levels: {seconds:.0f} s, {size / 1e6:.0f} MB of output")
    print(f"the group's figures: {len(list(output.glob('group/figures/*.png')))}")
    time_command("LSD, a new question", *study, *question, "PLCB", "LSD")


def time_olsen(root: Path) -> None:
    """Time the group level at the size of Olsen et al. (2022), on planted states."""
    source = root / "in"
    output = root / "out"
    planted = write_study(source, np.random.default_rng(0))
    leida = ["--analyses", "leida", "--repetition-time", TR, "--no-reports"]
    time_command("Olsen's size, participant level", source, output, "participant", *leida)
    covariates = ["--covariates", "plasma", "rating", "--covariates-file", source / "scans.csv"]
    time_command("Olsen's size, group level", source, output, "group", *covariates, "--no-reports")
    print(describe_findings(planted, output))


def main(data: Path) -> None:
    lsd = data / "data/lsd"
    with tempfile.TemporaryDirectory() as folder:
        for scratch in each_release(Path(folder), lsd):
            time_lsd(lsd, scratch / "lsd")
            time_olsen(scratch / "olsen")
            time_command("the demo", scratch / "demo", program=("-c", _DEMO))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
