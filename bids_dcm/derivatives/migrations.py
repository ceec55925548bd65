"""How what earlier releases stored is read today. Nothing is rewritten on disk."""

from typing import Any

_FIRST_RELEASE = "0.1.0"


def step_version(entry: dict[str, Any]) -> int:
    """Return the version of the step that wrote an entry. The first release recorded none."""
    return entry.get("Version", 1)


def fingerprint_salt(version: int) -> int | str:
    """Return what stands for a step's version in its fingerprint.

    The first release put its own number there, and all its steps count as version 1.
    """
    return _FIRST_RELEASE if version == 1 else version
