"""What this process may use: processors, threads and a device."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

from bids_dcm.errors import InputError


def available_cpus(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """The least of the processors that this process may run on, its cgroup's quota and Slurm's."""
    limits = [
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    ]
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(
                int, " ".join((cgroup / name).read_text() for name in names).split()
            )
            limits += [math.ceil(quota / period)] if quota > 0 else []
    slurm = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    return max(1, min(limits + ([int(slurm)] if slurm.isdecimal() else [])))


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Limit the numerical libraries' threads, on whose number the last digits can depend."""
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(count)
    with threadpool_limits(count):
        yield


def resolve_device(choice: str) -> str:
    """Turn ``--device`` into a PyTorch device."""
    if choice == "cpu":
        return choice
    import torch

    if choice == "cuda" and not torch.cuda.is_available():
        cause = "no GPU is visible" if torch.version.cuda else "this PyTorch was built without CUDA"
        raise InputError(
            f"--device cuda: {cause}. Use --device cpu, or the CUDA image with `docker run --gpus "
            "all` or `apptainer run --nv`."
        )
    return "cuda" if torch.cuda.is_available() else "cpu"
