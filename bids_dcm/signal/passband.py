"""The band of frequencies that filtering upstream has left in the data."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from bids_dcm.arrays import Band, Floats, kept_volumes, usable_regions
from bids_dcm.errors import InputError

_REFERENCE_BAND = (0.02, 0.05)  # Hz; inside any filter used for resting-state fMRI
_STOPPED = 1e-4  # filtered runs have 1e-6 or less of the reference near Nyquist, others 0.08
_SHORTEST_STRETCH = 100.0  # s


@dataclass(frozen=True)
class PassBand:
    """The edges of a filter, in Hz; ``low=0`` and ``high=None`` mean no edge.

    ``order`` is that of a Butterworth filter run forward and back, or None for a brick wall.
    """

    low: float = 0.0
    high: float | None = None
    order: int | None = None

    def edges(self, tr: float) -> Band:
        """Return both edges, with the Nyquist frequency where there is no upper one."""
        return self.low, min(self.high or np.inf, 0.5 / tr)

    def power_gain(self, frequencies: Floats, tr: float) -> Floats:
        """Return the share of power that passes at each frequency."""
        low, high = self.edges(tr)
        if self.order is None:
            return ((frequencies >= low) & (frequencies <= high + 1e-12)).astype(float)
        sections = butterworth((low, high), tr, self.order)
        if sections is None:
            return np.ones_like(frequencies)
        return np.abs(signal.sosfreqz(sections, frequencies, fs=1 / tr)[1]) ** 4


def butterworth(band: Band, tr: float, order: int) -> Floats | None:
    """Design a filter's second-order sections; None if the band reaches from 0 to Nyquist."""
    low, high = band
    if high >= 0.5 / tr:
        return signal.butter(order, low, "highpass", fs=1 / tr, output="sos") if low else None
    edges, kind = (band, "bandpass") if low else (high, "lowpass")
    return signal.butter(order, edges, kind, fs=1 / tr, output="sos")


def mean_spectrum(series: Floats, tr: float) -> tuple[Floats, Floats] | None:
    """Average the z-scored regions' Hann periodograms over the longest uncensored stretch.

    Returns frequencies (Hz) and power (1/Hz), or None if no stretch is long enough.
    """
    changes = np.flatnonzero(np.diff(kept_volumes(series), prepend=False, append=False))
    start, stop = max(changes.reshape(-1, 2), key=np.ptp, default=(0, 0))
    if (stop - start) * tr < _SHORTEST_STRETCH:
        return None
    stretch = series[start:stop, usable_regions(series[start:stop])]
    if not stretch.size:
        return None
    stretch = signal.detrend(stretch, axis=0)
    frequencies, power = signal.periodogram(stretch / stretch.std(axis=0), 1 / tr, "hann", axis=0)
    return frequencies[1:], power[1:].mean(axis=1)


def detect_passband(series: Floats, tr: float, edges: Band | None = None) -> PassBand | None:
    """Find the filter that ``series``, (volumes, regions), has been through.

    Given ``edges``, only the filter's shape is taken from the data. Returns None if the edges are
    unknown and the run has no uncensored stretch of 100 s from which to tell.
    """
    if edges is not None and not 0 <= edges[0] < min(edges[1], 0.5 / tr):
        raise InputError(
            f"The pass band {edges[0]:g}-{edges[1]:g} Hz is empty at TR {tr:g} s. Give the lower "
            "edge first, in Hz."
        )
    spectrum = mean_spectrum(series, tr)
    if spectrum is None or 0.5 / tr <= _REFERENCE_BAND[1]:
        return None if edges is None else PassBand(*edges)
    frequencies, power = spectrum
    power = power / np.median(power[_within(frequencies, edges or _REFERENCE_BAND)])
    low = _lower_edge(frequencies, power) if edges is None else edges[0]
    if np.median(power[_within(frequencies, (0.35 / tr, 0.45 / tr))]) > _STOPPED:
        return PassBand(low) if edges is None else PassBand(*edges)
    # The first frequency from which power stays under a tenth: single dips do not count.
    edge = min(np.flatnonzero(power >= 0.1)[-1] + 1, len(power) - 1)
    if power[min(edge + 3, len(power) - 1)] < 1e-3:
        return PassBand(low, edges[1] if edges else round(float(frequencies[edge]), 2))
    cutoffs = [edges[1]] if edges else np.arange(3, round(100 * frequencies[edge]) + 3) / 100
    return _best_butterworth(frequencies, power, tr, low, [float(c) for c in cutoffs])


def _within(frequencies: Floats, band: Band) -> slice:
    start = min(int(np.searchsorted(frequencies, band[0])), len(frequencies) - 1)
    return slice(start, max(start + 1, int(np.searchsorted(frequencies, band[1], "right"))))


def _lower_edge(frequencies: Floats, power: Floats) -> float:
    """The end of the lowest stretch that has under a fifth of the reference, to 0.005 Hz."""
    running_mean = np.cumsum(power) / np.arange(1, len(power) + 1)
    stopped = (frequencies < _REFERENCE_BAND[0]) & (power < 0.2) & (running_mean < 0.1)
    return round(200 * float(frequencies[stopped][-1])) / 200 if stopped.any() else 0.0


def _best_butterworth(
    frequencies: Floats, power: Floats, tr: float, low: float, cutoffs: list[float]
) -> PassBand:
    """Choose the filter that leaves the spectrum closest to a gentle power law."""
    visible = (frequencies >= max(_REFERENCE_BAND[0], low)) & (power > 1e-5)
    frequencies, log_power = frequencies[visible], np.log(power[visible])
    centred = np.log(frequencies) - np.log(frequencies).mean()

    def misfit(band: PassBand) -> float:
        unfiltered = log_power - np.log(band.power_gain(frequencies, tr) + 1e-300)
        slope = np.clip(unfiltered @ centred / (centred @ centred), -2.5, 0)
        return float(np.var(unfiltered - slope * centred))

    candidates = [PassBand(low, high, order) for high in cutoffs for order in range(1, 9)]
    return min(candidates, key=misfit)
