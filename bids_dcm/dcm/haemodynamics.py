"""From neuronal activity to BOLD: neurovascular coupling and the balloon model.

Source: Havlicek et al. (2015). Time is in s, rates in Hz and BOLD in percent. At rest the
vasoactive signal is 0, and inflow, volume and deoxyhaemoglobin are 1.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from bids_dcm.dcm.scanner_defaults import ECHO_TIME, FIELD_STRENGTH
from bids_dcm.errors import InputError

Values = Mapping[str, Tensor]
"""Parameters by name, in natural units, in shapes that broadcast against each other."""

RESTING_VOLUME = 4.0  # V₀, percent
_OFFSET_PER_TESLA = 26.85  # ν₀, Hz
_TESLA = (1.5, 3.0, 7.0)
_INTRAVASCULAR_SLOPE = (15.0, 108.0, 228.0)  # r₀, Hz
_TISSUE_RELAXATION = (16.0, 25.0, 34.0)  # R₂*, Hz
_BLOOD_RELAXATION = (12.0, 40.0, 85.0)  # R₂*, Hz
_SPIN_DENSITY_RATIO = 0.973


@dataclass(frozen=True)
class Scanner:
    """Echo time (s) and field strength (T).

    Constants are tabulated at 1.5, 3 and 7 T, interpolated between and held beyond.
    """

    echo_time: float = ECHO_TIME
    field_strength: float = FIELD_STRENGTH

    def __post_init__(self) -> None:
        if not 0 < self.echo_time < 0.2:
            raise InputError(f"The echo time is {self.echo_time}; give it in seconds, as 0.03.")
        if not 0 < self.field_strength < 25:
            raise InputError(f"The field strength is {self.field_strength}; give it in tesla.")

    def bold_weights(self, extraction: Tensor) -> tuple[Tensor, Tensor, float]:
        """Return k₁, k₂ and k₃ of the BOLD equation, for a resting oxygen extraction E₀."""
        slope = self._at_field_strength(_INTRAVASCULAR_SLOPE)
        tissue = self._at_field_strength(_TISSUE_RELAXATION)
        blood = self._at_field_strength(_BLOOD_RELAXATION)
        # ε, the ratio of the signal from inside the vessels to that from outside
        epsilon = _SPIN_DENSITY_RATIO * math.exp(-self.echo_time * (blood - tissue))
        offset = _OFFSET_PER_TESLA * self.field_strength
        return weights_of_bold(
            extraction, echo_time=self.echo_time, offset=offset, slope=slope, epsilon=epsilon
        )

    def _at_field_strength(self, table: tuple[float, ...]) -> float:
        return float(np.interp(self.field_strength, _TESLA, table))


class Acquisition(Protocol):
    """Whatever gives the BOLD equation its weights."""

    def bold_weights(self, extraction: Tensor) -> tuple:
        """Return k₁, k₂ and k₃."""


def weights_of_bold(
    extraction: Tensor, *, echo_time: float, offset: float, slope: float, epsilon: Any
) -> tuple[Tensor, Tensor, Any]:
    """Return k₁, k₂ and k₃ from E₀, the echo time, ν₀, r₀ and ε (Stephan et al. 2007)."""
    k1 = 4.3 * offset * echo_time * extraction
    k2 = epsilon * slope * echo_time * extraction
    k3 = 1 - epsilon
    return k1, k2, k3


def bold_signal(values: Values, volume: Tensor, deoxy: Tensor, scanner: Acquisition) -> Tensor:
    """Return BOLD in percent, from volume and deoxyhaemoglobin less their resting value of 1."""
    k1, k2, k3 = scanner.bold_weights(values["oxygen_extraction"])
    resting = values.get("resting_volume", RESTING_VOLUME)
    return resting * (k2 * (volume - deoxy) / (1 + volume) - k1 * deoxy - k3 * volume)


def haemodynamic_transfer(values: Values, s: Tensor, scanner: Scanner) -> Tensor:
    """Return H(s), the BOLD response to excitatory activity, linearised at rest.

    ``s`` is 2πi times the frequency in Hz. This is Eq. 18 of Chin (2025) with its two misplaced
    symbols corrected; the tests check it against the Jacobian of the state equations.
    """
    extraction = values["oxygen_extraction"]
    grubb = values["grubb_exponent"]
    transit = values["transit_time"]
    k1, k2, k3 = scanner.bold_weights(extraction)
    # Inflow reaches BOLD through two first-order lags: the washout of blood, and the balloon.
    washout = s * transit + 1
    balloon = s * (grubb * (transit + values["viscoelastic_time"])) + 1
    oxygenation = (extraction - 1) * torch.log1p(-extraction) / extraction * (k1 + k2)
    flow = values["signal_gain"] / ((s + values["signal_decay"]) * (s + values["flow_decay"]))
    return RESTING_VOLUME * flow * (oxygenation / washout - grubb * (k1 + k3) / balloon)
