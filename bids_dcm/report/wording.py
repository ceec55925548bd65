"""How numbers, designs and networks are put into words."""

import math
from typing import Any

from bids_dcm.derivatives.results import RunsWithStep, StoredResults
from bids_dcm.prose import counted, listing
from bids_dcm.stats.corrections import ALPHA

SURE = 0.95
"""A posterior probability above this is called strong evidence."""
_LEAST_P = 0.0001
_YEO_NETWORKS = {
    "Vis": "visual",
    "SomMot": "somatomotor",
    "DorsAttn": "dorsal attention",
    "SalVentAttn": "salience",
    "Limbic": "limbic",
    "Cont": "control",
    "Default": "default",
}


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


def size_text(estimate: float, low: float, high: float, *, is_ratio: bool = False) -> str:
    """Return "+0.1 (0.04 to 0.18)" or "×1.59 (1.19 to 2.12)"; the interval only if it is known."""
    sign = "+" if estimate > 0 else ""
    text = ("×" if is_ratio else sign) + number_text(estimate)
    return text if math.isnan(low) else f"{text} ({interval_text(low, high)})"


def network_name(label: str) -> str:
    """Spell out the label of one of Yeo's seven networks, and leave any other as it is."""
    return _YEO_NETWORKS.get(label, label)


def runs_and_people(results: StoredResults) -> str:
    """Return "20 runs of 10 people"."""
    people = counted(results.included["participant_id"].nunique(), "person", "people")
    return f"{counted(len(results.included), 'run')} of {people}"


def design_text(about: dict[str, Any]) -> str:
    """Return "within 10 people, adjusted for age", from what is known of an effect."""
    place = "within" if about["Within"] else "between"
    text = f"{'in' if about['By'] else place} {about['People']} people"
    if about["AdjustedFor"]:
        text += f", adjusted for {listing(about['AdjustedFor'])}"
    return text


def band_text(band: dict[str, Any] | None) -> str:
    """Describe a sidecar's ``PassBand``."""
    if band is None:
        return "unknown"
    if band["High"] in (None, "inf"):
        return f"above {band['Low']:g} Hz" if band["Low"] else "unfiltered"
    return f"{band['Low']:g}-{band['High']:g} Hz" if band["Low"] else f"below {band['High']:g} Hz"


def bands_used(done: RunsWithStep, table: str, key: str = "FitBand") -> str:
    """List the bands that the runs' sidecars have under ``key``."""
    bands = (sidecar[key] for sidecar in done.sidecars(table))
    return listing(sorted({f"{low:g}-{high:g} Hz" for low, high in bands}))
