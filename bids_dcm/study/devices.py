"""Where a step is computed. The process that computes it chooses, and the CPU is the fallback."""

import os
import socket
import tempfile
import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from bids_dcm.derivatives.store import StepOutput
from bids_dcm.errors import InputError

# How the driver, and cuBLAS, cuSOLVER and cuFFT, say it. PyTorch has a class for its own allocator.
_OUT_OF_MEMORY = ("out of memory", "ALLOC_FAILED")
_OLD_DRIVER = ("too old", "driver version is insufficient", "unsupported display driver")


@dataclass(frozen=True)
class _Gpu:
    """A process's GPU: why it cannot be used, if so, and the lock that keeps others off it."""

    index: int
    fault: str
    lock: BaseFileLock | None


def compute_on(choice: str, compute: Callable[[str], StepOutput]) -> StepOutput:
    """Return ``compute(device)``, on the device that ``--device`` gives this process.

    If the GPU runs out of memory, the whole is done again on the CPU, and the result says so.
    """
    if choice == "cuda":
        count_gpus(required=True)
    gpu = None if choice == "cpu" else _own_gpu(may_share=choice == "cuda")
    if gpu is None:
        if choice == "auto" and (old_driver := _old_driver()):
            return _with_warning(compute("cpu"), f"The CPU was used, since {old_driver}")
        return compute("cpu")
    if gpu.fault:
        cause = f"PyTorch cannot compute on this GPU ({gpu.fault})"
        remedy = "Install a build of PyTorch that supports it, or use --device cpu."
        if choice == "cuda":
            raise InputError(f"--device cuda: {cause}. {remedy}")
        return _with_warning(compute("cpu"), f"{cause}, so the CPU was used. {remedy}")

    import torch

    torch.cuda.set_device(gpu.index)
    try:
        return compute(f"cuda:{gpu.index}")
    except (MemoryError, RuntimeError) as error:
        if not _is_out_of_memory(error):
            raise
    # Only now is the traceback gone, and with it the tensors that it kept alive.
    torch.cuda.empty_cache()
    return _with_warning(compute("cpu"), "The GPU ran out of memory, so the CPU was used.")


def count_gpus(*, required: bool) -> int:
    """Return how many GPUs this process sees, without opening a CUDA context on any."""
    import torch

    with warnings.catch_warnings(action="ignore"):  # of an old driver, which we word ourselves
        if torch.cuda.is_available():
            return torch.cuda.device_count()
    if not required:
        return 0
    if old_driver := _old_driver():
        raise InputError(f"--device cuda: {old_driver}")
    cause = "no GPU is visible" if torch.version.cuda else "this PyTorch was built without CUDA"
    raise InputError(
        f"--device cuda: {cause}. Use --device cpu, or the CUDA image with `docker run --gpus "
        "all` or `apptainer run --nv`."
    )


def _old_driver() -> str:
    """Say so, with the remedy, if only its driver keeps PyTorch from a GPU."""
    import torch

    if not torch.version.cuda or count_gpus(required=False):
        return ""
    try:
        torch.cuda.init()
    except RuntimeError as error:
        if any(words in str(error) for words in _OLD_DRIVER):
            return (
                f"the NVIDIA driver is too old for this PyTorch's CUDA {torch.version.cuda}. "
                "Update it, or install PyTorch for an older CUDA; in the image, by "
                "TORCH_CUDA_INDEX."
            )
    return ""


def _own_gpu(*, may_share: bool) -> _Gpu | None:
    """Return the GPU that this process holds or, if allowed, one that another holds."""
    return _claimed_gpu() or (_shared_gpu() if may_share else None)


@cache
def _claimed_gpu() -> _Gpu | None:
    """Take a GPU that no other process has. It is kept until this one ends, as its context is."""
    for index in range(count_gpus(required=False)):
        lock = FileLock(_lock_file(index), thread_local=False)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            continue
        return _Gpu(index, _fault_of(index), lock)
    return None


@cache
def _shared_gpu() -> _Gpu:
    index = os.getpid() % count_gpus(required=True)
    return _Gpu(index, _fault_of(index), lock=None)


def _lock_file(index: int) -> Path:
    """Name a GPU alike for all of a user's processes to which ``index`` means the same card."""
    # Slurm can number the cards of every job from 0.
    view = [os.environ.get(name) for name in ("CUDA_VISIBLE_DEVICES", "SLURM_JOB_ID")]
    user = os.getuid() if hasattr(os, "getuid") else ""
    key = zlib.crc32(repr([socket.gethostname(), user, *view]).encode())
    return Path(tempfile.gettempdir()) / f"bids_dcm-{key:08x}-gpu{index}.lock"


def _fault_of(index: int) -> str:
    """Try the kinds of operation that the fits need, and return the error's first line, if any.

    A card counts as available even if this build of PyTorch has no kernels for it.
    """
    import torch

    try:
        torch.cuda.set_device(index)
        matrix = torch.eye(2, dtype=torch.float64, device=f"cuda:{index}")
        factor = torch.linalg.cholesky(matrix @ matrix)
        torch.fft.rfft(factor).abs().sum().item()  # errors show only once a result is awaited
    except Exception as error:
        return str(error).strip().partition("\n")[0] or type(error).__name__
    return ""


def _is_out_of_memory(error: BaseException) -> bool:
    """Tell whether the GPU's memory, and not the host's, was the cause."""
    import torch

    if isinstance(error, MemoryError):
        return error.__cause__ is not None and _is_out_of_memory(error.__cause__)
    is_named = any(words in str(error) for words in _OUT_OF_MEMORY)
    return is_named or isinstance(error, torch.cuda.OutOfMemoryError)


def _with_warning(result: StepOutput, warning: str) -> StepOutput:
    return replace(result, warnings=[*result.warnings, warning])
