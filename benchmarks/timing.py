"""Clocks and peak memory."""

import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path


def cpu_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """Return the least CPU time of several calls."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def peak_memory() -> str:
    """Describe this process's peak memory so far."""
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB"


def time_command(
    title: str, *arguments: object, program: Sequence[str] = ("-m", "bids_dcm")
) -> float:
    """Run a command; print its wall time and the peak memory of its largest process."""
    command = [sys.executable, *program, *map(str, arguments)]
    start = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    seconds = time.perf_counter() - start
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    print(f"{title}: {seconds:.2f} s, {usage.ru_maxrss / 1e6:.2f} GB", flush=True)
    return seconds


def compile_kernels(lsd: Path, output: Path) -> None:
    """Run a small study, so that the commands after it find their kernels compiled."""
    few = ["--participant-label", "001", "002", "003", "004", "--no-reports"]
    small = ["--k-range", 2, 3, "--replicates", 10, "--contrast", "session", "LSD", "PLCB"]
    time_command("(warming up)", lsd, output, "participant", *few)
    time_command("(warming up)", lsd, output, "group", *few, *small)
