"""The file of ``--hypotheses``."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np

from bids_dcm.analyses.connections.comparisons.parameters import Parameters
from bids_dcm.arrays import Booleans
from bids_dcm.errors import InputError
from bids_dcm.files.toml import read_toml
from bids_dcm.prose import listing

_EXAMPLE = "bids_dcm/examples/hypotheses/default_network.toml is an example"


@dataclass(frozen=True)
class Hypotheses:
    """Each hypothesis's connections as written; and for each partition, each one's family."""

    path: Path
    connections: dict[str, list[str]]
    partitions: dict[str, dict[str, str]]

    def patterns(self, parameters: Parameters) -> Booleans:
        """Return (hypotheses, parameters), true where a hypothesis names a parameter."""
        patterns = np.array([parameters.named(texts) for texts in self.connections.values()])
        first_with: dict[bytes, str] = {}
        for name, pattern in zip(self.connections, patterns, strict=True):
            first = first_with.setdefault(pattern.tobytes(), name)
            if first != name:
                raise InputError(
                    f"{self.path}: the hypotheses {first!r} and {name!r} have the same "
                    "connections, and would share their probability. Remove one."
                )
        return patterns


def read_hypotheses(path: Path) -> Hypotheses:
    """Read a file of hypotheses, and check all that does not depend on a model."""
    given = read_toml(path)
    if "hypotheses" not in given or given.keys() - {"hypotheses", "families"}:
        raise InputError(
            f"{path} needs a table [hypotheses], and beside it only [families]; {_EXAMPLE}."
        )
    connections = _lists(path, "hypotheses", given["hypotheses"])
    if len(connections) < 2:
        raise InputError(
            f"{path}: [hypotheses] must name at least two. To test one against its absence, add "
            "none = []."
        )
    partitions = {
        name: _partition(path, key, _lists(path, key, families), list(connections))
        for name, (key, families) in _partition_tables(given.get("families", {})).items()
    }
    return Hypotheses(path, connections, partitions)


def _partition_tables(families: Any) -> dict[str, tuple[str, Any]]:
    """Return each partition's heading and table: [families], or every [families.NAME]."""
    if isinstance(families, dict) and all(isinstance(own, dict) for own in families.values()):
        return {name: (f"families.{name}", own) for name, own in families.items()}
    return {"families": ("families", families)}


def _lists(path: Path, key: str, table: Any) -> dict[str, list[str]]:
    """Check a table whose entries are lists of text. A single text counts as a list."""
    if not isinstance(table, dict):
        raise InputError(f"{path}: {key} must be a table, under [{key}]; {_EXAMPLE}.")
    lists = {name: [own] if isinstance(own, str) else own for name, own in table.items()}
    for name, own in lists.items():
        if not name.strip():
            raise InputError(f"{path}: an entry of [{key}] has no name. Give it one.")
        if not isinstance(own, list) or not all(isinstance(text, str) for text in own):
            raise InputError(
                f"{path}: {name!r} under [{key}] must be a list of text. Put a name that has a "
                f"full stop in quotes; {_EXAMPLE}."
            )
    return lists


def _partition(
    path: Path, key: str, families: dict[str, list[str]], names: list[str]
) -> dict[str, str]:
    """Return the family of each hypothesis, which must have exactly one."""
    if len(families) < 2 or not all(families.values()):
        raise InputError(f"{path}: [{key}] must have at least two families, and no empty one.")
    family_of: dict[str, str] = {}
    for family, texts in families.items():
        for name in (name for text in texts for name in _matching(path, key, text, names)):
            if family_of.setdefault(name, family) != family:
                raise InputError(
                    f"{path}: under [{key}], {name!r} is in both {family_of[name]!r} and "
                    f"{family!r}. Put each hypothesis in one family."
                )
    if lacking := [name for name in names if name not in family_of]:
        raise InputError(
            f"{path}: under [{key}], no family has {listing(map(repr, lacking))}. Put each "
            "hypothesis in one family."
        )
    return family_of


def _matching(path: Path, key: str, text: str, names: list[str]) -> list[str]:
    """Return the hypothesis of that name, or else those that match it as a wildcard pattern."""
    found = [text] if text in names else [name for name in names if fnmatchcase(name, text)]
    if not found:
        raise InputError(
            f"{path}: [{key}] has {text!r}, which is no hypothesis. They are "
            f"{listing(map(repr, names), 30)}."
        )
    return found
