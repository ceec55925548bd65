"""Repetition time, scanner and upstream filter of a run, from options, sidecars and header."""

import math
from typing import Any

from bids_dcm.errors import InputError
from bids_dcm.inputs.sources import Source
from bids_dcm.signal.passband import PassBand

_ASSUMED = {"EchoTime": 0.03, "MagneticFieldStrength": 3.0}
_LARGEST = {
    "RepetitionTime": (30, "seconds"),
    "EchoTime": (0.2, "seconds"),
    "MagneticFieldStrength": (25, "tesla"),
}


def repetition_time(
    source: Source, header: float | None, option: float | None, notes: list[str]
) -> float:
    """Take the option, else the sidecar, else the image's header; warn where they differ."""
    metadata = source.metadata
    stated, rate = metadata.get("RepetitionTime"), metadata.get("SamplingFrequency")
    if stated is None and isinstance(rate, int | float) and rate > 0:
        stated = 1 / rate
    origins = {"--repetition-time": option, "the sidecar": stated, "the header": header}
    given = [(origin, value) for origin, value in origins.items() if value is not None]
    if not given:
        raise InputError(
            f"{source.path} has no repetition time. Add RepetitionTime to its sidecar, or give "
            "--repetition-time."
        )
    origin, tr = given[0][0], _checked(source, "RepetitionTime", given[0][1])
    for other, value in given[1:]:
        if isinstance(value, int | float) and not math.isclose(value, tr, rel_tol=1e-3):
            notes.append(
                f"The repetition time is {tr:g} s by {origin}, which is used, and {value:g} s by "
                f"{other}."
            )
    return tr


def scanner(source: Source) -> dict[str, Any]:
    """Echo time (s; the mean of several) and field strength (T), and which were assumed."""
    stated = {key: source.metadata[key] for key in _ASSUMED if source.metadata.get(key) is not None}
    values = {}
    for key, value in (_ASSUMED | stated).items():
        parts = [
            _checked(source, key, v)
            for v in (value if isinstance(value, list) and value else [value])
        ]
        values[key] = sum(parts) / len(parts)
    return values | {"Assumed": [key for key in _ASSUMED if key not in stated]}


def stated_filter(source: Source) -> PassBand | None:
    """The filter under ``SoftwareFilters``, as XCP-D records it, or None."""
    filters = source.metadata.get("SoftwareFilters")
    edges: dict[str, Any] = {}
    for name, details in filters.items() if isinstance(filters, dict) else ():
        for key, value in details.items() if isinstance(details, dict) else ():
            words = (key if "pass" in key.lower() else f"{name} {key}").lower()
            if isinstance(value, int | float) and value > 0 and "order" in words:
                edges["order"] = int(value)
            elif isinstance(value, int | float) and value > 0 and "cutoff" in words:
                edges["low" if "high" in words else "high"] = float(value)
    return PassBand(**edges) if edges.keys() - {"order"} else None


def _checked(source: Source, key: str, value: Any) -> float:
    largest, unit = _LARGEST[key]
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < largest:
        raise InputError(
            f"{source.path}: {key} is {value!r}. Give a number of {unit} in its sidecar."
        )
    return float(value)
