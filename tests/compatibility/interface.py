"""What a user's program can rely on: public names, their arguments, and the flags."""

import contextlib
import dataclasses
import inspect
import io
import re

import bids_dcm
from bids_dcm.cli import atlases, demo
from bids_dcm.cli.parser import build_parser


def public_interface():
    members = {name: getattr(bids_dcm, name) for name in bids_dcm.__all__}
    return {
        "arguments": {name: _arguments(member) for name, member in members.items()},
        "attributes": {
            name: _attributes(member) for name, member in members.items() if inspect.isclass(member)
        },
        "flags": _flags(),
        "other_commands": {
            "bids-dcm-demo": _flags_in_help(demo.main),
            "bids-dcm-atlases": _flags_in_help(atlases.main),
        },
    }


def _arguments(member):
    """Each argument in order, as "KIND name" or "KIND name=default"."""
    described = []
    is_error = inspect.isclass(member) and issubclass(member, Exception)  # has no signature
    for argument in [] if is_error else inspect.signature(member).parameters.values():
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        described.append(f"{argument.kind.name} {argument.name}{default}")
    return described


def _attributes(result_type):
    if not dataclasses.is_dataclass(result_type):
        return sorted(name for name in vars(result_type) if not name.startswith("_"))
    fields = [field.name for field in dataclasses.fields(result_type)]
    return sorted(name for name in {*fields, *dir(result_type)} if not name.startswith("_"))


def _flags():
    return {
        flag: {"values": action.nargs, "choices": list(action.choices or [])}
        for action in build_parser()._actions
        for flag in action.option_strings
    }


def _flags_in_help(command):
    with contextlib.redirect_stdout(io.StringIO()) as shown, contextlib.suppress(SystemExit):
        command(["--help"])
    return sorted(set(re.findall(r"--[a-z-]+", shown.getvalue())))
