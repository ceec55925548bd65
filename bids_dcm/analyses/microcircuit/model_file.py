"""The file of ``--model``."""

from pathlib import Path
from typing import Any

from bids_dcm.dcm.microcircuit.circuit import Circuit
from bids_dcm.errors import InputError
from bids_dcm.files.disk import require_file
from bids_dcm.files.toml import read_toml

_MAY_NAME_A_FILE = ("head_model", "trans")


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


def files_named(model: dict[str, Any]) -> dict[str, Path]:
    """Return the files that a model names, by key."""
    given = {key: model[key] for key in _MAY_NAME_A_FILE if key in model}
    return {key: Path(value) for key, value in given.items() if value != "fsaverage"}
