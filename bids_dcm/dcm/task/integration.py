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
_FAINT = 1e-15  # a departure from rest whose square is lost in rounding


@compiled
def integrate(
    constants: Floats,
    flow_feedback: float,
    linearised: bool,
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
        (fields of ``Constants``, cells), with a region's sets adjacent.
    flow_feedback
        γ, in s⁻², by which inflow damps the vasoactive signal.
    linearised
        Whether the balloon is linearised at rest. All else is linear in the states already.
    coupling, drive
        For each pattern of inputs, (targets, sources, sets) and (regions, sets), in Hz.
    pattern_of, lengths, n_steps
        For each segment: its pattern, its length in s, and the number of steps through it.
    """
    n_cells = constants.shape[1]
    states = np.zeros((_N_STATES, n_cells))
    probe = np.zeros_like(states)
    change = np.zeros_like(states)
    rates = np.zeros_like(states)
    received = np.zeros(n_cells)
    slopes = _balloon_slopes(constants)
    senders = probe[0].reshape(coupling.shape[2:])
    receivers = received.reshape(coupling.shape[2:])
    vessels = np.full((len(lengths) + 1, 2, n_cells), np.nan)
    vessels[0] = 0
    for segment, pattern in enumerate(pattern_of):
        step = lengths[segment] / n_steps[segment]
        coupling_now = coupling[pattern]
        drive_now = drive[pattern]
        for _ in range(n_steps[segment]):
            for stage in range(4):
                _gather(coupling_now, drive_now, senders, receivers)
                _neuronal_rates(constants, probe, received, rates)
                _coupling_rates(constants, flow_feedback, probe, rates)
                if linearised:
                    _linear_balloon_rates(slopes, probe, rates)
                else:
                    _balloon_rates(constants, probe, rates)
                _end_stage(stage, step, rates, states, change, probe)
            if not linearised and _flow_has_stopped(states[_FLOW]):
                return vessels
        for cell in range(n_cells):
            vessels[segment + 1, 0, cell] = states[_VOLUME, cell]
            vessels[segment + 1, 1, cell] = states[_DEOXY, cell]
    return vessels


@inlined
def _gather(coupling: Floats, drive: Floats, activity: Floats, received: Floats) -> None:
    """Write what each cell receives, from the inputs and from all regions."""
    n_regions, _, n_sets = coupling.shape
    for target in range(n_regions):
        for one in range(n_sets):
            received[target, one] = drive[target, one]
        for source in range(n_regions):
            for one in range(n_sets):
                received[target, one] += coupling[target, source, one] * activity[source, one]


@inlined
def _of_cell(rows: Floats, cell: int) -> Constants:
    return Constants(
        rows[0, cell],
        rows[1, cell],
        rows[2, cell],
        rows[3, cell],
        rows[4, cell],
        rows[5, cell],
        rows[6, cell],
        rows[7, cell],
        rows[8, cell],
        rows[9, cell],
        rows[10, cell],
        rows[11, cell],
        rows[12, cell],
    )


# The rates take several loops, since one that touched every array would not vectorise.
@inlined
def _neuronal_rates(constants: Floats, states: Floats, received: Floats, rates: Floats) -> None:
    for cell in range(len(received)):
        rates[0, cell], rates[1, cell] = equations.neuronal_rates(
            _of_cell(constants, cell), states[0, cell], states[1, cell], received[cell]
        )


@inlined
def _coupling_rates(constants: Floats, feedback: float, states: Floats, rates: Floats) -> None:
    for cell in range(states.shape[1]):
        c = _of_cell(constants, cell)
        signal = states[2, cell]
        flow = states[_FLOW, cell]
        rates[2, cell] = equations.signal_rate(c, signal, states[0, cell] - feedback * flow)
        rates[_FLOW, cell] = equations.flow_rate(c, flow, signal)


@inlined
def _balloon_rates(constants: Floats, states: Floats, rates: Floats) -> None:
    for cell in range(states.shape[1]):
        c = _of_cell(constants, cell)
        flow = states[_FLOW, cell]
        volume = states[_VOLUME, cell]
        leaving = equations.outflow(c, flow, equations.passive_outflow(c, volume))
        balance = equations.deoxy_balance(c, states[_DEOXY, cell], flow, volume, leaving)
        rates[_VOLUME, cell] = equations.volume_rate(c, flow, leaving)
        rates[_DEOXY, cell] = c.transit_rate * balance


@inlined
def _balloon_slopes(constants: Floats) -> Floats:
    """Return the balloon's Jacobian at rest, (states, rates, cells)."""
    n_cells = constants.shape[1]
    slopes = np.zeros((_N_STATES, _N_STATES, n_cells))
    for moved in (_FLOW, _VOLUME, _DEOXY):
        states = np.zeros((_N_STATES, n_cells))
        states[moved] = _FAINT
        _balloon_rates(constants, states, slopes[moved])
    return slopes / _FAINT


@inlined
def _linear_balloon_rates(slopes: Floats, states: Floats, rates: Floats) -> None:
    for row in (_VOLUME, _DEOXY):
        for cell in range(states.shape[1]):
            rates[row, cell] = (
                slopes[_FLOW, row, cell] * states[_FLOW, cell]
                + slopes[_VOLUME, row, cell] * states[_VOLUME, cell]
                + slopes[_DEOXY, row, cell] * states[_DEOXY, cell]
            )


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
