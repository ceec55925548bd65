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
        _, response = signal.sosfreqz(sections, frequencies, fs=1 / tr)
        return np.abs(response) ** 4  # squared for power, and again for the pass back


def butterworth(band: Band, tr: float, order: int) -> Floats | None:
    """Design a filter's second-order sections; None if the band reaches from 0 to Nyquist."""
    low, high = band
    if high >= 0.5 / tr:
        return signal.butter(order, low, "highpass", fs=1 / tr, output="sos") if low else None
    if not low:
        return signal.butter(order, high, "lowpass", fs=1 / tr, output="sos")
    return signal.butter(order, band, "bandpass", fs=1 / tr, output="sos")


def mean_spectrum(series: Floats, tr: float) -> tuple[Floats, Floats] | None:
    """Average the z-scored regions' Hann periodograms over the longest uncensored stretch.

    Returns frequencies (Hz) and power (1/Hz), or None if no stretch is long enough.
    """
    changes = np.flatnonzero(np.diff(kept_volumes(series), prepend=False, append=False))
    stretches = changes.reshape(-1, 2)  # the start and stop of each
    start, stop = max(stretches, key=np.ptp, default=(0, 0))
    if (stop - start) * tr < _SHORTEST_STRETCH:
        return None
    stretch = series[start:stop, usable_regions(series[start:stop])]
    if not stretch.size:
        return None
    stretch = signal.detrend(stretch, axis=0)
    scores = stretch / stretch.std(axis=0)
    frequencies, power = signal.periodogram(scores, fs=1 / tr, window="hann", axis=0)
    return frequencies[1:], power[1:].mean(axis=1)


def detect_passband(series: Floats, tr: float, edges: Band | None = None) -> PassBand | None:
    """Find the filter that ``series``, (volumes, regions), has been through.

    Given ``edges``, only the filter's shape is taken from the data. Returns None if the edges are
    unknown and the run has no uncensored stretch of 100 s from which to tell.
    """
    if edges is not None:
        return _filter_with_edges(series, tr, edges)
    spectrum = _relative_spectrum(series, tr, _REFERENCE_BAND)
    if spectrum is None:
        return None
    frequencies, power = spectrum
    low = _lower_edge(frequencies, power)
    if _reaches_nyquist(frequencies, power, tr):
        return PassBand(low)
    edge = _upper_edge(power)
    if _is_brick_wall(power, edge):
        return PassBand(low, high=round(float(frequencies[edge]), 2))
    cutoffs = np.arange(3, round(100 * frequencies[edge]) + 3) / 100  # from 0.03 Hz, by 0.01
    return _best_butterworth(frequencies, power, tr, low, cutoffs.tolist())


def _filter_with_edges(series: Floats, tr: float, edges: Band) -> PassBand:
    """Return the filter with these edges, in the shape that the data show."""
    low, high = edges
    if not 0 <= low < min(high, 0.5 / tr):
        raise InputError(
            f"The pass band {low:g}-{high:g} Hz is empty at TR {tr:g} s. Give the lower "
            "edge first, in Hz."
        )
    spectrum = _relative_spectrum(series, tr, edges)
    if spectrum is None:
        return PassBand(low, high)
    frequencies, power = spectrum
    if _reaches_nyquist(frequencies, power, tr) or _is_brick_wall(power, _upper_edge(power)):
        return PassBand(low, high)
    return _best_butterworth(frequencies, power, tr, low, cutoffs=[float(high)])


def _relative_spectrum(series: Floats, tr: float, reference: Band) -> tuple[Floats, Floats] | None:
    """Return frequencies, and power over its median in ``reference``; None if it cannot tell."""
    spectrum = mean_spectrum(series, tr)
    _, top_of_reference = _REFERENCE_BAND
    if spectrum is None or 0.5 / tr <= top_of_reference:
        return None
    frequencies, power = spectrum
    return frequencies, power / np.median(power[_within(frequencies, reference)])


def _within(frequencies: Floats, band: Band) -> slice:
    """Return the positions of the frequencies in ``band``, and always at least one."""
    low, high = band
    start = min(int(np.searchsorted(frequencies, low)), len(frequencies) - 1)
    stop = int(np.searchsorted(frequencies, high, side="right"))
    return slice(start, max(start + 1, stop))


def _reaches_nyquist(frequencies: Floats, power: Floats, tr: float) -> bool:
    """Tell whether power is left near the Nyquist frequency, as it is with no low-pass filter."""
    near_nyquist = _within(frequencies, (0.35 / tr, 0.45 / tr))
    return bool(np.median(power[near_nyquist]) > _STOPPED)


def _upper_edge(power: Floats) -> int:
    """Return the position from which power stays under a tenth. Single dips do not count."""
    last_passed = int(np.flatnonzero(power >= 0.1)[-1])
    return min(last_passed + 1, len(power) - 1)


def _is_brick_wall(power: Floats, edge: int) -> bool:
    """Tell whether power is under a thousandth three frequencies past the position ``edge``."""
    return bool(power[min(edge + 3, len(power) - 1)] < 1e-3)


def _lower_edge(frequencies: Floats, power: Floats) -> float:
    """Return the end of the lowest stretch with under a fifth of the reference, to 0.005 Hz."""
    bottom_of_reference, _ = _REFERENCE_BAND
    running_mean = np.cumsum(power) / np.arange(1, len(power) + 1)
    stopped = (frequencies < bottom_of_reference) & (power < 0.2) & (running_mean < 0.1)
    if not stopped.any():
        return 0.0
    return round(200 * float(frequencies[stopped][-1])) / 200


def _best_butterworth(
    frequencies: Floats, power: Floats, tr: float, low: float, cutoffs: list[float]
) -> PassBand:
    """Choose the filter that leaves the spectrum closest to a gentle power law."""
    bottom_of_reference, _ = _REFERENCE_BAND
    visible = (frequencies >= max(bottom_of_reference, low)) & (power > 1e-5)
    frequencies = frequencies[visible]
    log_power = np.log(power[visible])
    centred = np.log(frequencies) - np.log(frequencies).mean()

    def misfit(band: PassBand) -> float:
        unfiltered = log_power - np.log(band.power_gain(frequencies, tr) + 1e-300)
        slope = np.clip(unfiltered @ centred / (centred @ centred), -2.5, 0)
        return float(np.var(unfiltered - slope * centred))

    candidates = [PassBand(low, high, order) for high in cutoffs for order in range(1, 9)]
    return min(candidates, key=misfit)
