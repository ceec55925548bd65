"""Spectral estimates of a run, and what each is expected to be under a given true spectrum.

Censoring, regression and filtering all change a periodogram. No repair of the data undoes that
without bias. Instead they are applied to the model: each is linear, so together they are one
fixed matrix from the true density at a few dozen frequencies (the nodes) to the expected
estimate. Densities are one-sided, in power per Hz.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import fft, interpolate, signal, sparse

from bids_dcm.arrays import Band, Booleans, Complexes, Floats
from bids_dcm.signal.passband import PassBand

_NODE_SPACING = 0.11  # in log frequency; interpolation then errs by under 0.5%
_BRIDGE_TIME = 10.0  # s over which a kept volume fades into a gap
_WELCH_SEGMENT = 256.0  # s: 128 volumes at TR 2 s, as in Chin (2025)
_WELCH_PADDING = 4
_TAPERED_SHARE = 0.25
_FREQUENCIES_AT_ONCE = 128


@dataclass(frozen=True)
class Sampling:
    """All that lies between a stationary process and the numbers of one run."""

    tr: float
    kept: Booleans  # (volumes,)
    nuisance: Floats  # (volumes, rank), orthonormal, 0 where censored
    passband: PassBand

    def residual(self, series: np.ndarray) -> np.ndarray:
        """Zero the censored volumes of (volumes, columns) and project out the nuisance."""
        series = np.where(self.kept[:, None], series, 0)
        return series - self.nuisance @ (self.nuisance.T @ series)

    @cached_property
    def bridge(self) -> sparse.csr_array:
        """(volumes, volumes): fills gaps with the mean that an AR(1) process would have there.

        Zeros would spread slow power over the weak high frequencies and hide them. The filling
        biases nothing, because it is part of the expectation too.
        """
        volumes = np.arange(len(self.kept))
        kept = np.flatnonzero(self.kept)
        padded = np.r_[-np.inf, kept, np.inf]
        place = np.searchsorted(kept, volumes, side="right")
        # (2, volumes): the kept volume at or before each volume, and the one after it
        neighbours = np.stack([padded[place], padded[place + 1]])
        fading = np.exp(-np.abs(neighbours - volumes) * self.tr / _BRIDGE_TIME)
        other_fading = fading[::-1]
        weights = fading * (1 - other_fading**2) / (1 - fading.prod(axis=0) ** 2)
        used = weights > 0
        _, rows = np.nonzero(used)
        columns = neighbours[used].astype(int)
        shape = (len(volumes), len(volumes))
        return sparse.csr_array((weights[used], (rows, columns)), shape=shape)

    @cached_property
    def nodes(self) -> Floats:
        """Frequencies from 1/duration to Nyquist, evenly spaced in the log."""
        count = int(np.log(len(self.kept) / 2) / _NODE_SPACING) + 2
        return np.geomspace(1 / (len(self.kept) * self.tr), 0.5 / self.tr, count)

    @cached_property
    def quadrature(self) -> Floats:
        """(grid, nodes): from the density at the nodes to the filtered power in each grid cell.

        The grid is that of an FFT at least twice the run's length, which makes the sum over it
        free of wrap-around. The density is held constant below the first node.
        """
        size = fft.next_fast_len(2 * len(self.kept))
        grid = np.abs(fft.fftfreq(size, self.tr))
        spline = interpolate.CubicSpline(np.log(self.nodes), np.eye(len(self.nodes)))
        weights = spline(np.log(np.maximum(grid, self.nodes[0])))
        within_cell = np.array([-3, -1, 1, 3]) / (8 * size * self.tr)
        points = np.minimum(np.abs(grid[:, None] + within_cell), 0.5 / self.tr)
        gain = self.passband.power_gain(points.ravel(), self.tr).reshape(points.shape)
        return weights * gain.mean(axis=1, keepdims=True) / size

    @cached_property
    def variance_weights(self) -> Floats:
        """(nodes,): from the density to the expected variance of the residual."""
        removed = (np.abs(fft.fft(self.nuisance.T, len(self.quadrature))) ** 2).sum(axis=0)
        return (1 - removed / self.kept.sum()) @ self.quadrature / (2 * self.tr)


@dataclass(frozen=True)
class SpectralEstimator:
    """Squared Fourier sums of a run's residual, averaged over tapered segments."""

    sampling: Sampling
    frequencies: Floats
    taper: Floats
    starts: range

    @cached_property
    def _waves(self) -> Complexes:
        """(segment volumes, frequencies), with the segment's mean taken out."""
        time = np.arange(len(self.taper)) * self.sampling.tr
        waves = self.taper[:, None] * np.exp(-2j * np.pi * np.outer(time, self.frequencies))
        return waves - waves.mean(axis=0)

    def _segment_sums(self, series: Floats) -> Complexes:
        """Return each segment's tapered Fourier sums, (segments, frequencies, columns)."""
        segments = np.stack([series[start : start + len(self.taper)] for start in self.starts])
        return (segments.mT @ self._waves.view(float)).view(complex).mT

    @cached_property
    def _energy(self) -> Floats:
        """(frequencies,): the summed squares expected of white noise of unit variance."""
        squares = np.zeros(2 * len(self.frequencies))
        for volumes, weights in self._bridged_waves():
            removed = self.sampling.nuisance[volumes].T @ weights
            squares += (weights**2).sum(axis=0) - (removed**2).sum(axis=0)
        return squares.reshape(-1, 2).sum(axis=1)

    def _bridged_waves(self) -> Iterator[tuple[slice, Floats]]:
        """Yield the volumes that each segment draws on, and their weights as pairs of columns."""
        for start in self.starts:
            bridge = self.sampling.bridge[start : start + len(self.taper)]
            used = slice(bridge.indices.min(initial=start), bridge.indices.max(initial=start) + 1)
            yield used, bridge[:, used].T @ self._waves.view(float)

    @cached_property
    def _windows(self) -> Floats:
        """(frequencies, 2 × nodes): the expectations for an even spectrum, then for an odd one."""
        sampling = self.sampling
        size = len(sampling.quadrature)
        odd = -np.sign(fft.fftfreq(size))[:, None] * sampling.quadrature
        densities = np.column_stack([sampling.quadrature, odd])
        products = np.zeros((len(self.frequencies), densities.shape[1]))
        for start, first in product(self.starts, range(0, len(products), _FREQUENCIES_AT_ONCE)):
            block = slice(first, first + _FREQUENCIES_AT_ONCE)
            bridge = sampling.bridge[start : start + len(self.taper)]
            weights = bridge.T @ self._waves[:, block].view(float)
            transform = fft.fft(sampling.residual(weights).view(complex).T, size)
            products[block] += (transform.real**2 + transform.imag**2) @ densities
        return products / self._energy[:, None]

    @cached_property
    def expectation(self) -> Floats:
        """(frequencies, nodes): from the true density at the nodes to the expected estimate."""
        return self._windows[:, : len(self.sampling.nodes)]

    @cached_property
    def imaginary_expectation(self) -> Floats:
        """The same for the imaginary part of a cross-spectrum, which changes sign at 0 Hz."""
        return self._windows[:, len(self.sampling.nodes) :]

    @cached_property
    def surviving_share(self) -> Floats:
        """(frequencies,): the share of an independent value left by gaps, regression and taper."""
        coverage = sum(self.sampling.kept[start : start + len(self.taper)] for start in self.starts)
        removed = np.abs(self._segment_sums(self.sampling.nuisance)) ** 2
        energy = coverage @ np.abs(self._waves) ** 2 - removed.sum(axis=(0, 2))
        return energy / len(self.starts) * np.mean(self.taper**2) / np.sum(self.taper**4)

    def coefficients(self, series: Floats) -> Complexes:
        """Return (segments, frequencies, regions) sums whose squares add up to the estimate."""
        sums = self._segment_sums(self.sampling.bridge @ self.sampling.residual(series))
        return sums * self._scale[:, None]

    @cached_property
    def _scale(self) -> Floats:
        """(frequencies,): from a Fourier sum to the root of a one-sided density."""
        return np.sqrt(2 * self.sampling.tr / self._energy)

    def pieces(self) -> Iterator[tuple[slice, Floats]]:
        """Yield the estimate as real matrices on the residual, for use on another device.

        Each is (the volumes of its slice, 2 × frequencies), and the estimate is the sum of the
        squared products over the pieces and over each pair of columns.
        """
        return ((used, weights * self._scale.repeat(2)) for used, weights in self._bridged_waves())

    def __call__(self, series: Floats) -> Floats:
        """Estimate the density of (volumes, regions); returns (regions, frequencies)."""
        return (np.abs(self.coefficients(series)) ** 2).sum(axis=0).T


def frequencies_within(n_points: int, tr: float, band: Band) -> Floats:
    """Return the Fourier frequencies inside ``band``, without 0 and Nyquist."""
    frequencies = np.arange(1, (n_points + 1) // 2) / (n_points * tr)
    low, high = band
    return frequencies[(frequencies >= low - 1e-12) & (frequencies <= high + 1e-12)]


def periodogram(sampling: Sampling, band: Band, window: slice | None = None) -> SpectralEstimator:
    """Return the periodogram of the run, or of a window, at its Fourier frequencies in ``band``.

    A window's ends are tapered. The jump between them would otherwise leak into all the weak high
    frequencies at once, differently in each window, and look like change.
    """
    start, stop, _ = (window or slice(None)).indices(len(sampling.kept))
    frequencies = frequencies_within(stop - start, sampling.tr, band)
    taper = signal.get_window(("tukey", _TAPERED_SHARE if window else 0), stop - start)
    return SpectralEstimator(sampling, frequencies, taper, starts=range(start, start + 1))


def welch(sampling: Sampling, band: Band) -> SpectralEstimator:
    """Return Welch's estimator: half-overlapping Hann segments of 256 s, padded fourfold."""
    n_volumes = len(sampling.kept)
    full_length = round(_WELCH_SEGMENT / sampling.tr)
    length = min(full_length, n_volumes)
    frequencies = frequencies_within(_WELCH_PADDING * full_length, sampling.tr, band)
    starts = range(0, n_volumes - length + 1, length - length // 2)
    return SpectralEstimator(sampling, frequencies, signal.get_window("hann", length), starts)
