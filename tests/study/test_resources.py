import os

import pytest

from bids_dcm.study.resources import available_cpus
from tests.studies import write


@pytest.mark.parametrize(
    ("quota", "slurm", "expected"),
    [("max 100000", "", 8), ("250000 100000", "", 3), ("max 100000", "2", 2)],
)
def test_processors_follow_cgroups_and_slurm(tmp_path, monkeypatch, quota, slurm, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    assert available_cpus(write(tmp_path / "cpu.max", quota).parent) == expected
