"""Sizes far above real use, beyond which input is refused before it costs time or memory."""

from pathlib import Path

from bids_dcm.errors import InputError

LIMITS = {
    "rows": 200_000,
    "volumes": 20_000,
    "regions": 5_000,
    "megabytes": 500,
    "cells": 30_000_000,
}


def require_within(path: Path, **sizes: float) -> None:
    """Refuse a file if one of its ``sizes``, named as in ``LIMITS``, is too large."""
    for unit, size in sizes.items():
        if size > LIMITS[unit]:
            raise too_large(path, unit, f"{size:,.0f}")


def too_large(path: Path, unit: str, size: str) -> InputError:
    """Return the refusal of a file that is over one of the ``LIMITS``."""
    return InputError(
        f"{path} has {size} {unit}, and the limit is {LIMITS[unit]:,}. Check that it is the right "
        "file, or split it."
    )
