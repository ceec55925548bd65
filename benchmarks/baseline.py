"""An earlier release as the baseline of whole commands, taken from this repository's history."""

import compileall
import io
import subprocess
import tarfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

from benchmarks.timing import compile_kernels

BASELINE = "9829fbf"  # version 0.2.0
_ROOT = Path(__file__).resolve().parents[1]


def each_release(scratch: Path, lsd: Path) -> Iterator[Path]:
    """Yield a folder for this code's results, and then one for the baseline's.

    Meanwhile commands and their workers import that code, and find its kernels compiled.
    """
    command = ["git", "-C", str(_ROOT), "archive", BASELINE, "bids_dcm"]
    archive = subprocess.run(command, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(scratch / "release", filter="data")
    for title, code in (("now", _ROOT), ("baseline", scratch / "release")):
        print(f"== {title}", flush=True)
        compileall.compile_dir(code / "bids_dcm", quiet=1)  # as installing does
        with chdir(code):
            compile_kernels(lsd, scratch / f"{title}-small")
            yield scratch / title
