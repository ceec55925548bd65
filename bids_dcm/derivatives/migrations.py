"""How what earlier releases stored is read today. Nothing is rewritten on disk."""

from collections.abc import Callable
from typing import Any

_FIRST_RELEASE = "0.1.0"
_SHARED_STEPS = ("centroids", "sequences", "watson")


def step_version(entry: dict[str, Any]) -> int:
    """Return the version of the step that wrote an entry. The first release recorded none."""
    return entry.get("Version", 1)


def fingerprint_salt(version: int) -> int | str:
    """Return what stands for a step's version in its fingerprint.

    The first release put its own number there, and all its steps count as version 1.
    """
    return _FIRST_RELEASE if version == 1 else version


def implied_settings(saved: dict[str, Any]) -> dict[str, Any]:
    """Return what a file of saved settings means for the options that were added after it."""
    return {"network_model": "plain"} if saved.get("Version") == _FIRST_RELEASE else {}


def with_shared_steps(
    status: dict[str, dict[str, Any]], digest: Callable[[dict[str, Any]], str]
) -> dict[str, dict[str, Any]]:
    """Mark a study's shared steps, and tie its tests of states to the states beside them.

    The first release recorded neither. ``digest`` hashes the files of an entry.
    """
    saved = {step: entry for step, entry in status.items() if "Files" in entry}
    for step in saved.keys() & _SHARED_STEPS:
        saved[step]["Shared"] = True
    if {"leida", "centroids"} <= saved.keys():
        saved["leida"].setdefault("After", {}).setdefault("centroids", digest(saved["centroids"]))
    return status
