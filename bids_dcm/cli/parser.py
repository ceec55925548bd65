"""From the command line, and a saved configuration, to settings."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bids_dcm import __version__
from bids_dcm.analyses import ANALYSES, CHOICES
from bids_dcm.derivatives.migrations import implied_settings
from bids_dcm.errors import InputError
from bids_dcm.files.disk import read_json
from bids_dcm.files.names import loosely
from bids_dcm.options import Flag, Options, path
from bids_dcm.prose import flag
from bids_dcm.settings import (
    FORMAT_VERSION,
    Cleaning,
    Comparisons,
    Group,
    OwnSeries,
    Parcellation,
    Running,
    Selection,
    Settings,
)

_OWN_OPTIONS = [analysis.options for analysis in ANALYSES if analysis.options]
_HEADINGS: list[type[Options]] = [
    Selection,
    OwnSeries,
    Parcellation,
    Cleaning,
    *_OWN_OPTIONS,
    Group,
    Comparisons,
    Running,
]
_POSITIONAL = ("bids_dir", "output_dir", "analysis_level")
FLAGS = {name: about for options in _HEADINGS for name, about in options.flags().items()}
_ONCE_SINGLE = ("covariates_file", "series_variable")
MEMORY_OPTIONS = ("mem_mb", "mem_gb", "low_mem")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> Any:
        raise InputError(f"{message}. See {self.prog} --help.")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. It leaves out an option that is not given, so a default has one home."""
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
        "analysis_level", choices=("participant", "group"), help="run participant, then group"
    )
    parser.add_argument("--version", action="version", version=f"bids-dcm {__version__}")
    parser.add_argument(
        "--config-file",
        type=path,
        metavar="FILE",
        help="settings that a run saved in logs/; options given here win",
    )
    for options in _HEADINGS:
        group = parser.add_argument_group(options.heading)
        for name, about in options.flags().items():
            group.add_argument(flag(name), *about.aliases, **_arguments(name, about))
    _add_conventional(parser)
    return parser


def _add_conventional(parser: argparse.ArgumentParser) -> None:
    """Take the options that launchers give to every BIDS-App, and that set nothing here."""
    group = parser.add_argument_group("Taken as by other BIDS-Apps")
    no_effect = "has no effect; fewer --nprocs need less memory"
    group.add_argument("--mem-mb", "--mem", metavar="MB", help=no_effect)
    group.add_argument("--mem-gb", metavar="GB", help=no_effect)
    group.add_argument("--low-mem", action="store_true", help=no_effect)
    group.add_argument("--notrack", action="store_true", help="usage is never reported anyway")


def _arguments(name: str, about: Flag) -> dict[str, Any]:
    arguments = about.arguments | {"help": about.help}
    if name == "primary":
        arguments["choices"] = tuple(CHOICES)
    if name == "analyses":
        defaults = [label for label, choice in CHOICES.items() if choice.by_default]
        arguments["choices"] = tuple(CHOICES)
        arguments["help"] = about.help.format(
            analyses=", ".join(CHOICES), defaults=" ".join(defaults)
        )
    if "type" in arguments and about.default not in (None, ()):
        arguments["help"] += f" (default: {' '.join(_words(about.default))})"
    return arguments


def parse_settings(arguments: Sequence[str]) -> Settings:
    """Read a command line, and the saved settings that it names."""
    given = _parsed([_with_hyphens(word) for word in arguments])
    typed = tuple(given)
    for name in (*MEMORY_OPTIONS, "notrack"):
        given.pop(name, None)
    if "config_file" in given:
        given = _restored(given.pop("config_file")) | given
    given["verbose"] = bool(given.get("verbose"))
    given = {name: _frozen(value) for name, value in given.items()}

    own = []
    for options in _OWN_OPTIONS:
        theirs = {name: given.pop(name) for name in options.flags() if name in given}
        own.append(options(**theirs))
    return Settings(**given, own=tuple(own), typed=typed)


def _parsed(words: list[str]) -> dict[str, Any]:
    """Flags that once took one value may still stand, with it, before the folders."""
    try:
        return vars(build_parser().parse_args(words))
    except InputError:
        line = "\0".join(words)
        for name in _ONCE_SINGLE:
            line = line.replace(f"{flag(name)}\0", f"{flag(name)}=")
        with suppress(InputError):
            return vars(build_parser().parse_args(line.split("\0")))
        raise


def _with_hyphens(word: str) -> str:
    """Long flags may be written with underscores."""
    if not word.startswith("--"):
        return word
    name, sign, value = word.partition("=")
    return name.replace("_", "-") + sign + value


def _restored(config: Path) -> dict[str, Any]:
    """Read saved settings through the parser, so that they are checked like any others."""
    saved = read_json(config)
    if loosely(str(saved.get("FormatVersion", FORMAT_VERSION))) != str(FORMAT_VERSION):
        raise InputError(f"{config} was saved by a later release. Upgrade bids_dcm.")
    settings = saved.get("Settings", saved)
    if not isinstance(settings, dict):
        raise InputError(f"{config}: Settings must hold names and values, in braces.")

    arguments = [".", ".", "group"]
    for written, value in (implied_settings(saved) | settings).items():
        name = written.strip().removeprefix("--").replace("-", "_").casefold()
        if name in _POSITIONAL:
            continue
        if name not in FLAGS:
            raise InputError(
                f"{config}: there is no setting {written!r}. Remove it, or mend its name."
            )
        if FLAGS[name].restored:
            arguments += _as_arguments(name, value)
    try:
        return vars(build_parser().parse_args(arguments))
    except InputError as error:
        raise InputError(f"{config}: {error}") from error


def _as_arguments(name: str, value: Any) -> list[str]:
    is_switch = "type" not in FLAGS[name].arguments
    if is_switch and str(value).casefold() in ("true", "false"):
        value = str(value).casefold() == "true"
    if value is None or value is False or value == []:
        return []
    if value is True:
        return [flag(name)]
    repeats = FLAGS[name].arguments.get("action") == "append" and isinstance(value, list)
    uses = value if repeats else [value]
    return [word for use in uses for word in (flag(name), *_words(use))]


def _words(value: Any) -> list[str]:
    return [str(item) for item in value] if isinstance(value, list | tuple) else [str(value)]


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
