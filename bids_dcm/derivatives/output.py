"""The output folder as a whole: what may be written to, its description, and saved settings."""

import os
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

from bids_dcm import __version__
from bids_dcm.derivatives.named import labelled
from bids_dcm.errors import InputError
from bids_dcm.files import disk
from bids_dcm.settings import FORMAT_VERSION, Settings

_DESCRIPTION = "dataset_description.json"
# BIDS has no suffixes yet for time series or for model parameters.
_SUFFIXES = ("timeseries", "series", "volumes", "regions", "spectra", "status")
_IGNORED = ("*.html", "logs", "figures", "group")


def generator(root: Path) -> dict[str, Any]:
    """The first program named in a data set's description, if it can be told."""
    try:
        description = disk.read_json(root / _DESCRIPTION)
    except InputError:
        return {}
    programs = description.get("GeneratedBy") or description.get("PipelineDescription") or {}
    first = programs[0] if isinstance(programs, list) else programs
    return first if isinstance(first, dict) else {}


def is_ours(root: Path) -> bool:
    """Whether bids_dcm wrote this data set."""
    return generator(root).get("Name") == "bids_dcm"


def input_of(root: Path) -> Path:
    """Return the folder that the participant level read, which may have moved since."""
    link = disk.read_json(root / _DESCRIPTION).get("DatasetLinks", {}).get("input", "")
    return Path(unquote(urlparse(link).path))


def check_output(settings: Settings) -> None:
    """Refuse a folder that is part of the input, holds other data, or is of a later format."""
    source = settings.bids_dir.resolve()
    output = settings.output_dir.resolve()
    if not source.is_dir():
        raise InputError(f"The input folder {settings.bids_dir} does not exist. Check the path.")
    if output.is_relative_to(source) and source / "derivatives" not in output.parents:
        raise InputError(
            f"The output folder {settings.output_dir} is part of the input, which is never written "
            f"to. Use a folder elsewhere, or {settings.bids_dir / 'derivatives' / 'bids_dcm'}."
        )
    check_format(output)
    used = output.is_file() or (output / _DESCRIPTION).exists() or any(output.glob("sub-*"))
    if used and not is_ours(output) and not any(output.glob("logs/settings-*.json")):
        raise InputError(f"{settings.output_dir} holds other data. Use a new or an empty folder.")


def check_format(root: Path) -> None:
    """Refuse results that a later release wrote."""
    version = disk.read_json(root / _DESCRIPTION).get("FormatVersion") if is_ours(root) else None
    if version not in (None, FORMAT_VERSION):
        raise InputError(
            f"{root} is in format {version}, and this release reads format {FORMAT_VERSION}. "
            "Upgrade bids_dcm, or use a new output folder."
        )


def start_output(settings: Settings, suffixes: Iterable[str] = ()) -> None:
    """Describe the data set, and save the settings of this call for ``--config-file``.

    ``suffixes`` are those of the analyses' tables, which the BIDS validator is told to pass over.
    """
    try:
        if settings.analysis_level == "participant":
            _describe(settings, suffixes)
        _save(settings)
    except OSError as error:
        raise InputError(
            f"{settings.output_dir} cannot be written to ({error.strerror}). Check its "
            "permissions and free space."
        ) from error


def _describe(settings: Settings, suffixes: Iterable[str]) -> None:
    description = {
        "Name": "bids_dcm: dynamic causal models and brain states",
        "BIDSVersion": "1.11.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "bids_dcm", "Version": __version__}],
        "FormatVersion": FORMAT_VERSION,
        "DatasetLinks": {"input": settings.bids_dir.resolve().as_uri()},
    }
    disk.refresh(settings.output_dir / _DESCRIPTION, disk.json_bytes(description))
    tables = [f"*_{suffix}.*" for suffix in sorted({*_SUFFIXES, *suffixes})]
    disk.refresh(settings.output_dir / ".bidsignore", "\n".join([*_IGNORED, *tables, ""]).encode())


def _save(settings: Settings) -> None:
    content = disk.json_bytes(
        {"FormatVersion": FORMAT_VERSION, "Version": __version__, "Settings": settings.by_name()}
    )
    logs = settings.output_dir / "logs"
    call = f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{os.getpid()}"
    level = settings.analysis_level
    if level == "group":
        level = labelled(level, settings.name)
    disk.refresh(logs / f"settings-{level}.json", content)
    disk.refresh(logs / "history" / f"{call}-{level}.json", content)
