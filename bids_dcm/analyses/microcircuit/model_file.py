"""The file of ``--model``."""

import json
from pathlib import Path
from typing import Any

from bids_dcm.dcm.microcircuit.circuit import Circuit
from bids_dcm.dcm.microcircuit.start import Start
from bids_dcm.derivatives.tables import read_table
from bids_dcm.errors import InputError
from bids_dcm.files.disk import require_file
from bids_dcm.files.toml import read_toml

_MAY_NAME_A_FILE = ("head_model", "trans", "start")
_START_COLUMNS = (["parameter", "mean"], ["source", "target", "term", "mean"])


def read_model(path: Path | None) -> dict[str, Any]:
    """Read and check a model file. Files that it names are taken from its folder."""
    if path is None:
        raise InputError(
            "--analyses microcircuit needs --model FILE.toml. docs/meeg.md has examples."
        )
    model = read_toml(path)
    try:
        Circuit.of(model)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    for key, named in files_named(model).items():
        require_file(path.parent / named)
        model[key] = str(path.parent / named)
    return model


def start_files(model: dict[str, Any]) -> list[Path]:
    """Return the two tables of the stored fit that a model names as its start, if it does."""
    if "start" not in model:
        return []
    shared = Path(model["start"])
    if not shared.name.endswith("desc-microcircuit_params.tsv"):
        raise InputError(f"{shared}: the model's start must be a *_desc-microcircuit_params.tsv.")
    files = [shared, shared.with_name(shared.name.removesuffix("params.tsv") + "posterior.tsv")]
    for path in files:
        require_file(path)
        require_file(path.with_suffix(".json"))
    return files


def read_start(model: dict[str, Any]) -> Start | None:
    """Read the stored fit that a model names as its start."""
    tables = []
    for path, columns in zip(start_files(model), _START_COLUMNS, strict=False):
        try:
            sidecar = json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
            tables.append(read_table(path, sidecar)[columns].astype({"mean": float}))
        except (KeyError, ValueError) as error:
            raise InputError(f"{path} is not as a fit wrote it. Fit the start again.") from error
    return Start(*tables) if tables else None


def files_named(model: dict[str, Any]) -> dict[str, Path]:
    """Return the files that a model names, by key."""
    given = {key: model[key] for key in _MAY_NAME_A_FILE if key in model}
    return {key: Path(value) for key, value in given.items() if value != "fsaverage"}
