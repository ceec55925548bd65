"""Repetition time, scanner and upstream filter of a run, from options, sidecars and header."""

import math
from typing import Any, TypeGuard

import nibabel as nib

from bids_dcm.dcm.scanner_defaults import ECHO_TIME, FIELD_STRENGTH
from bids_dcm.errors import InputError
from bids_dcm.inputs.clock import Clock, step_of_volume_timing
from bids_dcm.inputs.images import header_tr
from bids_dcm.inputs.origins import broken_links
from bids_dcm.inputs.sources import Source
from bids_dcm.prose import flag, listing
from bids_dcm.settings import Settings
from bids_dcm.signal.passband import PassBand

_ASSUMED = {"EchoTime": ECHO_TIME, "MagneticFieldStrength": FIELD_STRENGTH}
_OPTIONS = {"EchoTime": "echo_time", "MagneticFieldStrength": "field_strength"}
# A value beyond these was probably written in another unit.
_LARGEST = {
    "RepetitionTime": (30, "seconds"),
    "EchoTime": (0.2, "seconds"),
    "MagneticFieldStrength": (25, "tesla"),
}


def repetition_time(
    source: Source, header: float | None, option: float | None, notes: list[str]
) -> float:
    """Take the option, else the sidecar, else the image's header; warn where they differ."""
    origins = {
        "--repetition-time": option,
        "the sidecar": _sidecar_tr(source),
        "the header": header,
    }
    given = [(origin, value) for origin, value in origins.items() if value is not None]
    if not given:
        raise InputError(
            f"{source.path} has no repetition time. Add RepetitionTime to its sidecar, or give "
            "--repetition-time."
        )
    (origin, preferred), *others = given
    tr = _checked(source, "RepetitionTime", preferred)
    for other, value in others:
        if isinstance(value, int | float) and not math.isclose(value, tr, rel_tol=1e-3):
            notes.append(
                f"The repetition time is {tr:g} s by {origin}, which is used, and {value:g} s by "
                f"{other}."
            )
    return tr


def require_any_repetition_time(sources: list[Source]) -> None:
    """Refuse once where no run has a repetition time, since each would fail alike."""
    try:
        if any(_sidecar_tr(source) is not None or _may_be_in_header(source) for source in sources):
            return
    except InputError:  # a damaged sidecar fails its own run
        return
    raise InputError(
        f"No run in {sources[0].root} has a repetition time. Give --repetition-time, in seconds, "
        "or add RepetitionTime to the sidecars."
    )


def _may_be_in_header(source: Source) -> bool:
    if source.kind != "volume":
        return source.kind != "table"  # CIFTI always has a step in time
    try:
        image: Any = nib.load(source.path)
    except Exception:  # reading the run will say what is wrong with it
        return True
    return len(image.shape) != 4 or header_tr(image) is not None


def _sidecar_tr(source: Source) -> Any:
    """Return the sidecar's repetition time, unchecked, or else one over its sampling frequency."""
    stated = step_of_volume_timing(source) or source.metadata.get("RepetitionTime")
    rate = source.metadata.get("SamplingFrequency")
    if stated is None and _is_positive(rate):
        return 1 / rate
    return stated


def scanner(source: Source, settings: Settings, notes: list[str]) -> dict[str, Any]:
    """Return echo time (s; the mean of several), field strength (T), and which were assumed."""
    values = {}
    assumed = []
    for key, option in _OPTIONS.items():
        given = getattr(settings, option)
        stated = source.metadata.get(key)
        if given is not None:
            values[key] = given
            if _is_positive(stated) and not math.isclose(stated, given, rel_tol=1e-3):
                notes.append(f"{flag(option)} {given:g} is used, and not the sidecar's {stated:g}.")
        elif stated is None:
            values[key] = _ASSUMED[key]
            assumed.append(key)
        else:
            parts = stated if isinstance(stated, list) and stated else [stated]
            values[key] = sum(_checked(source, key, part) for part in parts) / len(parts)
    return values | {"Assumed": assumed}


def slice_time(source: Source, clock: Clock) -> tuple[float, str]:
    """Return the time (s) within a volume that its values stand for, and how that is known.

    After slice-timing correction, fMRIPrep writes the reference as ``StartTime``.
    """
    tr = clock.tr
    start = source.metadata.get("StartTime")
    if start is not None and source.metadata.get("SliceTimingCorrected") is not False:
        if not _is_within(start, tr):
            raise InputError(
                f"{source.path}: StartTime is {start!r}, which is no time within a volume of "
                f"{tr:g} s. Mend the sidecar, or give delays in the --nodes file."
            )
        return float(start), "the sidecar's StartTime"
    times = source.metadata.get("SliceTiming")
    if isinstance(times, list) and times and all(_is_within(time, tr) for time in times):
        return (min(times) + max(times)) / 2, "the middle of the sidecar's SliceTiming"
    if clock.pause:
        return clock.middle, "the middle of the acquisition, before the sidecar's DelayTime"
    return clock.middle, "the middle of the volume, since the sidecar has no slice timing"


def _is_within(time: Any, tr: float) -> bool:
    return type(time) in (int, float) and 0 <= time <= tr


def raw_data_notes(source: Source, settings: Settings) -> list[str]:
    """Warn if the scanner has to be assumed because a link to the raw data leads nowhere."""
    links = broken_links(source.root)
    if not links:
        return []
    try:
        assumed = scanner(source, settings, notes=[])["Assumed"]
    except InputError:  # a faulty sidecar fails its own run, and no other
        return []
    if not assumed:
        return []
    values = " and ".join(f"{key} {_ASSUMED[key]:g}" for key in assumed)
    options = " and ".join(flag(_OPTIONS[key]) for key in assumed)
    return [
        f"DatasetLinks names {listing(links)}, which is not on this machine, so we assume "
        f"{values}. Mend the link, or give {options}."
    ]


def stated_filter(source: Source) -> PassBand | None:
    """Return the filter under ``SoftwareFilters``, as XCP-D records it, or None."""
    filters = source.metadata.get("SoftwareFilters")
    if not isinstance(filters, dict):
        return None
    band: dict[str, Any] = {}
    for name, details in filters.items():
        if isinstance(details, dict):
            band |= _band_fields(name, details)
    has_an_edge = "low" in band or "high" in band
    return PassBand(**band) if has_an_edge else None


def _band_fields(filter_name: str, details: dict[str, Any]) -> dict[str, float]:
    """Translate entries such as "High-pass cutoff (Hz)" into the fields of a ``PassBand``."""
    fields: dict[str, float] = {}
    for key, value in details.items():
        if not _is_positive(value):
            continue
        words = key.lower()
        if "pass" not in words:  # then only the filter's name tells its kind
            words = f"{filter_name.lower()} {words}"
        if "order" in words:
            fields["order"] = int(value)
        elif "cutoff" in words:
            edge = "low" if "high" in words else "high"  # a high-pass filter sets the low edge
            fields[edge] = float(value)
    return fields


def _is_positive(value: Any) -> TypeGuard[float]:
    return isinstance(value, int | float) and value > 0


def _checked(source: Source, key: str, value: Any) -> float:
    largest, unit = _LARGEST[key]
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < largest:
        raise InputError(
            f"{source.path}: {key} is {value!r}. Give a number of {unit} in its sidecar."
        )
    return float(value)
