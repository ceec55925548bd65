"""The thresholds and phrases that all findings share."""

import math
from typing import Any

from bids_dcm.derivatives.results import Done
from bids_dcm.prose import listing

ALPHA = 0.05
"""A corrected p below this is a finding."""
SURE = 0.95
"""So is a posterior probability above this."""


def p_text(p: float) -> str:
    """Write a p-value with two significant digits."""
    if math.isnan(p):
        return "not testable"
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"


def higher_or_lower(change: float) -> str:
    """Put the sign of a change into a word. A test of several levels has none."""
    if math.isnan(change):
        return "different"
    return "higher" if change > 0 else "lower"


def band_text(band: dict[str, Any] | None) -> str:
    """Describe a sidecar's ``PassBand``."""
    if band is None:
        return "unknown"
    if band["High"] in (None, "inf"):
        return f"above {band['Low']:g} Hz" if band["Low"] else "unfiltered"
    return f"{band['Low']:g}-{band['High']:g} Hz" if band["Low"] else f"below {band['High']:g} Hz"


def bands_used(done: Done, table: str, key: str = "FitBand") -> str:
    """List the bands that the runs' sidecars have under ``key``."""
    bands = (sidecar[key] for sidecar in done.sidecars(table))
    return listing(sorted({f"{low:g}-{high:g} Hz" for low, high in bands}))
