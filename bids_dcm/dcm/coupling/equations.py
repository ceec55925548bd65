"""The spectra of the modes of a symmetric network.

Neurons follow dx/dt = Ax + noise, with A = −a·expm(−K) and K symmetric. BOLD is too slow to show
the rate a, so the neurons are taken as fast. With K = U diag(κ) Uᵀ, mode k then has the spectrum
P(f)·exp(2κₖ) + N(f), where all regions share the signal's spectrum P and the noise's N.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from bids_dcm.dcm.haemodynamics import Scanner, haemodynamic_transfer
from bids_dcm.dcm.regional.parameters import HAEMODYNAMIC

SPECTRAL_PRIORS = {
    "state_log_amplitude": (0.0, 2.0),
    "state_exponent": (0.5, 0.75),
    "state_curvature": (0.0, 0.5),
    "noise_log_amplitude": (-2.0, 2.0),
    "noise_exponent": (0.0, 0.75),
    "log_transit_factor": (0.0, 0.25),
}
"""The mean and SD of each parameter θ of P and N."""

_PIVOT = 0.03  # Hz, where the amplitudes are given
_NUDGE = 1e-5  # of the log transit time, for its central difference
# The scanner hardly changes the filter's shape, and one scanner for all keeps runs comparable.
_SCANNER = Scanner(echo_time=0.03, field_strength=3.0)


class SharedSpectra(NamedTuple):
    """P and N, (frequencies,), and their derivatives by θ, (frequencies, 6)."""

    signal: Tensor
    noise: Tensor
    signal_slopes: Tensor
    noise_slopes: Tensor


class SpectralModel:
    """P and N at some frequencies, (frequencies,) in Hz."""

    def __init__(self, frequencies: Tensor) -> None:
        log_frequency = torch.log(frequencies / _PIVOT)
        one = torch.ones_like(log_frequency)
        zero = torch.zeros_like(log_frequency)
        curve = log_frequency**2 / 2
        # ln P, but for the haemodynamic filter, and ln N are linear in θ.
        self._signal_terms = torch.stack([one, -log_frequency, curve, zero, zero, zero], dim=1)
        self._noise_terms = torch.stack([zero, zero, zero, one, -log_frequency, zero], dim=1)
        self._frequencies = frequencies
        self._vessels = {own.name: frequencies.new_tensor(own.value) for own in HAEMODYNAMIC}
        self._nudges = frequencies.new_tensor([[0.0], [_NUDGE], [-_NUDGE]])
        self._at_pivot = self._log_gain(frequencies.new_tensor(_PIVOT), self._nudges[0])

    def __call__(self, theta: Tensor) -> SharedSpectra:
        """Return the spectra at θ, (6,)."""
        gain, above, below = self._log_gain(self._frequencies, theta[-1] + self._nudges)
        signal = torch.exp(self._signal_terms @ theta + gain - self._at_pivot)
        noise = torch.exp(self._noise_terms @ theta)
        signal_slopes = self._signal_terms.clone()
        signal_slopes[:, -1] = (above - below) / (2 * _NUDGE)
        return SharedSpectra(
            signal, noise, signal[:, None] * signal_slopes, noise[:, None] * self._noise_terms
        )

    def _log_gain(self, frequencies: Tensor, log_factor: Tensor) -> Tensor:
        """Return ln |H|² where the transit time is exp(``log_factor``) times its usual value."""
        transit = self._vessels["transit_time"] * log_factor.exp()
        values = self._vessels | {"transit_time": transit}
        return 2 * haemodynamic_transfer(values, 2j * math.pi * frequencies, _SCANNER).abs().log()


def mode_overlaps(kappa: Tensor) -> Tensor:
    """Return the derivative of expm(2K) by K in K's eigenbasis, (modes, modes).

    It is 2·exp(κₖ + κₗ)·sinh(δ)/δ with δ = κₖ − κₗ, which stays finite where eigenvalues repeat.
    """
    difference = kappa[:, None] - kappa
    ratio = torch.where(difference == 0, 1, difference.sinh() / difference)
    gains = kappa.exp()
    return 2 * torch.outer(gains, gains) * ratio
