"""Whittle's likelihood of a symmetric network, joined to its priors.

A position holds K's n² entries, then each region's log gain c, then θ. The gradients are in closed
form, since differentiating through an eigendecomposition fails where eigenvalues repeat.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from bids_dcm.dcm.coupling.equations import (
    SPECTRAL_PRIORS,
    SharedSpectra,
    SpectralModel,
    mode_overlaps,
)
from bids_dcm.dcm.recording import Recording
from bids_dcm.inference.lbfgs import Slope

TOTAL_WEIGHT = 40.0
"""The data of every run count as this many values.

Otherwise a run with less data would shrink more, and that would pass for an effect.
"""
_GAIN_PRECISION = 0.5**-2


class Parts(NamedTuple):
    """A position or a gradient, in its parts."""

    coupling: Tensor  # K, (regions, regions)
    gains: Tensor  # c, (regions,)
    theta: Tensor  # (6,)

    def joined(self) -> Tensor:
        """Return them as one vector."""
        return torch.cat([self.coupling.flatten(), self.gains, self.theta])


class CouplingPosterior:
    """The log posterior of one run."""

    def __init__(self, recording: Recording, device: str) -> None:
        def tensor(array: object) -> Tensor:
            return torch.as_tensor(array, dtype=torch.float64, device=device)

        periodogram = recording.periodogram
        (coefficients,) = periodogram.coefficients(recording.series)
        rows = np.stack([coefficients.real, coefficients.imag])  # (2, frequencies, regions)
        share = periodogram.surviving_share
        weights = (share * TOTAL_WEIGHT / (2 * share.sum()))[:, None]  # of each of the two parts
        power = (weights * rows**2).sum(axis=(0, 1)) / TOTAL_WEIGHT

        self.n_regions = rows.shape[-1]
        self._rows = tensor(rows / np.sqrt(power))
        self._weights = tensor(weights)
        self._expectation = tensor(periodogram.expectation)
        self._model = SpectralModel(tensor(recording.sampling.nodes))
        self._coupling_precision = 2.0 * self.n_regions  # ρ
        self._theta_mean, theta_sd = tensor(list(SPECTRAL_PRIORS.values())).T
        self._theta_precision = theta_sd**-2

    @property
    def prior_mean(self) -> Tensor:
        """The position at which a fit starts."""
        zeros = self._rows.new_zeros(self.n_regions * (self.n_regions + 1))
        return torch.cat([zeros, self._theta_mean])

    def split(self, position: Tensor) -> Parts:
        """Return the parts of a position."""
        size = self.n_regions
        coupling, gains, theta = position.split([size**2, size, len(SPECTRAL_PRIORS)])
        return Parts(coupling.view(size, size), gains, theta)

    def longest_step(self, direction: Tensor) -> float:
        """Return the multiple that moves any c or θ by 1, or K by √n/2 in Frobenius norm."""
        coupling, gains, theta = self.split(direction)
        of_coupling = 2 * coupling.norm() / math.sqrt(self.n_regions)
        return float(1 / torch.cat([of_coupling[None], gains, theta]).abs().max())

    def noise_share(self, position: Tensor) -> float:
        """Return the share of the fitted power that is noise."""
        coupling, _, theta = self.split(position)
        spectra = self._expected(theta)
        variance = _mode_variances(spectra, torch.linalg.eigvalsh(coupling))
        noise = (self._weights[:, 0] @ spectra.noise) * self.n_regions
        return float(noise / (self._weights * variance).sum())

    def __call__(self, position: Tensor, frozen: Tensor) -> Slope:
        """Return the objective, whose Occam term takes K's eigenvalues as ``frozen``."""
        parts = self.split(position)
        spectra = self._expected(parts.theta)
        likelihood = self.likelihood(parts, spectra)
        occam, occam_gradient = self.occam_term(spectra, frozen)
        prior_pull = Parts(
            self._coupling_precision * parts.coupling,
            _GAIN_PRECISION * parts.gains,
            self._theta_precision * (parts.theta - self._theta_mean),
        ).joined()
        log_prior = -(prior_pull @ (position - self.prior_mean)) / 2
        gradient = likelihood.gradient - prior_pull
        gradient[-len(occam_gradient) :] -= occam_gradient
        return Slope(likelihood.value + float(log_prior - occam), gradient, likelihood.scale)

    def likelihood(self, parts: Parts, spectra: SharedSpectra | None = None) -> Slope:
        """Return the log-likelihood and its gradient. ``scale`` includes the priors' precision."""
        spectra = spectra or self._expected(parts.theta)
        weights = self._weights
        kappa, modes = torch.linalg.eigh(parts.coupling)
        variance = _mode_variances(spectra, kappa)  # (frequencies, modes)
        scaled = self._rows * torch.exp(-parts.gains)
        by_mode = scaled @ modes
        whitened = by_mode / variance
        misfit = (by_mode * whitened).sum(0)  # expected to be 2, for the two parts
        value = -(weights * (variance.log() + misfit / 2)).sum() - TOTAL_WEIGHT * parts.gains.sum()

        signal = spectra.signal[:, None]
        observed = (whitened * (weights * signal)).flatten(0, 1).T @ whitened.flatten(0, 1)
        observed.diagonal().sub_(2 * (weights * signal / variance).sum(0))
        by_coupling = modes @ (mode_overlaps(kappa) * observed / 2) @ modes.T
        by_gains = (weights * (whitened @ modes.T) * scaled).sum((0, 1)) - TOTAL_WEIGHT
        by_variance = weights * (misfit / 2 - 1) / variance
        by_theta = (by_variance @ torch.exp(2 * kappa)) @ spectra.signal_slopes
        by_theta += by_variance.sum(1) @ spectra.noise_slopes

        def scale(vector: Tensor) -> Tensor:
            coupling, gains, theta = self.split(vector)
            precision = self._information(spectra, kappa) + self._coupling_precision
            coupling = modes @ (modes.T @ coupling @ modes / precision) @ modes.T
            return Parts(
                (coupling + coupling.T) / 2,
                gains / (2 * TOTAL_WEIGHT + _GAIN_PRECISION),
                torch.linalg.solve(self._theta_curvature(spectra, kappa), theta),
            ).joined()

        return Slope(float(value), Parts(by_coupling, by_gains, by_theta).joined(), scale)

    def occam_term(self, spectra: SharedSpectra, kappa: Tensor) -> tuple[Tensor, Tensor]:
        """Return what integrating over K would cost, in nats, and its gradient by θ.

        Without it K's n² entries would absorb the noise, whose share would fall to zero.
        """
        precision = self._coupling_precision
        information = self._information(spectra, kappa)
        value = torch.log1p(information / precision).sum() / 4

        variance = _mode_variances(spectra, kappa)
        signal = spectra.signal[:, None]
        by_product = mode_overlaps(kappa) ** 2 / (precision + information)
        by_ratio = self._weights * ((signal / variance) @ by_product) / 2  # of signal / variance
        by_signal = (by_ratio * spectra.noise[:, None] / variance**2).sum(1)
        by_noise = -(by_ratio * signal / variance**2).sum(1)
        return value, by_signal @ spectra.signal_slopes + by_noise @ spectra.noise_slopes

    def _expected(self, theta: Tensor) -> SharedSpectra:
        """Return the spectra as gaps, regression and the filter leave them in the periodogram."""
        return SharedSpectra(*(self._expectation @ part for part in self._model(theta)))

    def _information(self, spectra: SharedSpectra, kappa: Tensor) -> Tensor:
        """Return Fisher's information on each entry of K in its eigenbasis, (modes, modes)."""
        ratio = spectra.signal[:, None] / _mode_variances(spectra, kappa)
        return mode_overlaps(kappa) ** 2 * (ratio.T @ (self._weights * ratio))

    def _theta_curvature(self, spectra: SharedSpectra, kappa: Tensor) -> Tensor:
        """Return Fisher's information on θ plus its prior precision, (6, 6)."""
        slopes = spectra.signal_slopes[:, None] * torch.exp(2 * kappa)[:, None]
        slopes = slopes + spectra.noise_slopes[:, None]  # (frequencies, modes, 6)
        weighted = slopes * (self._weights.sqrt() / _mode_variances(spectra, kappa))[..., None]
        return weighted.flatten(0, 1).T @ weighted.flatten(0, 1) + self._theta_precision.diag()


def _mode_variances(spectra: SharedSpectra, kappa: Tensor) -> Tensor:
    """Return each mode's expected power, (frequencies, modes)."""
    return torch.outer(spectra.signal, torch.exp(2 * kappa)) + spectra.noise[:, None]
