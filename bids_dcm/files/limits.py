"""Sizes far above real use, beyond which input is refused before it costs time or memory."""

from pathlib import Path

from bids_dcm.errors import InputError

LIMITS = {"volumes": 20_000, "regions": 5_000, "megabytes": 500, "cells": 30_000_000}


def require_within(path: Path, **sizes: float) -> None:
    """Refuse a file if one of its ``sizes``, named as in ``LIMITS``, is too large."""
    for unit, size in sizes.items():
        if size > LIMITS[unit]:
            raise InputError(
                f"{path} has {size:,.0f} {unit}, and the limit is {LIMITS[unit]:,}. Check that it "
                "is the right file, with volumes as rows; or split it."
            )
