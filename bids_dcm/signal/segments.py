"""Fourier sums over tapered segments of a run, and their expected squares.

The expectation is taken over lags and not over pairs of volumes. For given regressors its cost
therefore grows with the run's length, and not with the square of it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, signal, sparse

from bids_dcm.arrays import Complexes, Floats, Integers

_VALUES_AT_ONCE = 2**19


@dataclass(frozen=True)
class Segments:
    """Equal stretches of a run. Each loses its mean, is tapered, and is padded to ``n_points``."""

    taper: Floats
    starts: range
    n_points: int
    bins: Integers  # (frequencies,): the cycles in ``n_points`` volumes

    @property
    def slices(self) -> list[slice]:
        """The volumes of each segment."""
        return [slice(start, start + len(self.taper)) for start in self.starts]

    def sums(self, series: Floats) -> Complexes:
        """Return the Fourier sums of (volumes, columns), as (segments, frequencies, columns)."""
        stretches = np.stack([series[volumes] for volumes in self.slices])
        return self.tapered_sums(stretches - stretches.mean(axis=1, keepdims=True))

    def tapered_sums(self, stretches: Floats) -> Complexes:
        """The same for (..., segment volumes, columns), with the mean left in."""
        transform = fft.rfft(self.taper[:, None] * stretches, self.n_points, axis=-2)
        return transform[..., self.bins, :]

    @cached_property
    def waves(self) -> Complexes:
        """(segment volumes, frequencies): the weights of :meth:`sums`, for a short segment."""
        cycles = np.outer(np.arange(len(self.taper)), self.bins) / self.n_points
        waves = self.taper[:, None] * np.exp(-2j * np.pi * cycles)
        return waves - waves.mean(axis=0)

    def rows_of(self, filling: sparse.csr_array) -> list[tuple[slice, sparse.csr_array]]:
        """Return the volumes that fill each segment, and its rows of ``filling`` on those alone."""
        parts = []
        for volumes in self.slices:
            rows = filling[volumes]
            first = rows.indices.min(initial=volumes.start)
            last = rows.indices.max(initial=volumes.start)
            parts.append((slice(first, last + 1), rows[:, first : last + 1]))
        return parts


@dataclass(frozen=True)
class ExpectedSquares:
    """The expected squares of ``segments.sums(filling @ residual)``, added over the segments.

    ``residual`` is a stationary process less its fit by ``nuisance``, (volumes, rank) and
    orthonormal. ``filling`` is (volumes, volumes), and draws on kept volumes only.
    """

    segments: Segments
    filling: sparse.csr_array
    nuisance: Floats

    def of_white_noise(self) -> Floats:
        """Return them for white noise of unit variance, (frequencies,)."""
        impulse = signal.unit_impulse(2 * len(self.nuisance))
        return self(impulse[:, None])[:, 0].real

    def __call__(self, covariances: Floats) -> Complexes:
        """Return vᵀCv̄ for each sum's weights v and each Toeplitz C, (frequencies, processes).

        ``covariances`` is (lags, processes), in the order of an FFT at least twice the run's
        length. Only the real part holds if they are even in the lag, and the imaginary if odd.
        """
        squares = self._with_mean(covariances) - self._lost_with_mean(covariances)
        at_once = max(1, _VALUES_AT_ONCE // max(1, self.nuisance.size))
        for first in range(0, covariances.shape[1], at_once):
            block = slice(first, first + at_once)
            squares[:, block] -= self._lost_to_regression(covariances[:, block])
        return squares

    @cached_property
    def _rows(self) -> list[tuple[slice, sparse.csr_array]]:
        return self.segments.rows_of(self.filling)

    @cached_property
    def _pair_weights(self) -> Floats:
        """(shifts, lags), both centred on 0: the weight of all pairs of volumes at a lag.

        Gaps are filled from neighbours, whose own lag is the pair's plus a shift.
        """
        taper = self.segments.taper
        parts = []
        for _, rows in self._rows:
            entries = rows.tocoo()
            if entries.nnz:
                offsets = entries.col - entries.row
                weights = np.zeros((np.ptp(offsets) + 1, len(taper)))
                weights[offsets - offsets.min(), entries.row] = entries.data * taper[entries.row]
                parts.append(signal.fftconvolve(weights, weights[::-1, ::-1]))
        total = np.zeros((max(map(len, parts), default=1), 2 * len(taper) - 1))
        for part in parts:
            margin = (len(total) - len(part)) // 2
            total[margin : margin + len(part)] += part
        return total

    def _with_mean(self, covariances: Floats) -> Complexes:
        """Return the squares as they would be with no regression and no mean taken out."""
        n_shifts, n_lags = self._pair_weights.shape
        centred = _around_zero(covariances, n_lags // 2 + n_shifts // 2)
        products = np.zeros((n_lags, covariances.shape[1]))
        for shift, weights in enumerate(self._pair_weights):
            products += weights[:, None] * centred[shift : shift + n_lags]
        n_points = self.segments.n_points
        wrapped = np.zeros((n_points, covariances.shape[1]))
        np.add.at(wrapped, (np.arange(n_lags) - n_lags // 2) % n_points, products)
        return fft.rfft(wrapped, axis=0)[self.segments.bins]

    def _lost_with_mean(self, covariances: Floats) -> Complexes:
        """Return what the squares lose when each segment's mean is taken out."""
        length = len(self.segments.taper)
        with_mean = np.zeros((length, covariances.shape[1]))  # each volume's covariance with it
        for _, rows in self._rows:
            mean_weights = rows.sum(axis=0) / length
            centred = _around_zero(covariances, len(mean_weights) - 1)
            with_mean += rows @ signal.fftconvolve(centred, mean_weights[:, None], "valid", axes=0)
        of_constant = self.segments.tapered_sums(np.ones((length, 1)))
        cross = self.segments.tapered_sums(with_mean) * of_constant.conj()
        return 2 * cross - np.abs(of_constant) ** 2 * with_mean.mean(axis=0)

    @cached_property
    def _nuisance_sums(self) -> Complexes:
        return self.segments.sums(self.filling @ self.nuisance)

    def _lost_to_regression(self, covariances: Floats) -> Complexes:
        """Return what the squares lose to the nuisance N, through 2CN − NNᵀCN."""
        n_volumes = len(self.nuisance)
        size = len(covariances)
        spectra = fft.rfft(covariances.T)[:, None] * fft.rfft(self.nuisance.T, size)
        coloured = fft.irfft(spectra, size)[..., :n_volumes]  # (processes, rank, volumes)
        removed = 2 * coloured - coloured @ self.nuisance @ self.nuisance.T
        sums = self.segments.sums(self.filling @ removed.reshape(-1, n_volumes).T)
        by_process = sums.reshape(*sums.shape[:2], *removed.shape[:2])
        return np.einsum("sfpr,sfr->fp", by_process, self._nuisance_sums.conj())


def _around_zero(covariances: Floats, reach: int) -> Floats:
    """Return the lags from −reach to reach, out of the order of an FFT."""
    return covariances[np.arange(-reach, reach + 1) % len(covariances)]
