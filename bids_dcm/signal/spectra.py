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

from bids_dcm.arrays import Band, Booleans, Complexes, Floats, Integers
from bids_dcm.signal.passband import PassBand
from bids_dcm.signal.segments import ExpectedSquares, Segments

_NODE_SPACING = 0.11  # in log frequency; interpolation then errs by under 0.5%
_BRIDGE_TIME = 10.0  # s over which a kept volume fades into a gap
_LEAST_BRIDGE_WEIGHT = 1e-8
_WELCH_SEGMENT = 256.0  # s: 128 volumes at TR 2 s, as in Chin (2025)
_WELCH_PADDING = 4
_TAPERED_SHARE = 0.25
_FREQUENCIES_AT_ONCE = 128
# Up to this many sums, an FFT for each is quicker than one for each node and regressor.
_FEW_SUMS = 2000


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
        used = weights > _LEAST_BRIDGE_WEIGHT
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

    @property
    def odd_quadrature(self) -> Floats:
        """The same for a density that changes sign at 0 Hz, and so is 0 there and at Nyquist."""
        size = len(self.quadrature)
        cells = np.arange(size)
        signs = np.sign(2 * cells - size) * np.sign(cells)
        return signs[:, None] * self.quadrature

    @cached_property
    def variance_weights(self) -> Floats:
        """(nodes,): from the density to the expected variance of the residual."""
        removed = (np.abs(fft.fft(self.nuisance.T, len(self.quadrature))) ** 2).sum(axis=0)
        return (1 - removed / self.kept.sum()) @ self.quadrature / (2 * self.tr)


@dataclass(frozen=True)
class SpectralEstimator:
    """Squared Fourier sums of a run's residual, averaged over tapered segments."""

    sampling: Sampling
    segments: Segments

    @cached_property
    def frequencies(self) -> Floats:
        """(frequencies,), in Hz."""
        return self.segments.bins / (self.segments.n_points * self.sampling.tr)

    @cached_property
    def expectation(self) -> Floats:
        """(frequencies, nodes): from the true density at the nodes to the expected estimate."""
        quadrature = self.sampling.quadrature
        if self._has_few_sums:
            return self._windows[:, : len(self.sampling.nodes)]
        covariances = fft.fft(quadrature, axis=0).real
        return self._squares(covariances).real / self._energy[:, None]

    @cached_property
    def imaginary_expectation(self) -> Floats:
        """The same for the imaginary part of a cross-spectrum, which changes sign at 0 Hz."""
        if self._has_few_sums:
            return self._windows[:, len(self.sampling.nodes) :]
        covariances = fft.fft(self.sampling.odd_quadrature, axis=0).imag
        return -self._squares(covariances).imag / self._energy[:, None]

    @property
    def _has_few_sums(self) -> bool:
        return len(self.frequencies) * len(self.segments.starts) <= _FEW_SUMS

    @cached_property
    def _windows(self) -> Floats:
        """(frequencies, 2 × nodes): both expectations, from each sum's own spectral window."""
        sampling = self.sampling
        densities = np.column_stack([sampling.quadrature, sampling.odd_quadrature])
        products = np.zeros((len(self.frequencies), densities.shape[1]))
        firsts = range(0, len(products), _FREQUENCIES_AT_ONCE)
        for volumes, first in product(self.segments.slices, firsts):
            block = slice(first, first + _FREQUENCIES_AT_ONCE)
            weights = sampling.bridge[volumes].T @ self.segments.waves[:, block].view(float)
            transform = fft.fft(sampling.residual(weights).view(complex).T, len(densities))
            products[block] += (transform.real**2 + transform.imag**2) @ densities
        return products / self._energy[:, None]

    @cached_property
    def _squares(self) -> ExpectedSquares:
        return ExpectedSquares(self.segments, self.sampling.bridge, self.sampling.nuisance)

    @cached_property
    def _energy(self) -> Floats:
        """(frequencies,): the summed squares expected of white noise of unit variance."""
        return self._squares.of_white_noise()

    @cached_property
    def surviving_share(self) -> Floats:
        """(frequencies,): the share of an independent value left by gaps, regression and taper."""
        unbridged = sparse.diags_array(self.sampling.kept.astype(float), format="csr")
        energy = ExpectedSquares(self.segments, unbridged, self.sampling.nuisance).of_white_noise()
        taper = self.segments.taper
        return energy / len(self.segments.starts) * np.mean(taper**2) / np.sum(taper**4)

    def coefficients(self, series: Floats) -> Complexes:
        """Return (segments, frequencies, regions) sums whose squares add up to the estimate."""
        sums = self.segments.sums(self.sampling.bridge @ self.sampling.residual(series))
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
        weights = (self.segments.waves * self._scale).view(float)
        for volumes, rows in self.segments.rows_of(self.sampling.bridge):
            yield volumes, rows.T @ weights

    def __call__(self, series: Floats) -> Floats:
        """Estimate the density of (volumes, regions); returns (regions, frequencies)."""
        return (np.abs(self.coefficients(series)) ** 2).sum(axis=0).T


def bins_within(n_points: int, tr: float, band: Band) -> Integers:
    """Return the Fourier frequencies inside ``band``, without 0 and Nyquist, in cycles."""
    bins = np.arange(1, (n_points + 1) // 2)
    frequencies = bins / (n_points * tr)
    low, high = band
    return bins[(frequencies >= low - 1e-12) & (frequencies <= high + 1e-12)]


def periodogram(sampling: Sampling, band: Band, window: slice | None = None) -> SpectralEstimator:
    """Return the periodogram of the run, or of a window, at its Fourier frequencies in ``band``.

    A window's ends are tapered. The jump between them would otherwise leak into all the weak high
    frequencies at once, differently in each window, and look like change.
    """
    start, stop, _ = (window or slice(None)).indices(len(sampling.kept))
    length = stop - start
    taper = signal.get_window(("tukey", _TAPERED_SHARE if window else 0), length)
    bins = bins_within(length, sampling.tr, band)
    return SpectralEstimator(sampling, Segments(taper, range(start, start + 1), length, bins))


def welch(sampling: Sampling, band: Band) -> SpectralEstimator:
    """Return Welch's estimator: half-overlapping Hann segments of 256 s, padded fourfold."""
    n_volumes = len(sampling.kept)
    full_length = round(_WELCH_SEGMENT / sampling.tr)
    length = min(full_length, n_volumes)
    n_points = _WELCH_PADDING * full_length
    segments = Segments(
        taper=signal.get_window("hann", length),
        starts=range(0, n_volumes - length + 1, length - length // 2),
        n_points=n_points,
        bins=bins_within(n_points, sampling.tr, band),
    )
    return SpectralEstimator(sampling, segments)
