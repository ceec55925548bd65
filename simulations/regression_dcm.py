"""Regression DCM for resting data (Frässle et al. 2021), as a peer of coupling."""

import numpy as np

from bids_dcm.arrays import Booleans, Complexes, Floats

_HIGHEST = 7 / 16  # of the sampling rate
# Above this, the authors' fixed response has vanished. It was read off their output at TR 0.72 s.
_SILENT = 0.665  # Hz
_NOISE_SHAPE = 2.0
_NOISE_RATE = 1.0
_MOST_ROUNDS = 500


def fit_regression_dcm(series: Floats, tr: float) -> Floats:
    """Return the posterior mean of A in Hz, (targets, sources), from (volumes, regions).

    Each region's derivative is regressed on all regions, in the frequency domain and by
    variational Bayes. The result depends on the data's scale.
    """
    n_volumes, n_regions = series.shape
    coefficients = np.fft.fft(series - series.mean(axis=0), axis=0)
    cycles = np.abs(np.fft.fftfreq(n_volumes, 1 / n_volumes)).round()
    is_signal = _above_noise(coefficients, cycles / (n_volumes * tr))
    is_signal &= (cycles <= round(_HIGHEST * n_volumes))[:, None]
    coefficients = np.where(is_signal, coefficients, 0)
    derivative = (np.exp(2j * np.pi * np.arange(n_volumes) / n_volumes) - 1) / tr
    rows = []
    for target in range(n_regions):
        used = cycles <= cycles[is_signal[:, target]].max()
        rows.append(
            _regress(coefficients[used], (derivative * coefficients[:, target])[used], target)
        )
    return np.array(rows)


def _above_noise(coefficients: Complexes, frequencies: Floats) -> Booleans:
    """Mark the coefficients that exceed the SD of those where no response is left."""
    noise = coefficients[frequencies > _SILENT]
    if len(noise) < 2:
        return np.ones(coefficients.shape, bool)
    is_above = np.abs(coefficients.real) > noise.real.std(axis=0, ddof=1)
    is_above |= np.abs(coefficients.imag) > noise.imag.std(axis=0, ddof=1)
    return is_above & (frequencies <= _SILENT)[:, None]


def _regress(sources: Complexes, derivative: Complexes, target: int) -> Floats:
    """Return one region's incoming connections, working in the whitened design's eigenbasis."""
    n_regions = sources.shape[1]
    is_self = np.arange(n_regions) == target
    prior_mean = np.where(is_self, -0.5, 0)
    prior_sd = np.sqrt(np.where(is_self, 1 / (8 * n_regions), 8 / n_regions))
    design = sources * prior_sd
    surprise = derivative - sources @ prior_mean
    powers, directions = np.linalg.eigh((design.conj().T @ design).real)
    projections = directions.T @ (design.conj().T @ surprise).real
    total = np.vdot(surprise, surprise).real

    precision = _NOISE_SHAPE / _NOISE_RATE
    for _ in range(_MOST_ROUNDS):
        variances = 1 / (1 + precision * powers)
        means = precision * variances * projections
        squares = total - 2 * means @ projections + powers @ (means**2 + variances)
        earlier = precision
        precision = (_NOISE_SHAPE + len(derivative) / 2) / (_NOISE_RATE + squares / 2)
        if abs(precision / earlier - 1) < 1e-8:
            break
    return prior_mean + prior_sd * (directions @ means)
