import errno
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from bids_dcm.cli.parser import parse_settings
from bids_dcm.errors import InputError
from bids_dcm.settings import Settings
from bids_dcm.study.resources import available_cpus
from bids_dcm.study.workers import Workers
from tests.studies import REGIONS, add_images, add_series, red_series, series_study, write

BOTH = ("pdcm", "leida")


def contents(root, pattern="*.tsv"):
    return {p.relative_to(root): p.read_bytes() for p in root.rglob(pattern) if p.is_file()}


def rewritten(app, action):
    """The tables that ``action`` writes again, by person and description."""
    before = {path: path.stat().st_mtime_ns for path in app.files("*.tsv")}
    action()
    paths = [p for p in app.files("*.tsv") if p.stat().st_mtime_ns != before.get(p)]
    return {(path.name[:6], path.stem.split("_")[-2]) for path in paths}


def test_only_what_depends_on_a_change_is_redone(app):
    series_study(app.source, people=3, sessions=["a"])
    app.participant(analyses=BOTH)
    assert not rewritten(app, lambda: app.participant(analyses=BOTH))
    changed = rewritten(app, lambda: app.participant("--phase-band", 0.02, 0.1, analyses=BOTH))
    assert {description for _, description in changed} == {"desc-leida"}
    add_series(app.source, "sub-02_ses-a_task-rest", red_series(9))
    assert {p for p, _ in rewritten(app, lambda: app.participant(analyses=["pdcm"]))} == {"sub-02"}
    assert "sub-02_ses-a_task-rest is left out of leida. Its results are of earlier" in app.group()


def test_a_new_question_keeps_the_clustering(app):
    series_study(app.source, people=4)
    app.participant()
    app.group()
    assert not rewritten(app, app.group)
    changed = {d for _, d in rewritten(app, lambda: app.group("--contrast", "session", "b", "a"))}
    assert "desc-leidaOccurrence" in changed and "desc-leida" not in changed


@pytest.mark.parametrize(
    "pattern",
    ["sub-01*ses-a*pdcm_params.tsv", "sub-01*ses-a*pdcm_params.json", "sub-01*ses-a*status.json"],
)
def test_a_damaged_result_is_neither_pooled_nor_reused(app, pattern):
    series_study(app.source, people=4)
    app.participant(analyses=["pdcm"])
    whole, (path,) = contents(app.output), app.files(pattern)
    path.write_bytes(path.read_bytes()[:700])
    assert "sub-01_ses-a_task-rest is left out" in app.group()
    app.participant(analyses=["pdcm"])
    assert whole.items() <= contents(app.output).items()


def test_a_full_disk_leaves_nothing_half_written(app, monkeypatch):
    series_study(app.source, people=2)
    write_bytes, room = Path.write_bytes, iter(range(25))

    def until_full(path, content):
        if next(room, None) is None:
            write_bytes(path, content[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_bytes(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", until_full)
        assert "No space left on device" in app.participant(analyses=BOTH, status=1)
    assert min(map(len, contents(app.output, "*").values())) > 10
    assert "reused" in app.participant(analyses=BOTH)


def test_numbers_do_not_depend_on_processes_company_or_a_kill(app, tmp_path):
    series_study(app.source, people=6)
    before = contents(app.source, "*")
    app.participant(analyses=BOTH)
    app.group()
    expected, app.output = contents(app.output), tmp_path / "other"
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


def test_saved_settings_reproduce_a_run(app, tmp_path):
    _, atlas = add_images(app.source)
    app.participant(
        "--atlases",
        atlas,
        "-p",
        "6P",
        "-f",
        0.9,
        "--input-passband",
        0,
        "inf",
        "--fit-band",
        0.02,
        0.2,
        analyses=BOTH,
    )
    expected, saved = contents(app.output), app.output / "logs/settings-participant.json"
    app.output = tmp_path / "again"
    app.run("participant", "--config-file", saved)
    assert contents(app.output) == expected
    assert (
        parse_settings(["a", "b", "group", "--config-file", str(saved), "-f", "0.2"]).fd_thresh
        == 0.2
    )


@pytest.mark.parametrize(
    ("setting", "message"),
    [({"colour": 1}, "no setting 'colour'"), ({"fd_thresh": "much"}, "'much' is not a number")],
)
def test_a_faulty_configuration_is_refused_by_key(tmp_path, setting, message):
    with pytest.raises(InputError, match=message):
        parse_settings(
            ["a", "b", "group", "--config-file", str(write(tmp_path / "c.json", setting))]
        )


def test_other_data_are_never_written_to(app, tmp_path):
    series_study(app.source, people=1)
    add_series(tmp_path / "theirs", "sub-01_task-rest", red_series(0))
    for folder, message in [
        (app.source, "part of the input"),
        (app.source / "out", "part of the input"),
        (tmp_path / "theirs", "holds other data"),
    ]:
        app.output = folder
        assert message in app.participant(status=2)


def test_a_later_format_is_refused(app):
    series_study(app.source, people=1)
    app.participant()
    path = app.output / "dataset_description.json"
    write(path, json.loads(path.read_text()) | {"FormatVersion": 99})
    assert "format 99" in app.group(status=2)


def test_the_bids_validator_finds_no_error(app):
    for person in "123":
        _, atlas = add_images(app.source, f"sub-{person}_ses-a_task-rest", int(person))
    app.participant("--atlases", atlas, analyses=(), reports=True)
    app.group(reports=True)
    validator = [Path(sys.executable).with_name("bids-validator-deno"), app.output]
    result = subprocess.run(
        validator, capture_output=True, text=True, env=os.environ | {"DENO_NO_UPDATE_CHECK": "1"}
    )
    assert result.returncode == 0, result.stdout
    documented = (Path(__file__).parents[2] / "docs/outputs.md").read_text()
    for path in app.files("*.tsv"):  # what the validator ignores
        assert f"_{path.stem.split('_')[-1]}" in documented, path
        sidecar, (header, *rows) = (
            json.loads(path.with_suffix(".json").read_text()),
            path.read_text().splitlines(),
        )
        assert "OtherColumns" in sidecar or set(header.split("\t")) == set(sidecar["Columns"]), path
        assert all(
            row.count("\t") == header.count("\t") and "" not in row.split("\t") for row in rows
        ), path
    assert list(app.table("sub-1*timeseries.tsv")) == REGIONS


def test_help_imports_nothing_heavy():
    code = "import sys, bids_dcm.cli.main; print({'numpy', 'torch', 'rich'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
        == "set()\n"
    )


@pytest.mark.parametrize(
    ("quota", "slurm", "expected"),
    [("max 100000", "", 8), ("250000 100000", "", 3), ("max 100000", "2", 2)],
)
def test_processors_follow_cgroups_and_slurm(tmp_path, monkeypatch, quota, slurm, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    assert available_cpus(write(tmp_path / "cpu.max", quota).parent) == expected


def test_cuda_without_a_gpu_is_a_clear_error(app, monkeypatch):
    monkeypatch.setattr("torch.cuda.is_available", lambda: False)
    series_study(app.source, people=1)
    assert "Use --device cpu" in app.participant("--device", "cuda", status=2)
