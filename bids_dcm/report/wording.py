"""The thresholds and phrases that all findings share."""

import math
from typing import Any

from bids_dcm.derivatives.results import Done
from bids_dcm.prose import listing

ALPHA = 0.05
"""A corrected p below this is a finding."""
SURE = 0.95
"""So is a posterior probability above this."""
_LEAST_P = 0.0001


def p_text(p: float) -> str:
    """Write a p-value with two significant digits."""
    if math.isnan(p):
        return "not testable"
    return f"p {p_number(p)}" if p < _LEAST_P else f"p = {p_number(p)}"


def p_number(p: float) -> str:
    """Write a p-value for a table. One just under ``ALPHA`` is not rounded up to it."""
    if p < _LEAST_P:
        return f"< {_LEAST_P}"
    text = f"{p:.2g}"
    return f"{p:.4g}" if float(text) == ALPHA else text


def number_text(value: float) -> str:
    """Write a number with three significant digits, or as a whole number if it has more."""
    if math.isnan(value):
        return "n/a"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def interval_text(low: float, high: float) -> str:
    """Return "0.035 to 0.179"."""
    return "n/a" if math.isnan(low) else f"{number_text(low)} to {number_text(high)}"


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
