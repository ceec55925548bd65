"""The regional models' parameters: names, literature values, priors and search ranges.

Values and ranges follow Chin (2025), after Havlicek et al. (2015). The prior SDs are our choice.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bids_dcm.arrays import Floats


@dataclass(frozen=True)
class Parameter:
    """One parameter with a Gaussian prior on the scale that is fitted.

    That scale is the log of the magnitude, unless ``logarithmic`` is off. ``value`` and
    ``search_range`` are in natural units, and ``prior_sd`` is on the fitted scale.
    """

    name: str
    symbol: str
    unit: str
    value: float
    prior_sd: float
    search_range: tuple[float, float]
    logarithmic: bool = True

    def fitted_scale(self, values: Floats) -> Floats:
        """Take values in natural units to the fitted scale."""
        return np.log(np.abs(values)) if self.logarithmic else values

    def natural_sd(self, values: Floats, sd: Floats) -> Floats:
        """Take an SD on the fitted scale to natural units, to first order at ``values``."""
        return np.abs(values) * sd if self.logarithmic else sd

    @property
    def scale_name(self) -> str:
        """The fitted scale, in words."""
        if not self.logarithmic:
            return "natural units"
        return "natural log" if self.value > 0 else "natural log of the magnitude"


def _amplitude(name: str, symbol: str, log_value: float) -> Parameter:
    return Parameter(
        name,
        symbol,
        unit="share of in-band power",
        value=math.exp(log_value),
        prior_sd=2,
        search_range=(math.exp(log_value - 4), math.exp(log_value + 4)),
    )


PDCM_NEURAL = (
    Parameter("self_decay", "σ", "Hz", 0.5, 0.5, (0.1, 1.5)),
    Parameter("inhibition", "μ", "Hz", 0.4, 0.5, (0, 1.5)),
    Parameter("inhibitory_gain", "λ", "Hz", 0.2, 0.35, (0, 0.3)),
)
SPDCM_NEURAL = (
    Parameter("self_connection", "Re A", "Hz", -0.5, 0.5, (-1, -1e-4)),
    Parameter("self_connection_imag", "Im A", "Hz", 0, 0.05, (-0.1, 0.1), logarithmic=False),
)
HAEMODYNAMIC = (
    Parameter("signal_decay", "φ", "Hz", 0.6, 0.25, (0.1, 1.1)),
    Parameter("signal_gain", "ϕ", "Hz", 1.5, 0.25, (1, 2)),
    Parameter("flow_decay", "χ", "Hz", 0.6, 0.25, (0.1, 1.1)),
    Parameter("transit_time", "t₀", "s", 2, 0.35, (1, 5)),
    Parameter("viscoelastic_time", "τ", "s", 4, 0.6, (0, 30)),
    Parameter("grubb_exponent", "α", "", 0.32, 0.15, (0.1, 0.5)),
    Parameter("oxygen_extraction", "E₀", "", 0.4, 0.15, (0.2, 0.6)),
)
_EXPONENT = Parameter("state_noise_exponent", "βv", "", 1, 0.5, (0, 2), logarithmic=False)
NOISE = (
    _amplitude("state_noise_amplitude", "αv", log_value=0),
    _EXPONENT,
    _amplitude("observation_noise_amplitude", "αe", log_value=-2),
    replace(_EXPONENT, name="observation_noise_exponent", symbol="βe", value=0.5),
)

PARAMETERS = {
    "pdcm": PDCM_NEURAL + HAEMODYNAMIC + NOISE,
    "spdcm": SPDCM_NEURAL + HAEMODYNAMIC + NOISE,
}
# The published estimator searches in natural units, and only the amplitudes in the log.
PARAMETERS |= {
    f"{model}Optuna": tuple(replace(p, logarithmic="amplitude" in p.name) for p in parameters)
    for model, parameters in PARAMETERS.items()
}
MODEL_TITLES = {
    "pdcm": "P-DCM",
    "spdcm": "spDCM",
    "pdcmOptuna": "P-DCM (Optuna)",
    "spdcmOptuna": "spDCM (Optuna)",
}

UNINFORMED_CONTRACTION = 0.1
"""Below this contraction an effect is shared with other parameters, not specific to one."""
