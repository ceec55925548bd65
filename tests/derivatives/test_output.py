import json
import os
import subprocess
import sys
from pathlib import Path

from tests.studies import (
    REGIONS,
    add_images,
    add_series,
    red_series,
    series_study,
    write,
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
        sidecar = json.loads(path.with_suffix(".json").read_text())
        header, *rows = path.read_text().splitlines()
        assert "OtherColumns" in sidecar or set(header.split("\t")) == set(sidecar["Columns"]), path
        assert all(
            row.count("\t") == header.count("\t") and "" not in row.split("\t") for row in rows
        ), path
    assert list(app.table("sub-1*timeseries.tsv")) == REGIONS
