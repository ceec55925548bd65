"""The network models, as the priors of what they have besides connections."""

import math
from enum import IntEnum
from typing import NamedTuple

from bids_dcm.errors import InputError
from bids_dcm.prose import listing

SELF_CONNECTION = -0.5  # Hz, times exp(θ)
SELF_SD = 0.25  # of θ


class Part(IntEnum):
    """What a local parameter acts on."""

    RESPONSE = 0  # H
    STATE_NOISE = 1  # Gᵥ
    OBSERVATION_NOISE = 2  # Gₑ
    SHARED_SIGNAL = 3  # Gₛ and w
    SHARED_INPUT = 4  # c
    NEURONS = 5  # z


class LocalPrior(NamedTuple):
    """The prior of a parameter that each region has: a part that all share, plus its own."""

    acts_on: Part
    mean: float
    shared_sd: float = 0.0
    own_sd: float = 0.0


Priors = dict[str, LocalPrior]

# All but exponents, curvatures and weights are logs of a scaling.
_PLAIN = {
    "transit_time": LocalPrior(Part.RESPONSE, mean=0.0, shared_sd=0.25, own_sd=0.125),
    "flow_decay": LocalPrior(Part.RESPONSE, mean=0.0, shared_sd=0.25),
    "state_noise_amplitude": LocalPrior(Part.STATE_NOISE, mean=0.0, shared_sd=2.0, own_sd=0.25),
    "state_noise_exponent": LocalPrior(Part.STATE_NOISE, mean=0.5, shared_sd=0.75),
    "state_noise_curvature": LocalPrior(Part.STATE_NOISE, mean=0.0, shared_sd=0.5),
    "observation_noise_amplitude": LocalPrior(
        Part.OBSERVATION_NOISE, mean=-2.0, shared_sd=2.0, own_sd=0.5
    ),
    "observation_noise_exponent": LocalPrior(Part.OBSERVATION_NOISE, mean=0.0, shared_sd=0.75),
    "observation_noise_curvature": LocalPrior(Part.OBSERVATION_NOISE, mean=0.0, shared_sd=0.5),
}
# A shared signal looks much like a rise in every connection. Its size is not a log, since that
# prior would hand more of the signal to the connections as it grew.
_SHARED_SIGNAL = {
    "shared_signal": LocalPrior(Part.SHARED_SIGNAL, mean=0.05, shared_sd=1.0),
    "shared_signal_exponent": LocalPrior(Part.SHARED_SIGNAL, mean=1.5, shared_sd=1.0),
    "shared_signal_curvature": LocalPrior(Part.SHARED_SIGNAL, mean=0.0, shared_sd=0.5),
    "shared_signal_weight": LocalPrior(Part.SHARED_SIGNAL, mean=1.0, own_sd=0.4),
}
_SHARED_INPUT = {"shared_input": LocalPrior(Part.SHARED_INPUT, mean=0.05, shared_sd=0.5)}
_INHIBITORY_STATES = {
    "inhibition": LocalPrior(Part.NEURONS, mean=math.log(0.2), shared_sd=0.7),
    "inhibitory_gain": LocalPrior(Part.NEURONS, mean=math.log(0.2), shared_sd=0.35),
}
# Lags that the neurons or the vessels can explain are not taken for direction.
_TIMING = {
    "time_scale": LocalPrior(Part.NEURONS, mean=0.0, shared_sd=0.35),
    "transit_time": _PLAIN["transit_time"]._replace(own_sd=0.3),
}
_FULL = _PLAIN | _SHARED_SIGNAL | _INHIBITORY_STATES | _TIMING
MODELS: dict[str, Priors] = {"full": _FULL, "shared-input": _FULL | _SHARED_INPUT, "plain": _PLAIN}
DEFAULT_MODEL = "full"
SHARED_SIZES = ("shared_signal", "shared_input")


def priors_of(model: str) -> Priors:
    """Return the local priors of the model with that name."""
    if model not in MODELS:
        raise InputError(f"There is no network model {model!r}; choose from {listing(MODELS)}.")
    return MODELS[model]


def coupling_sd(n_regions: int) -> float:
    """The prior SD of a connection between regions, in Hz, which keeps a large network stable."""
    return min(0.25, 0.5 / math.sqrt(n_regions))
