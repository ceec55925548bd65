"""What the columns of our tables mean. A table with a column that is not described is refused."""

import tomllib
from functools import cache
from importlib import resources

Glossary = dict[str, dict[str, str]]
"""Each column's entry in a sidecar, by its name."""


def entry(description: str, unit: str = "") -> dict[str, str]:
    """Describe one column."""
    if unit:
        return {"Description": description, "Units": unit}
    return {"Description": description}


@cache
def read_glossary(*packages: str) -> Glossary:
    """Read the ``columns.toml`` of each package."""
    glossary = {}
    for package in packages:
        text = resources.files(package).joinpath("columns.toml").read_text("utf-8")
        for name, about in tomllib.loads(text).items():
            glossary[name] = entry(about) if isinstance(about, str) else entry(*about)
    return glossary
