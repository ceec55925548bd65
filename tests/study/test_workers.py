import subprocess
import sys
import time
from pathlib import Path

import pytest

from bids_dcm.errors import InputError
from bids_dcm.settings import Settings
from bids_dcm.study.workers import Workers
from tests.studies import (
    BOTH,
    contents,
    series_study,
)


def test_numbers_do_not_depend_on_processes_company_or_a_kill(app, tmp_path):
    series_study(app.source, people=6)
    before = contents(app.source, "*")
    app.participant(analyses=BOTH)
    app.group()
    expected = contents(app.output)
    app.output = tmp_path / "other"
    command = [
        sys.executable,
        "-m",
        "bids_dcm",
        app.source,
        app.output,
        "participant",
        "--analyses",
        *BOTH,
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not app.files("*params.tsv"):
            time.sleep(0.01)
        process.kill()
    app.participant("--participant-label", "06", analyses=BOTH)
    app.participant("--nprocs", 2, analyses=BOTH)
    app.group("--nprocs", 2)
    assert contents(app.output) == expected
    assert contents(app.source, "*") == before


def test_a_process_that_dies_costs_only_its_own_task(monkeypatch):
    monkeypatch.setattr("bids_dcm.study.workers.available_cpus", lambda: 2)
    tasks = [("1",), ("__import__('os')._exit(9)",), ("3",), ("4",)]
    with Workers(Settings(Path(), Path()), lambda *_: None) as workers:
        assert workers.map(eval, tasks, "", if_crashed=lambda _: "died") == [1, "died", 3, 4]


def test_many_short_tasks_keep_their_order_and_a_started_one_outlives_a_crash(monkeypatch):
    monkeypatch.setattr("bids_dcm.study.workers.available_cpus", lambda: 2)
    with Workers(Settings(Path(), Path()), lambda *_: None) as workers:
        assert list(workers.each(abs, zip(range(0, -200, -1)))) == list(range(200))
        innocent = workers.start(eval, ("__import__('time').sleep(0.3) or 5",))
        culprit = workers.start(eval, ("__import__('os')._exit(9)",))
        assert innocent() == 5
        with pytest.raises(InputError, match="Its process died"):
            culprit()
