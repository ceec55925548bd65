"""P-DCM's nonlinear state equations (Havlicek et al. 2015; Chin 2025, Eq. 1-11).

Each function works on PyTorch tensors, and compiles to single precision inside the CPU kernel.
Inflow, volume and deoxyhaemoglobin are deviations from their resting value of 1, which keeps
small fluctuations accurate in single precision.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from bids_dcm.compiled import inlined
from bids_dcm.dcm.haemodynamics import Values
from bids_dcm.dcm.simulation.elementary import ONE, expm1, log1p, where

STATES = ("excitatory", "inhibitory", "signal", "flow", "volume", "deoxyhaemoglobin")


class Constants(NamedTuple):
    """The parameters in the form in which the equations use them."""

    self_decay: Any
    inhibition: Any
    inhibitory_gain: Any
    signal_decay: Any
    signal_gain: Any
    flow_decay: Any
    transit_rate: Any  # 1 / t₀
    inflation_share: Any  # τ / (t₀ + τ)
    deflation_share: Any
    stiffness: Any  # 1 / α
    metabolic_slope: Any  # 1, or 1 / flow_metabolism_ratio
    extraction_odds: Any  # (1 − E₀) / E₀
    extraction_rate: Any  # −ln(1 − E₀)


class Network(NamedTuple):
    """What joins regions, and what changes with time (Chin 2025, Eq. 14-17)."""

    connectivity: Tensor  # (targets, sources), Hz
    modulators: Tensor  # (steps, inputs)
    coupling_change: Tensor  # (inputs, targets, sources), Hz
    local_change: Tensor  # (inputs, 3, regions): added to the logs of the first three constants


def constants(values: Values) -> Constants:
    """Prepare parameters by name, each (regions,).

    Havlicek's own code has two options, which two further names select: ``deflation_time``, a
    second viscoelastic time, and ``flow_metabolism_ratio``, in place of the extraction formula.
    """
    transit = values["transit_time"]
    extraction = values["oxygen_extraction"]
    inflation = values["viscoelastic_time"]
    ratio = values.get("flow_metabolism_ratio")
    deflation = values.get("deflation_time", inflation)
    if ratio is None:
        metabolic_slope = torch.ones_like(transit)
        odds_weight = 1
    else:
        metabolic_slope = 1 / ratio
        odds_weight = 0  # E₀ drops out of the equations, and keeps a gradient of 0
    return Constants(
        self_decay=values["self_decay"],
        inhibition=values["inhibition"],
        inhibitory_gain=values["inhibitory_gain"],
        signal_decay=values["signal_decay"],
        signal_gain=values["signal_gain"],
        flow_decay=values["flow_decay"],
        transit_rate=1 / transit,
        inflation_share=inflation / (transit + inflation),
        deflation_share=deflation / (transit + deflation),
        stiffness=1 / values["grubb_exponent"],
        metabolic_slope=metabolic_slope,
        extraction_odds=(1 - extraction) / extraction * odds_weight,
        extraction_rate=-torch.log1p(-extraction),
    )


@inlined
def neuronal_rates(c: Constants, excitatory: Any, inhibitory: Any, drive: Any) -> tuple[Any, Any]:
    """Return the rates of change of excitatory and inhibitory activity."""
    return (
        drive - c.self_decay * excitatory - c.inhibition * inhibitory,
        c.inhibitory_gain * (excitatory - inhibitory),
    )


@inlined
def signal_rate(c: Constants, signal: Any, excitatory: Any) -> Any:
    """Return the rate of change of the vasoactive signal."""
    return excitatory - c.signal_decay * signal


@inlined
def flow_rate(c: Constants, flow: Any, signal: Any) -> Any:
    """Return the rate of change of inflow."""
    return c.signal_gain * signal - c.flow_decay * flow


@inlined
def passive_outflow(c: Constants, volume: Any) -> Any:
    """Return v^(1/α) − 1, the outflow of a vessel without viscoelasticity."""
    return expm1(c.stiffness * log1p(volume))


@inlined
def outflow(c: Constants, flow: Any, passive: Any) -> Any:
    """Return f_out − 1, which lies between the passive outflow and the inflow."""
    share = where(flow < passive, c.deflation_share, c.inflation_share)
    return passive + share * (flow - passive)


@inlined
def volume_rate(c: Constants, flow: Any, leaving: Any) -> Any:
    """Return the rate of change of venous volume."""
    return c.transit_rate * (flow - leaving)


@inlined
def unextracted(c: Constants, flow: Any) -> Any:
    """Return the relative change in 1 − E(f), the share of oxygen that stays in the blood."""
    return expm1(c.extraction_rate * flow / (flow + ONE))


@inlined
def deoxy_balance(c: Constants, deoxy: Any, flow: Any, volume: Any, leaving: Any) -> Any:
    """Return deoxyhaemoglobin made less that washed out: t₀ times its rate of change."""
    made = c.metabolic_slope * flow - c.extraction_odds * unextracted(c, flow) * (flow + ONE)
    washed_out = (leaving + deoxy + leaving * deoxy - volume) / (volume + ONE)  # f_out q / v − 1
    return made - washed_out
