"""Ways in which one condition's scans can differ while the brain's coupling does not."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import signal

from bids_dcm.arrays import Floats
from bids_dcm.signal.cleaning import regress_confounds


class Scan(NamedTuple):
    """(volumes, regions), with NaN where censored, and the regressors that were removed."""

    series: Floats
    tr: float
    confounds: Floats | None = None


Alteration = Callable[[Scan, np.random.Generator], Scan]


def censored(scan: Scan, rng: np.random.Generator, share: float = 0.2) -> Scan:
    """Censor a share of the volumes, in bursts of three."""
    series = scan.series.copy()
    while np.isnan(series[:, 0]).mean() < share:
        start = rng.integers(len(series) - 2)
        series[start : start + 3] = np.nan
    return scan._replace(series=series)


def shorter(scan: Scan, rng: np.random.Generator) -> Scan:
    """Cut the last third."""
    return scan._replace(series=scan.series[: 2 * len(scan.series) // 3])


def more_confounds(scan: Scan, rng: np.random.Generator) -> Scan:
    """Regress out twelve slow random series."""
    confounds = signal.lfilter([1], [1, -0.8], rng.normal(size=(len(scan.series), 12)), axis=0)
    return Scan(regress_confounds(scan.series, confounds), scan.tr, confounds)


def slower(scan: Scan, rng: np.random.Generator) -> Scan:
    """Pass every region through a lag of 2 s."""
    return _filtered(scan, lambda frequency: 1 / (1 + 2j * np.pi * frequency * 2.0))


def noisier(scan: Scan, rng: np.random.Generator) -> Scan:
    """Add white noise that makes up a fifth of the variance."""
    noise = 0.5 * scan.series.std(axis=0) * rng.normal(size=scan.series.shape)
    return scan._replace(series=scan.series + noise)


def shared_signal(scan: Scan, rng: np.random.Generator) -> Scan:
    """Add one slow signal of 0.4 SD to all regions."""
    shared = signal.lfilter([1], [1, -0.6], rng.normal(size=(len(scan.series), 1)), axis=0)
    return scan._replace(series=scan.series + 0.4 * scan.series.std(axis=0) * shared / shared.std())


def partly_late(scan: Scan, rng: np.random.Generator) -> Scan:
    """Delay the first quarter of the regions by 1 s."""
    is_late = np.arange(scan.series.shape[1]) < scan.series.shape[1] // 4
    return _filtered(scan, lambda frequency: np.exp(-2j * np.pi * frequency * is_late))


def _filtered(scan: Scan, response: Callable) -> Scan:
    """Apply a response, a function of (frequencies, 1) in Hz, to the mirrored series."""
    mirrored = np.vstack([scan.series, scan.series[::-1]])
    frequencies = np.fft.rfftfreq(len(mirrored), scan.tr)[:, None]
    filtered = np.fft.irfft(np.fft.rfft(mirrored, axis=0) * response(frequencies), axis=0)
    return scan._replace(series=filtered[: len(scan.series)])
