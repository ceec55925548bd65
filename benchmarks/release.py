"""Whole commands beside the first release, which is taken from this repository's history."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.planted_states import describe_findings, write_study
from benchmarks.timing import time_command
from simulations.states import TR

FIRST_RELEASE = "44de14e"
_ROOT = Path(__file__).resolve().parents[1]
_DEMO = "import sys; from bids_dcm.cli.demo import main; sys.exit(main())"


def unpack_release(folder: Path) -> None:
    """Write the first release's package into ``folder``."""
    command = ["git", "-C", str(_ROOT), "archive", FIRST_RELEASE, "bids_dcm"]
    archive = subprocess.run(command, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


@contextmanager
def code_from(folder: Path) -> Iterator[None]:
    """Start commands in ``folder``, so that they and their workers import its package."""
    before = Path.cwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)


def compile_kernels(lsd: Path, output: Path) -> None:
    """Run a small study, so that no later time includes compiling."""
    few = ["--participant-label", "001", "002", "003", "--no-reports"]
    time_command("(warming up)", lsd, output, "participant", *few)
    time_command("(warming up)", lsd, output, "group", *few, "--k-range", 2, 2, "--replicates", 10)


def time_lsd(lsd: Path, output: Path) -> None:
    """Time both levels at the defaults, with reports, and then a new question."""
    study = [lsd, output]
    seconds = time_command("LSD, participant level", *study, "participant")
    question = ["group", "--contrast", "session"]
    seconds += time_command("LSD, group level", *study, *question, "LSD", "PLCB")
    size = sum(path.stat().st_size for path in output.rglob("*") if path.is_file())
    print(f"LSD, both levels: {seconds:.0f} s, {size / 1e6:.0f} MB of output")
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
        release = Path(folder) / "release"
        unpack_release(release)
        for title, code in (("now", _ROOT), ("first", release)):
            print(f"== {title}", flush=True)
            scratch = Path(folder) / title
            with code_from(code):
                compile_kernels(lsd, scratch / "small")
                time_lsd(lsd, scratch / "lsd")
                time_olsen(scratch / "olsen")
                time_command("the demo", scratch / "demo", program=("-c", _DEMO))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
