"""The Boutiques descriptor, from the parser: ``python -m bids_dcm.cli.boutiques``."""

import argparse
import json
import math
from typing import Any

from bids_dcm import __version__
from bids_dcm.cli.parser import build_parser
from bids_dcm.options import Number, path

# A platform stages only what is typed as a file, so each of these has a second input.
_NAME_OR_FILE = ("atlases", "nodes", "denoise_strategy")
_COMPANIONS = {
    "id": "companion_files",
    "name": "companion files",
    "description": "files to stage beside the others, such as an atlas's table or a node's mask",
    "type": "File",
    "list": True,
    "optional": True,
}


def descriptor() -> dict[str, Any]:
    """Describe ``bids-dcm`` in version 0.5 of the schema."""
    parser = build_parser()
    inputs = [
        _input(action) for action in parser._actions if action.dest not in ("help", "version")
    ]
    names = [item for item in inputs if item["id"] in _NAME_OR_FILE]
    inputs += [_as_file(item) for item in names]
    return {
        "name": "bids_dcm",
        "tool-version": __version__,
        "schema-version": "0.5",
        "description": parser.description,
        "command-line": " ".join(["bids-dcm", *(item["value-key"] for item in inputs)]),
        "container-image": {
            "type": "docker",
            "image": f"bids_dcm:{__version__}",
            "entrypoint": True,
        },
        "inputs": [*inputs, _COMPANIONS],
        "groups": [
            {
                "id": f"{item['id']}_choice",
                "name": item["name"],
                "members": [item["id"], f"{item['id']}_file"],
                "mutually-exclusive": True,
            }
            for item in names
        ],
        "output-files": [{"id": "results", "name": "Results", "path-template": "[OUTPUT_DIR]"}],
    }


def _input(action: argparse.Action) -> dict[str, Any]:
    item: dict[str, Any] = {
        "id": action.dest,
        "name": action.dest.replace("_", " "),
        "description": action.help,
        "value-key": f"[{action.dest.upper()}]",
        "optional": bool(action.option_strings),
        **_type(action),
    }
    if action.option_strings:
        item["command-line-flag"] = action.option_strings[0]
    if action.nargs:
        item["list"] = True
        if action.nargs != "+":
            item["min-list-entries"] = action.nargs
            item["max-list-entries"] = action.nargs
    if action.choices:
        item["value-choices"] = list(action.choices)
    return item


def _as_file(item: dict[str, Any]) -> dict[str, Any]:
    return item | {
        "id": f"{item['id']}_file",
        "name": f"{item['name']} file",
        "description": f"your own file for {item['command-line-flag']}",
        "value-key": f"[{item['id'].upper()}_FILE]",
        "type": "File",
    }


def _type(action: argparse.Action) -> dict[str, Any]:
    if action.nargs == 0:
        return {"type": "Flag"}
    if action.type is path and action.dest not in ("output_dir", "work_dir"):
        return {"type": "File"}
    if not isinstance(action.type, Number):
        return {"type": "String"}
    limits = {"minimum": action.type.low, "maximum": action.type.high}
    finite = {key: limit for key, limit in limits.items() if math.isfinite(limit)}
    return {"type": "Number", "integer": action.type.kind is int, **finite}


if __name__ == "__main__":
    print(json.dumps(descriptor(), indent=2))
