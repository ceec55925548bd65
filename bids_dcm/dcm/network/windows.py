"""Runs cut into windows of time, between which connections may change."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bids_dcm.dcm.network.likelihood import Window
from bids_dcm.dcm.recording import Recording
from bids_dcm.errors import InputError
from bids_dcm.prose import listing
from bids_dcm.signal import spectra

SHORTEST_WINDOW = 60.0  # s, which is long against the haemodynamic response
_DEFAULT_WINDOW = 120  # s
_FEWEST_BY_DEFAULT = 3
_LEAST_SURVIVING_SHARE = 0.2


def window_edges(windows: int | Sequence[float] | None, n_volumes: int, tr: float) -> list[int]:
    """Return the edges in volumes, from a number of even windows or their edges in s.

    By default a window lasts about two minutes, and there are at least three.
    """
    duration = n_volumes * tr
    if windows is None:
        windows = max(_FEWEST_BY_DEFAULT, int(duration // _DEFAULT_WINDOW))
    if isinstance(windows, int | np.integer):
        seconds = np.linspace(0, duration, windows + 1)
    else:
        seconds = np.array(windows)
    edges = np.rint(seconds / tr).astype(int).clip(0, n_volumes)
    if len(edges) < 3 or np.diff(edges).min() * tr < SHORTEST_WINDOW:
        raise InputError(
            f"The run lasts {duration:g} s, and the windows would end at "
            f"{listing(edges[1:] * tr)} s. There must be two or more, of {SHORTEST_WINDOW:g} s at "
            "least. Use fewer windows."
        )
    return edges.tolist()


def cut_windows(recordings: list[Recording], edges: list[int]) -> list[Window]:
    """Return the windows between ``edges`` (volumes), by run and then by time."""
    windows = [
        Window(spectra.periodogram(run.sampling, run.band, slice(start, stop)), run.series)
        for run in recordings
        for start, stop in pairwise(edges)
    ]
    if not all(has_data(window.periodogram) for window in windows):
        raise InputError(
            "A window is almost wholly censored, or has no frequency in the band. Use fewer "
            "windows."
        )
    return windows


def has_data(periodogram: spectra.SpectralEstimator) -> bool:
    """Return whether a window has frequencies in the band, and enough that is not censored."""
    if not len(periodogram.frequencies):
        return False
    return bool(periodogram.surviving_share.mean() > _LEAST_SURVIVING_SHARE)
