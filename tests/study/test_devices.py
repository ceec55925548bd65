import sys
import tempfile
from pathlib import Path

import pytest
import torch
from filelock import FileLock

from bids_dcm.derivatives.store import StepOutput
from bids_dcm.errors import InputError
from bids_dcm.inference.batches import in_batches
from bids_dcm.settings import Settings
from bids_dcm.states.eigenvectors import hilbert_phases
from bids_dcm.study import devices
from bids_dcm.study.devices import compute_on
from bids_dcm.study.workers import Workers
from tests.pretend_gpu import PretendGpu
from tests.studies import series_study

NO_KERNEL = "CUDA error: no kernel image is available for execution on the device"


def forget_gpus():
    devices._claimed_gpu.cache_clear()
    devices._shared_gpu.cache_clear()


@pytest.fixture
def two_gpus(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr("torch.cuda.is_available", lambda: True)
    monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
    monkeypatch.setattr("torch.cuda.set_device", lambda index: None)
    forget_gpus()
    with PretendGpu() as gpu:
        yield gpu
    forget_gpus()


def name_device(device):
    return StepOutput({}, [device])


def raising(error):
    def fail(*arguments):
        raise error

    return fail


def test_cuda_without_a_gpu_is_a_clear_error(app, monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    series_study(app.source, people=1)
    assert "Use --device cpu" in app.participant("--device", "cuda", status=2)


def test_a_card_without_kernels_is_not_used(two_gpus, monkeypatch):
    monkeypatch.setattr("torch.linalg.cholesky", raising(RuntimeError(f"{NO_KERNEL}\nAdvice")))
    device, warning = compute_on("auto", name_device).warnings
    assert device == "cpu"
    assert f"({NO_KERNEL}), so the CPU was used" in warning
    with pytest.raises(InputError, match="no kernel image"):
        compute_on("cuda", name_device)


def test_each_gpu_goes_to_one_process(two_gpus):
    with FileLock(devices._lock_file(0)):
        assert compute_on("auto", name_device).warnings == ["cuda:1"]
        assert compute_on("auto", name_device).warnings == ["cuda:1"]
        held_by_another = devices._claimed_gpu()
        forget_gpus()
        operations = two_gpus.operations
        assert compute_on("auto", name_device).warnings == ["cpu"]
        assert two_gpus.operations == operations
        assert compute_on("cuda", name_device).warnings[0].startswith("cuda:")
        assert held_by_another.lock.is_locked


@pytest.mark.parametrize(("nprocs", "expected"), [(None, 2), (5, 5)])
def test_cuda_starts_a_process_for_each_gpu_unless_told(two_gpus, monkeypatch, nprocs, expected):
    monkeypatch.setattr("bids_dcm.study.workers.available_cpus", lambda: 64)
    settings = Settings(Path(), Path(), device="cuda", nprocs=nprocs)
    assert Workers(settings, lambda *_: None)._size == expected


@pytest.mark.parametrize(
    "exhaust",
    [
        raising(torch.cuda.OutOfMemoryError()),
        raising(RuntimeError("CUDA error: out of memory")),
        raising(RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED")),
        lambda: in_batches(raising(torch.cuda.OutOfMemoryError()), count=4, size=4),
    ],
)
def test_a_step_that_exhausts_the_gpu_is_done_on_the_cpu(two_gpus, exhaust):
    def compute(device):
        if device != "cpu":
            exhaust()
        assert sys.exception() is None  # a live traceback would hold on to the GPU's memory
        return name_device(device)

    device, warning = compute_on("cuda", compute).warnings
    assert device == "cpu"
    assert "ran out of memory" in warning
    assert compute_on("cuda", name_device).warnings == ["cuda:0"]


@pytest.mark.parametrize("error", [RuntimeError("shapes differ"), MemoryError()])
def test_other_errors_are_not_hidden(two_gpus, error):
    def compute(device):
        if device != "cpu":
            raise error
        return name_device(device)

    with pytest.raises(type(error)):
        compute_on("auto", compute)


def test_the_user_hears_of_a_fallback_and_gets_the_cpus_tables(app, two_gpus, monkeypatch):
    def exhausted_on_gpu(series):
        if series.is_cuda:
            raise torch.cuda.OutOfMemoryError
        return hilbert_phases(series)

    def tables(*options):
        app.participant("--overwrite", *options)
        return [path.read_bytes() for path in app.files("*desc-leida*.tsv*")]

    series_study(app.source, people=1, sessions=["a"])
    expected = tables("--device", "cpu")
    assert expected and not two_gpus.operations
    monkeypatch.setattr("bids_dcm.states.eigenvectors.hilbert_phases", exhausted_on_gpu)
    assert tables("--device", "cuda") == expected
    assert "The GPU ran out of memory" in " ".join(app.said.split())


def test_auto_sends_only_large_work_to_the_gpu(app, two_gpus, monkeypatch):
    series_study(app.source, people=1, sessions=["a"], volumes=80)
    app.participant("--nodes", "all", analyses=["coupling", "pdcm", "leida", "network"])
    assert not two_gpus.operations
    monkeypatch.setattr("bids_dcm.analyses.coupling.participant._LEAST_REGIONS_FOR_GPU", 2)
    app.participant("--overwrite", analyses=["coupling"])
    assert two_gpus.operations


@pytest.mark.parametrize(
    ("said", "cause"),
    [
        ("The NVIDIA driver on your system is too old (found version 12040).", "too old"),
        ("Found no NVIDIA driver on your system.", "no GPU is visible"),
        ("No CUDA GPUs are available", "no GPU is visible"),
    ],
)
def test_an_old_driver_is_told_from_a_missing_card(monkeypatch, said, cause):
    monkeypatch.setattr("torch.version.cuda", "13.0")
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    monkeypatch.setattr("torch.cuda.init", raising(RuntimeError(said)))
    forget_gpus()
    with pytest.raises(InputError, match=cause):
        compute_on("cuda", name_device)
    device, *warnings = compute_on("auto", name_device).warnings
    assert device == "cpu"
    assert len(warnings) == (cause == "too old")
