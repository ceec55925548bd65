"""One clock for a run: when each volume was acquired, in the time of its events."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import InputError
from bids_dcm.files.numbers import read_numbers
from bids_dcm.files.sheets import read_sheet
from bids_dcm.inputs.sources import Source

# As giga_connectome and HALFpipe count the volumes that they cut from the start.
_CUT = ("NumberOfVolumesDiscardedByNonsteadyStatesDetector", "DummyScans")
_CUT_BY_XCPD = "num_dummy_volumes"
TIMING_KEYS = {*_CUT, "DelayTime", "VolumeTiming"}
_EVEN = 0.01  # the most by which steps may differ, as a share of one


@dataclass(frozen=True)
class Clock:
    """``cut`` volumes were removed before the input was written. ``pause`` (s) ends each volume."""

    tr: float
    cut: int = 0
    pause: float = 0.0

    @classmethod
    def of_source(cls, source: Source, tr: float) -> "Clock":
        """Read what a run's sidecars and its pipeline's record say."""
        pause = source.metadata.get("DelayTime") or 0
        duration = source.metadata.get("AcquisitionDuration")
        if "VolumeTiming" in source.metadata and isinstance(duration, int | float):
            pause = max(tr - duration, 0)
        if type(pause) not in (int, float) or not 0 <= pause < tr:
            raise InputError(
                f"{source.path}: DelayTime is {pause!r}, which is no time within a volume of "
                f"{tr:g} s. Give it in seconds in the sidecar."
            )
        return cls(tr, _cut_earlier(source), pause)

    @classmethod
    def stored(cls, sidecar: dict[str, Any]) -> "Clock":
        """Return the clock that the sidecar of our series records."""
        cut = sidecar.get("VolumesCutEarlier", 0)
        return cls(sidecar["RepetitionTime"], cut, sidecar.get("DelayTime", 0.0))

    @property
    def record(self) -> dict[str, float]:
        """What that sidecar holds besides the repetition time; usually nothing."""
        keys = {"VolumesCutEarlier": self.cut, "DelayTime": self.pause}
        return {key: value for key, value in keys.items() if value}

    @property
    def middle(self) -> float:
        """The time (s) from a volume's start to the middle of its acquisition."""
        return (self.tr - self.pause) / 2

    def starts(self, volumes: Integers | int) -> Floats:
        """Return when volumes start (s), by their numbers in the input, from 0."""
        return (np.asarray(volumes) + self.cut) * self.tr


def step_of_volume_timing(source: Source) -> float | None:
    """Return the repetition time that ``VolumeTiming`` gives, and refuse one that is uneven."""
    times = source.metadata.get("VolumeTiming")
    if times is None:
        return None
    is_numbers = isinstance(times, list) and all(type(time) in (int, float) for time in times)
    steps = np.diff(times) if is_numbers else np.zeros(0)
    if not len(steps) or np.ptp(steps) > _EVEN * steps.min():
        raise InputError(
            f"{source.path}: VolumeTiming does not rise in even steps, and every model here needs "
            "evenly spaced volumes. Leave this run out."
        )
    return float(steps.mean())


def quality_table(source: Source) -> Path | None:
    """Return XCP-D's table of quality for a run, which alone counts its dummy volumes."""
    return source.companion(["qc"], [".tsv", ".csv"])


def _cut_earlier(source: Source) -> int:
    stated = {key: source.metadata[key] for key in _CUT if source.metadata.get(key) is not None}
    if not stated and (path := quality_table(source)):
        sheet = read_sheet(path).without_empty_rows().under_header().rectangular(pad=True)
        if _CUT_BY_XCPD in sheet.rows[0] and len(sheet.rows) > 1:
            column = sheet.rows[0].index(_CUT_BY_XCPD)
            stated[_CUT_BY_XCPD] = float(read_numbers(sheet, [column], [1])[0, 0])
    for key, count in stated.items():
        if type(count) not in (int, float) or not (count >= 0 and float(count).is_integer()):
            raise InputError(f"{source.path}: {key} is {count!r}. Give a whole number of volumes.")
    return int(next(iter(stated.values()), 0))
