"""The nodes of a network: the regions, sphere or mask of each, and the connections allowed."""

from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import pandas as pd

from bids_dcm.arrays import Booleans
from bids_dcm.dcm.connections import connection_mask
from bids_dcm.errors import InputError
from bids_dcm.files.toml import read_toml
from bids_dcm.inputs.experiment import TABLES, VALUES, Experiment, read_experiment
from bids_dcm.inputs.regions import groups_of
from bids_dcm.inputs.shapes import Shape, read_shape
from bids_dcm.prose import listing

_CHOICES = ("networks", "hemispheres", "all")
_MASKS = ("connections", "varying")
_BESIDE_NODES = (*_MASKS, *VALUES, *TABLES)

Members = dict[str, list[str] | dict[str, Any]]
"""Each node's regions or, for a sphere or a mask, its definition; as sidecars hold them."""


@dataclass(frozen=True)
class Nodes:
    """One of the built-in choices, or a file's nodes, each a shape or names and patterns."""

    choice: str
    listed: dict[str, list[str] | Shape] | None = None
    connections: Booleans | None = None
    varying: Booleans | None = None
    experiment: Experiment = field(default_factory=Experiment)

    @property
    def files(self) -> list[Path]:
        """The file that it was read from, if any."""
        return [] if self.listed is None else [Path(self.choice)]

    @property
    def shapes(self) -> dict[str, Shape]:
        """The nodes that are spheres or masks."""
        listed = self.listed or {}
        return {node: own for node, own in listed.items() if not isinstance(own, list)}

    def members(self, regions: pd.DataFrame) -> Members:
        """Return each node's regions, or the definition of its shape."""
        if self.choice == "all":
            return {name: [name] for name in regions.index}
        if self.listed is None:
            groups = groups_of(regions, by_hemisphere=self.choice == "hemispheres")
            return {
                str(node): list(rows.index) for node, rows in groups.groupby(groups, sort=False)
            }
        members: Members = {}
        for node, texts in self.listed.items():
            if not isinstance(texts, list):
                members[node] = texts.identity
                continue
            names = []
            for text in texts:
                names += self._matching(node, text, regions)
            members[node] = list(dict.fromkeys(names))  # each once, in order
        return members

    def _matching(self, node: str, text: str, regions: pd.DataFrame) -> list[str]:
        """Return the region of that name, or else those of that network or wildcard pattern."""
        if text in regions.index:
            return [text]
        found = [
            name
            for name, network in regions["network"].items()
            if text == network or fnmatchcase(name, text)
        ]
        if not found:
            raise InputError(
                f"{self.choice}: nodes.{node} has {text!r}, which matches no region or network. "
                f"The regions are {listing(regions.index, 4)}."
            )
        return found


def load_nodes(choice: str) -> Nodes:
    """Resolve ``--nodes``."""
    if choice in _CHOICES:
        return Nodes(choice)
    if not Path(choice).is_absolute():
        raise InputError(f"--nodes {choice}: use {listing(_CHOICES)}, or a TOML file.")
    return _read_nodes(choice)


def _read_nodes(choice: str) -> Nodes:
    """Read and check a nodes file."""
    given = read_toml(Path(choice))
    _lift_strays(given)
    listed = given.pop("nodes", None)
    if isinstance(listed, list):  # each region or network is a node of its own name
        listed = {name: name for name in map(str, listed)}
    unknown = [key for key in given if key not in _BESIDE_NODES]
    if not isinstance(listed, dict) or unknown:
        found = f" It has {listing(unknown)}." if unknown else ""
        raise InputError(
            f"{choice} needs a table [nodes], and beside it only {listing(_BESIDE_NODES)}.{found}"
        )
    written = {key: given[key] for key in _MASKS if key in given}
    for key, texts in written.items():
        if not _is_list_of_text(texts):
            raise InputError(f"{choice}: {key} must be a list of text.")
    listed = {node: _read_node(choice, node, entry) for node, entry in listed.items()}
    if len(listed) < 2:
        raise InputError(f"{choice}: nodes must name at least two.")
    masks = {
        key: connection_mask(texts, list(listed), f"{choice}: {key}")
        for key, texts in written.items()
    }
    return Nodes(choice, listed, **masks, experiment=read_experiment(given, list(listed), choice))


def _lift_strays(given: dict[str, Any]) -> None:
    """Move to the top what was written below a table's heading, and so belongs to it in TOML."""
    tables = [given[name] for name in ("nodes", *TABLES) if isinstance(given.get(name), dict)]
    for table in tables:
        for key in (*_MASKS, *VALUES):
            if key in table:
                given[key] = table.pop(key)


def _read_node(choice: str, node: str, entry: Any) -> list[str] | Shape:
    """Check one node: a shape, or the names and patterns of its regions."""
    if isinstance(entry, dict):
        try:
            return read_shape(entry, Path(choice).parent)
        except InputError as error:
            raise InputError(f"{choice}: nodes.{node}: {error}") from error
    texts = [entry] if isinstance(entry, str) else entry
    if not texts or not _is_list_of_text(texts):
        raise InputError(
            f"{choice}: {node} must be a list of text, a sphere as {{ centre = [0, -52, 26], "
            'radius = 8 }, or { mask = "FILE" }.'
        )
    return texts


def _is_list_of_text(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)
