"""From the command line, and a saved configuration, to settings."""

import argparse
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from bids_dcm import __version__
from bids_dcm.cli.options import OPTIONS, path
from bids_dcm.errors import InputError
from bids_dcm.files.disk import read_json
from bids_dcm.prose import flag
from bids_dcm.settings import FORMAT_VERSION, Settings

DEFAULTS = {field.name: field.default for field in fields(Settings)}
_POSITIONAL = ("bids_dir", "output_dir", "analysis_level")
# These describe one call, not an analysis, so a saved configuration does not bring them back.
_NOT_RESTORED = ("nprocs", "overwrite", "reports_only", "verbose", "work_dir", "dask_scheduler")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> Any:
        raise InputError(f"{message}. See {self.prog} --help.")


def build_parser() -> argparse.ArgumentParser:
    """An option that is not given is left out of the result, so that its default has one home."""
    parser = _Parser(
        prog="bids-dcm",
        usage="bids-dcm BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description=(
            "Dynamic causal models and brain states, from preprocessed fMRI to a group report."
        ),
        epilog=(
            "Exit status: 0, all done; 1, some step failed and the rest were finished; 2, bad "
            "usage or input."
        ),
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    parser.add_argument(
        "bids_dir",
        type=path,
        metavar="BIDS_DIR",
        help="preprocessed images or parcel series, or a raw data set with them under derivatives/",
    )
    parser.add_argument(
        "output_dir",
        type=path,
        metavar="OUTPUT_DIR",
        help="where results go; the same for both levels",
    )
    parser.add_argument(
        "analysis_level", choices=("participant", "group"), help="run participant first"
    )
    parser.add_argument("--version", action="version", version=f"bids-dcm {__version__}")
    for title, options in OPTIONS.items():
        group = parser.add_argument_group(title)
        for name, option in options.items():
            details, default = dict(option), DEFAULTS.get(name)
            if "type" in details and default not in (None, ()):
                details["help"] += f" (default: {' '.join(_words(default))})"
            group.add_argument(flag(name), *details.pop("aliases"), **details)
    return parser


def parse_settings(arguments: Sequence[str]) -> Settings:
    """Long flags may be written with underscores."""
    parts = (argument.partition("=") for argument in arguments)
    arguments = [
        (a.replace("_", "-") if a.startswith("--") else a) + sign + rest for a, sign, rest in parts
    ]
    given = vars(build_parser().parse_args(arguments))
    if config := given.pop("config_file", None):
        given = _restored(config) | given
    for name in ("input_passband", "fit_band", "phase_band", "k_range"):
        low, high = given.get(name, (0, 1))
        if low > high or (low == high and name != "k_range"):
            raise InputError(f"{flag(name)} {low:g} {high:g}: give the lower end first.")
    if len(windows := given.get("windows", [])) == 1 and (windows[0] < 2 or windows[0] % 1):
        raise InputError(
            f"--windows {windows[0]:g}: give a whole number from 2, or the edges in s."
        )
    if given.get("no_reports") and given.get("reports_only"):
        raise InputError("--no-reports and --reports-only contradict each other. Give one.")
    given["verbose"] = bool(given.get("verbose"))
    return Settings(**{name: _frozen(value) for name, value in given.items()})


def _restored(config: Path) -> dict[str, Any]:
    """Saved settings pass through the parser, so that they are checked like any others."""
    saved = read_json(config)
    if saved.get("FormatVersion", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{config} was saved by a later release. Upgrade bids_dcm.")
    settings, arguments = saved.get("Settings", saved), [".", ".", "group"]
    if not isinstance(settings, dict):
        raise InputError(f"{config}: Settings must hold names and values, in braces.")
    for name, value in settings.items():
        if name not in DEFAULTS:
            raise InputError(
                f"{config}: there is no setting {name!r}. Remove it, or mend its name."
            )
        if (
            name in (*_POSITIONAL, *_NOT_RESTORED, "no_reports")
            or value is None
            or value is False
            or value == []
        ):
            continue
        for item in value if name == "contrast" and isinstance(value, list) else [value]:
            arguments += [flag(name), *([] if item is True else _words(item))]
    try:
        return vars(build_parser().parse_args(arguments))
    except InputError as error:
        raise InputError(f"{config}: {error}") from error


def _words(value: Any) -> list[str]:
    return [str(item) for item in value] if isinstance(value, list | tuple) else [str(value)]


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
