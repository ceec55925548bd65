"""Runge-Kutta steps through the state equations, for many sets of parameters at once.

A cell is one region under one set. Sets come last in every array, so that the compiled loops
vectorise over them, and all sets take the same steps, so that their differences are smooth.
"""

import numpy as np

from bids_dcm.arrays import Floats, Integers
from bids_dcm.compiled import compiled, inlined
from bids_dcm.dcm.simulation import state_equations as equations
from bids_dcm.dcm.simulation.state_equations import STATES, Constants

_N_STATES = len(STATES)
_FLOW = STATES.index("flow")
_VOLUME = STATES.index("volume")
_DEOXY = STATES.index("deoxyhaemoglobin")
# The classical fourth-order method: each stage's weight, and how far ahead the next one looks.
_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
_AHEAD = (0.5, 0.5, 1.0, 0.0)


@compiled
def integrate(
    constants: Constants,
    flow_feedback: float,
    coupling: Floats,
    drive: Floats,
    pattern_of: Integers,
    lengths: Floats,
    n_steps: Integers,
) -> Floats:
    """Return volume and deoxyhaemoglobin less 1, at rest and after each segment.

    The result is (segments + 1, 2, cells), and NaN from when any inflow falls to 0.

    Parameters
    ----------
    constants
        Each field is (cells,), with a region's sets adjacent.
    flow_feedback
        γ, in s⁻², by which inflow damps the vasoactive signal.
    coupling, drive
        For each pattern of inputs, (targets, sources, sets) and (cells,), in Hz.
    pattern_of, lengths, n_steps
        For each segment: its pattern, its length in s, and the number of steps through it.
    """
    n_cells = drive.shape[1]
    states = np.zeros((_N_STATES, n_cells))
    probe = np.zeros_like(states)
    change = np.zeros_like(states)
    rates = np.zeros_like(states)
    received = np.zeros(n_cells)
    vessels = np.full((len(lengths) + 1, 2, n_cells), np.nan)
    vessels[0] = 0
    for segment, pattern in enumerate(pattern_of):
        step = lengths[segment] / n_steps[segment]
        for _ in range(n_steps[segment]):
            for stage in range(4):
                _gather(coupling[pattern], drive[pattern], probe[0], received)
                _neuronal_rates(constants, probe, received, rates)
                _coupling_rates(constants, flow_feedback, probe, rates)
                _balloon_rates(constants, probe, rates)
                _end_stage(stage, step, rates, states, change, probe)
            if _flow_has_stopped(states[_FLOW]):
                return vessels
        for cell in range(n_cells):
            vessels[segment + 1, 0, cell] = states[_VOLUME, cell]
            vessels[segment + 1, 1, cell] = states[_DEOXY, cell]
    return vessels


@inlined
def _gather(coupling: Floats, drive: Floats, activity: Floats, received: Floats) -> None:
    """Write what each cell receives, from the inputs and from all regions."""
    n_regions, _, n_sets = coupling.shape
    for cell in range(len(drive)):
        received[cell] = drive[cell]
    senders = activity.reshape(n_regions, n_sets)
    receivers = received.reshape(n_regions, n_sets)
    for target in range(n_regions):
        for source in range(n_regions):
            for one in range(n_sets):
                receivers[target, one] += coupling[target, source, one] * senders[source, one]


@inlined
def _of_cell(c: Constants, cell: int) -> Constants:
    return Constants(
        c.self_decay[cell],
        c.inhibition[cell],
        c.inhibitory_gain[cell],
        c.signal_decay[cell],
        c.signal_gain[cell],
        c.flow_decay[cell],
        c.transit_rate[cell],
        c.inflation_share[cell],
        c.deflation_share[cell],
        c.stiffness[cell],
        c.metabolic_slope[cell],
        c.extraction_odds[cell],
        c.extraction_rate[cell],
    )


# The rates take three loops, since one that touched every array would not vectorise.
@inlined
def _neuronal_rates(constants: Constants, states: Floats, received: Floats, rates: Floats) -> None:
    for cell in range(len(received)):
        rates[0, cell], rates[1, cell] = equations.neuronal_rates(
            _of_cell(constants, cell), states[0, cell], states[1, cell], received[cell]
        )


@inlined
def _coupling_rates(constants: Constants, feedback: float, states: Floats, rates: Floats) -> None:
    for cell in range(states.shape[1]):
        c = _of_cell(constants, cell)
        signal = states[2, cell]
        flow = states[_FLOW, cell]
        rates[2, cell] = equations.signal_rate(c, signal, states[0, cell] - feedback * flow)
        rates[_FLOW, cell] = equations.flow_rate(c, flow, signal)


@inlined
def _balloon_rates(constants: Constants, states: Floats, rates: Floats) -> None:
    for cell in range(states.shape[1]):
        c = _of_cell(constants, cell)
        flow = states[_FLOW, cell]
        volume = states[_VOLUME, cell]
        leaving = equations.outflow(c, flow, equations.passive_outflow(c, volume))
        balance = equations.deoxy_balance(c, states[_DEOXY, cell], flow, volume, leaving)
        rates[_VOLUME, cell] = equations.volume_rate(c, flow, leaving)
        rates[_DEOXY, cell] = c.transit_rate * balance


@inlined
def _end_stage(
    stage: int, step: float, rates: Floats, states: Floats, change: Floats, probe: Floats
) -> None:
    """Add a stage's rates to the step's change, and place the probe for the next stage."""
    weight = step * _WEIGHTS[stage]
    ahead = step * _AHEAD[stage]
    for row in range(_N_STATES):
        if stage < 3:
            for cell in range(states.shape[1]):
                change[row, cell] += weight * rates[row, cell]
                probe[row, cell] = states[row, cell] + ahead * rates[row, cell]
        else:
            for cell in range(states.shape[1]):
                states[row, cell] += change[row, cell] + weight * rates[row, cell]
                probe[row, cell] = states[row, cell]
                change[row, cell] = 0


@inlined
def _flow_has_stopped(flow: Floats) -> bool:
    count = 0
    for cell in range(len(flow)):
        count += not flow[cell] > -1
    return count > 0
