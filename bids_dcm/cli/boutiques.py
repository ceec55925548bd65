"""The Boutiques descriptor, from the parser: ``python -m bids_dcm.cli.boutiques``."""

import argparse
import json
import math
from typing import Any

from bids_dcm import __version__
from bids_dcm.cli.options import Number, path
from bids_dcm.cli.parser import build_parser


def descriptor() -> dict[str, Any]:
    """Describe ``bids-dcm`` in version 0.5 of the schema."""
    parser = build_parser()
    inputs = [
        _input(action) for action in parser._actions if action.dest not in ("help", "version")
    ]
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
        "inputs": inputs,
        "output-files": [{"id": "results", "name": "Results", "path-template": "[OUTPUT_DIR]"}],
    }


def _input(action: argparse.Action) -> dict[str, Any]:
    item: dict[str, Any] = {
        "id": action.dest,
        "name": action.dest.replace("_", " "),
        "description": action.help,
    }
    item |= {
        "value-key": f"[{action.dest.upper()}]",
        "optional": bool(action.option_strings),
        "type": "String",
    }
    if action.option_strings:
        item["command-line-flag"] = action.option_strings[0]
    if action.nargs == 0:
        item["type"] = "Flag"
    elif action.type is path and action.dest not in ("output_dir", "work_dir"):
        item["type"] = "File"
    elif isinstance(action.type, Number):
        limits = {"minimum": action.type.low, "maximum": action.type.high}
        item |= {"type": "Number", "integer": action.type.kind is int}
        item |= {key: limit for key, limit in limits.items() if math.isfinite(limit)}
    if action.nargs:
        item["list"] = True
        item |= (
            dict.fromkeys(("min-list-entries", "max-list-entries"), action.nargs)
            if action.nargs != "+"
            else {}
        )
    return item | ({"value-choices": list(action.choices)} if action.choices else {})


if __name__ == "__main__":
    print(json.dumps(descriptor(), indent=2))
