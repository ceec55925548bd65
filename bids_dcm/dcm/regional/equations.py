"""The BOLD power spectrum of a single region under P-DCM and spectral DCM (Chin 2025)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from bids_dcm.dcm.haemodynamics import Scanner, Values, haemodynamic_transfer
from bids_dcm.dcm.regional.parameters import PARAMETERS, Parameter

REFERENCE_FREQUENCY = 0.03
"""Where a power law equals its amplitude, in Hz."""


def power_law(amplitude: Tensor, exponent: Tensor, frequencies: Tensor) -> Tensor:
    """Return the spectral density of a noise that falls as frequency to the ``-exponent``."""
    return amplitude * torch.exp(-exponent * torch.log(frequencies / REFERENCE_FREQUENCY))


def noise_spectrum(values: Values, kind: str, frequencies: Tensor) -> Tensor:
    """Return the density of the ``"state"`` or the ``"observation"`` noise."""
    amplitude = values[f"{kind}_noise_amplitude"]
    exponent = values[f"{kind}_noise_exponent"]
    return power_law(amplitude, exponent, frequencies)


def inhibitory_feedback(inhibition: Tensor, gain: Tensor, s: Tensor) -> Tensor:
    """Return μλ / (s + λ): how P-DCM's inhibitory state holds back the excitatory one."""
    return inhibition * gain / (s + gain)


def _excitation_with_inhibition(values: Values, s: Tensor) -> Tensor:
    """Return P-DCM's neuronal transfer function, N(s) = 1 / (s + σ + μλ / (s + λ))."""
    feedback = inhibitory_feedback(values["inhibition"], values["inhibitory_gain"], s)
    return 1 / (s + values["self_decay"] + feedback)


def _self_connected_state(values: Values, s: Tensor) -> Tensor:
    """Return spectral DCM's neuronal transfer function, N(s) = 1 / (s − A), for a complex A."""
    return 1 / (s - torch.complex(values["self_connection"], values["self_connection_imag"]))


_NEURAL_TRANSFER: dict[str, Callable[[Values, Tensor], Tensor]] = {
    "pdcm": _excitation_with_inhibition,
    "spdcm": _self_connected_state,
}


@dataclass(frozen=True)
class RegionalModel:
    """``"pdcm"`` or ``"spdcm"``, as seen by one scanner."""

    name: str
    scanner: Scanner = field(default_factory=Scanner)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters, in the order of every vector."""
        return PARAMETERS[self.name]

    def natural(self, deviations: Tensor) -> dict[str, Tensor]:
        """Turn deviations from the prior mean, (parameters, ...), into values by name."""
        return {
            p.name: p.value * torch.exp(deviation) if p.logarithmic else p.value + deviation
            for p, deviation in zip(self.parameters, deviations, strict=True)
        }

    def gain(self, values: Values, frequencies: Tensor) -> Tensor:
        """Return |H N|², the BOLD power for unit power of neuronal input."""
        s = 2j * math.pi * frequencies
        response = haemodynamic_transfer(values, s, self.scanner)
        response = response * _NEURAL_TRANSFER[self.name](values, s)
        return response.real**2 + response.imag**2

    @cached_property
    def reference_gain(self) -> float:
        """g₀, the gain at the literature values and the reference frequency.

        Dividing by it makes a state amplitude of 1 mean a BOLD power near 1.
        """
        literature = self.natural(torch.zeros(len(self.parameters), dtype=torch.float64))
        return float(self.gain(literature, torch.tensor(REFERENCE_FREQUENCY, dtype=torch.float64)))

    def spectrum(self, values: Values, frequencies: Tensor) -> Tensor:
        """Return S at positive ``frequencies`` (Hz), or NaN where α or E₀ has reached 1."""
        state = noise_spectrum(values, "state", frequencies) / self.reference_gain
        spectrum = self.gain(values, frequencies) * state
        spectrum = spectrum + noise_spectrum(values, "observation", frequencies)
        return torch.where(values["grubb_exponent"] < 1, spectrum, torch.nan)
