"""Euler steps of P-DCM on the CPU, for a block of regions at once, and their adjoint.

A block is one flat single-precision array with a row of ``LANES`` for each quantity. Fixed
offsets show the compiler that rows cannot overlap, so that it gives each region a vector lane.
"""

from typing import Any

import numpy as np

from bids_dcm.arrays import Floats
from bids_dcm.compiled import compiled, inlined
from bids_dcm.dcm.simulation import state_equations as equations
from bids_dcm.dcm.simulation.elementary import ONE, log1p, where
from bids_dcm.dcm.simulation.state_equations import Constants

LANES = 64  # enough independent vectors to hide the latency of one step
_LANE_GROUP = 32  # a block that is not full is padded to a multiple of this
_N_STATES = len(equations.STATES)
_N_CONSTANTS = len(Constants._fields)
_NAN = np.float32("nan")
_ZERO = np.float32(0)


@inlined
def _six(block: Floats, at: int) -> tuple[Any, Any, Any, Any, Any, Any]:
    """Read one lane of six consecutive rows, starting from the index ``at``."""
    return (
        block[at],
        block[at + LANES],
        block[at + 2 * LANES],
        block[at + 3 * LANES],
        block[at + 4 * LANES],
        block[at + 5 * LANES],
    )


@inlined
def _add_six(block: Floats, at: int, scale: Any, terms: tuple) -> None:
    """Add ``scale`` times each term to the six cells that :func:`_six` reads."""
    for row in range(6):
        block[at + row * LANES] += scale * terms[row]


@inlined
def _constants(block: Floats, lane: int) -> Constants:
    """Read the 13 constants of one region."""
    linear = _six(block, lane)
    balloon = _six(block, lane + 6 * LANES)
    extraction_rate = (block[lane + 12 * LANES],)
    return Constants(*(linear + balloon + extraction_rate))


@compiled
def advance(state: Floats, constants: Floats, drive: Floats, step: np.float32) -> None:
    """Take one step in place. A lane whose inflow reaches 0 becomes NaN."""
    for lane in range(len(drive)):
        c = _constants(constants, lane)
        excitatory, inhibitory, signal, flow, volume, deoxy = _six(state, lane)
        leaving = equations.outflow(c, flow, equations.passive_outflow(c, volume))
        neuronal = equations.neuronal_rates(c, excitatory, inhibitory, drive[lane])
        vascular = (
            equations.signal_rate(c, signal, excitatory),
            where(flow > -ONE, equations.flow_rate(c, flow, signal), _NAN),
            equations.volume_rate(c, flow, leaving),
            c.transit_rate * equations.deoxy_balance(c, deoxy, flow, volume, leaving),
        )
        _add_six(state, lane, step, neuronal + vascular)


@compiled
def _retreat(
    adjoint: Floats, state: Floats, constants: Floats, width: int, step: np.float32
) -> None:
    """Carry the gradient of a loss back over the step that starts from ``state``, in place.

    Rows 0-5 of ``adjoint`` hold the gradient by the states, and rows 6-18 that by the constants.
    ``d_x`` is the gradient by x. The terms are the chain rule through :func:`advance`.
    """
    for lane in range(width):
        c = _constants(constants, lane)
        excitatory, inhibitory, signal, flow, volume, deoxy = _six(state, lane)
        d_excitatory, d_inhibitory, d_signal, d_flow, d_volume, d_deoxy = _six(adjoint, lane)
        passive = equations.passive_outflow(c, volume)
        left = equations.unextracted(c, flow)
        leaving = equations.outflow(c, flow, passive)
        deflating = flow < passive
        share = where(deflating, c.deflation_share, c.inflation_share)
        balance = equations.deoxy_balance(c, deoxy, flow, volume, leaving)

        d_balance = c.transit_rate * d_deoxy
        per_volume = ONE / (volume + ONE)
        d_leaving = -c.transit_rate * d_volume - d_balance * (deoxy + ONE) * per_volume
        d_share = d_leaving * (flow - passive)
        d_power = d_leaving * (ONE - share) * (passive + ONE)  # by ln(1 + passive)
        # The washout is (1 + leaving)(1 + deoxy) / (1 + volume).
        d_washout = d_balance * (leaving + ONE) * per_volume
        # The slope of left × (1 + flow) by flow, and the gradient by flow through what is made.
        left_slope = left + (left + ONE) * c.extraction_rate / (flow + ONE)
        d_made = d_balance * (c.metabolic_slope - c.extraction_odds * left_slope)
        of_states = (
            d_signal - c.self_decay * d_excitatory + c.inhibitory_gain * d_inhibitory,
            -c.inhibition * d_excitatory - c.inhibitory_gain * d_inhibitory,
            c.signal_gain * d_flow - c.signal_decay * d_signal,
            c.transit_rate * d_volume - c.flow_decay * d_flow + share * d_leaving + d_made,
            (d_power * c.stiffness + d_washout * (deoxy + ONE)) * per_volume,
            -d_washout,
        )
        of_linear_constants = (
            -excitatory * d_excitatory,
            -inhibitory * d_excitatory,
            (excitatory - inhibitory) * d_inhibitory,
            -signal * d_signal,
            signal * d_flow,
            -flow * d_flow,
        )
        of_balloon_constants = (
            (flow - leaving) * d_volume + balance * d_deoxy,
            where(deflating, _ZERO, d_share),
            where(deflating, d_share, _ZERO),
            d_power * log1p(volume),
            d_balance * flow,
            -d_balance * left * (flow + ONE),
        )
        # The last row, after these three groups of six, is that of the extraction rate.
        _add_six(adjoint, lane, step, of_states)
        _add_six(adjoint, lane + 6 * LANES, step, of_linear_constants)
        _add_six(adjoint, lane + 12 * LANES, step, of_balloon_constants)
        adjoint[lane + 18 * LANES] -= step * d_balance * c.extraction_odds * (left + ONE) * flow


@compiled
def _copy(source: Floats, target: Floats) -> None:
    # Slice assignment checks for overlap and broadcasts, which takes longer than a step.
    for index in range(len(source)):
        target[index] = source[index]


@compiled
def _load(drive: Floats, sample: int, by_step: Floats) -> None:
    """Copy one sample of ``drive``, (regions, samples, steps), into ``by_step``, (steps, lanes)."""
    for tick in range(len(by_step)):
        for lane in range(len(drive)):
            by_step[tick, lane] = drive[lane, sample, tick]


@compiled
def forward(constants: Floats, drive: Floats, step: np.float32) -> Floats:
    """Integrate one block from rest, and return its states, (samples, 6 × LANES).

    ``drive`` is (regions, samples, steps a sample).
    """
    n_regions, n_samples, stride = drive.shape
    width = n_regions + -n_regions % _LANE_GROUP
    by_step = np.zeros((stride, width), np.float32)
    states = np.zeros((n_samples, _N_STATES * LANES), np.float32)
    for sample in range(n_samples - 1):
        state = states[sample + 1]
        _copy(states[sample], state)
        _load(drive, sample, by_step)
        for tick in range(stride):
            advance(state, constants, by_step[tick], step)
    return states


@compiled
def backward(
    constants: Floats, drive: Floats, step: np.float32, states: Floats, pull: Floats, out: Floats
) -> Floats:
    """Carry ``pull``, a gradient by ``states``, to the constants (returned) and drive (``out``).

    The steps between two samples are taken again, so that memory does not grow with their number.
    """
    n_regions, n_samples, stride = drive.shape
    width = n_regions + -n_regions % _LANE_GROUP
    by_step = np.zeros((stride, width), np.float32)
    trail = np.empty((stride, _N_STATES * LANES), np.float32)  # the states before each step
    adjoint = np.zeros((_N_STATES + _N_CONSTANTS) * LANES, np.float32)
    for sample in range(n_samples - 2, -1, -1):
        _load(drive, sample, by_step)
        _copy(states[sample], trail[0])
        for tick in range(stride - 1):
            _copy(trail[tick], trail[tick + 1])
            advance(trail[tick + 1], constants, by_step[tick], step)
        for index in range(_N_STATES * LANES):
            adjoint[index] += pull[sample + 1, index]
        for tick in range(stride - 1, -1, -1):
            # The drive enters the first state alone, so by_step now takes that state's adjoint.
            _copy(adjoint[:width], by_step[tick])
            _retreat(adjoint, trail[tick], constants, width, step)
        for lane in range(n_regions):
            for tick in range(stride):
                out[lane, sample, tick] = step * by_step[tick, lane]
    return adjoint[_N_STATES * LANES :]


@compiled
def forward_coupled(
    constants: Floats, drive: Floats, step: np.float32, network: tuple[Floats, ...]
) -> Floats:
    """Integrate all blocks together, and return their states, (blocks, samples, 6 × LANES).

    ``network`` holds the fields of :class:`Network` as arrays.
    """
    n_regions, n_samples, stride = drive.shape
    n_blocks = len(constants)
    connectivity, modulators, _, _ = network
    coupling = connectivity.copy()
    modulated = constants.copy()
    states = np.zeros((n_blocks, n_samples, _N_STATES * LANES), np.float32)
    state = states[:, 0].copy()
    total_drive = np.zeros((n_blocks, LANES), np.float32)
    excitatory = np.zeros_like(coupling[0])
    for index in range((n_samples - 1) * stride):
        sample, tick = divmod(index, stride)
        if modulators.shape[1] and (
            index == 0 or (modulators[index] != modulators[index - 1]).any()
        ):
            _modulate(network, modulators[index], constants, coupling, modulated)
        for region in range(n_regions):
            excitatory[region] = state[region // LANES, region % LANES]
        for region in range(n_regions):
            received = drive[region, sample, tick]
            for source in range(n_regions):
                received += coupling[region, source] * excitatory[source]
            total_drive[region // LANES, region % LANES] = received
        for block in range(n_blocks):
            advance(state[block], modulated[block], total_drive[block], step)
            if tick == stride - 1:
                _copy(state[block], states[block, sample + 1])
    return states


@compiled
def _modulate(
    network: tuple[Floats, ...],
    levels: Floats,
    constants: Floats,
    coupling: Floats,
    modulated: Floats,
) -> None:
    """Fill ``coupling`` and the ``modulated`` constants for the inputs' ``levels``, (inputs,)."""
    connectivity, _, coupling_change, local_change = network
    for region in range(len(coupling)):
        _copy(connectivity[region], coupling[region])
        for number, level in enumerate(levels):
            for source in range(len(coupling)):
                coupling[region, source] += level * coupling_change[number, region, source]
        for row in range(3):  # self_decay, inhibition and inhibitory_gain
            exponent = _ZERO
            for number, level in enumerate(levels):
                exponent += level * local_change[number, row, region]
            block = region // LANES
            at = row * LANES + region % LANES
            modulated[block, at] = constants[block, at] * np.exp(exponent)
