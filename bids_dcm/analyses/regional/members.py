"""A cluster's regions in one cell: with commas between, and quoted as in CSV where need be."""

import csv
from collections.abc import Iterable


def quoted(name: str) -> str:
    """Put a name in quotes if it holds a comma or a quote, so that a list of names can be read."""
    if "," not in name and '"' not in name:
        return name
    doubled = name.replace('"', '""')
    return f'"{doubled}"'


def joined(names: Iterable[str]) -> str:
    """Return the cell that lists these regions."""
    return ",".join(map(quoted, names))


def members(cell: str) -> list[str]:
    """Return the regions that a cell lists."""
    return next(csv.reader([cell]))
