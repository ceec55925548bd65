"""A run cut at every change of the inputs and every time that a region is read."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats, Integers
from bids_dcm.dcm.task.inputs import BINS_PER_VOLUME, nearest_bin
from bids_dcm.errors import InputError
from bids_dcm.prose import listing


class Schedule(NamedTuple):
    """Segments of time, in each of which the inputs are constant."""

    patterns: Floats  # (patterns, inputs): the combinations of levels that occur
    pattern_of: Integers  # (segments,)
    lengths: Floats  # (segments,), s
    readings: Integers  # (regions, volumes): how many segments have passed at each reading


def region_delays(delays: Any, regions: list[str], tr: float) -> Floats:
    """Return (regions,) in s, from a number, a list, a mapping by name, or None for ``tr / 2``."""
    if delays is None:
        delays = tr / 2
    if isinstance(delays, pd.Series) and not isinstance(delays.index, pd.RangeIndex):
        delays = delays.to_dict()
    if isinstance(delays, Mapping):
        if {str(name) for name in delays} != set(regions):
            raise InputError(
                f"delays names {listing(delays, 20)}, and the regions are {listing(regions, 20)}."
            )
        by_name = {str(name): delay for name, delay in delays.items()}
        delays = [by_name[name] for name in regions]
    try:
        seconds = np.broadcast_to(np.asarray(delays, dtype=float), len(regions))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"delays must be one number, or one for each of the {len(regions)} regions; it is "
            f"{delays!r}."
        ) from error
    if not ((seconds >= 0) & (seconds <= tr * 1.001)).all():
        raise InputError(
            f"delays has {listing(np.unique(seconds))}. Give the seconds from a volume's start at "
            f"which a region is read, from 0 to the repetition time of {tr:g} s."
        )
    return seconds


def cut_run(inputs: Floats, n_volumes: int, tr: float, delays: Floats) -> Schedule:
    """Cut a grid of inputs, (bins, inputs), that ends with the run.

    As in SPM, a region is read at the start of the bin in which its delay ends.
    """
    first_bins = len(inputs) - BINS_PER_VOLUME * np.arange(n_volumes, 0, -1)
    offsets = nearest_bin(delays, tr).clip(min=1) - 1
    read_at = first_bins + offsets[:, None]
    changes = np.flatnonzero(np.diff(inputs, axis=0).any(axis=1)) + 1
    cuts = np.unique(np.concatenate([[0], changes[changes < read_at.max()], read_at.ravel()]))
    patterns, pattern_of = np.unique(inputs[cuts[:-1]], axis=0, return_inverse=True)
    return Schedule(
        patterns=patterns,
        pattern_of=pattern_of.ravel(),
        lengths=np.diff(cuts) * tr / BINS_PER_VOLUME,
        readings=np.searchsorted(cuts, read_at),
    )
