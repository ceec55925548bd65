"""The canonical microcircuit: four populations in each source (Medrano et al. 2024).

Parameters have SPM's letters and the leading axes (sets, bins); :mod:`.circuit` says what each
is. Entry [i, j] is the effect of source j on source i, and there are n sources. Time is in s.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from bids_dcm.arrays import Floats
from bids_dcm.compiled import compiled, inlined
from bids_dcm.dcm.microcircuit.delays import DelaySolver, jacobian
from bids_dcm.dcm.microcircuit.stepping import step_matrix

Parameters = Mapping[str, Tensor]
STELLATE, SUPERFICIAL, INHIBITORY, DEEP = range(4)
_TIME_CONSTANTS = (0.002, 0.002, 0.016, 0.028)  # s, of each population
_DELAY_BETWEEN = 0.008  # s, between sources
_DELAY_WITHIN = 0.001
_WEAKEST_CONNECTION = math.exp(-8)  # Hz; anything less counts as absent


class _Synapse(NamedTuple):
    """A connection between populations, at its prior mean."""

    target: int
    source: int
    rate: int  # Hz, negative if it inhibits
    gain: int | None = None  # the column of G that scales it


_INTRINSIC = (
    _Synapse(target=STELLATE, source=STELLATE, rate=-800),
    _Synapse(target=STELLATE, source=SUPERFICIAL, rate=-800, gain=1),
    _Synapse(target=STELLATE, source=INHIBITORY, rate=-1600, gain=2),
    _Synapse(target=SUPERFICIAL, source=STELLATE, rate=800),
    _Synapse(target=SUPERFICIAL, source=SUPERFICIAL, rate=-800, gain=0),
    _Synapse(target=INHIBITORY, source=STELLATE, rate=800),
    _Synapse(target=INHIBITORY, source=DEEP, rate=400),
    _Synapse(target=INHIBITORY, source=INHIBITORY, rate=-800, gain=3),
    _Synapse(target=DEEP, source=DEEP, rate=-200),
    _Synapse(target=DEEP, source=INHIBITORY, rate=-400),
)
# The two targets of a forward connection, then those of a backward one: the first axis of A.
_EXTRINSIC = (
    _Synapse(target=STELLATE, source=SUPERFICIAL, rate=200),
    _Synapse(target=DEEP, source=SUPERFICIAL, rate=100),
    _Synapse(target=SUPERFICIAL, source=DEEP, rate=-200),
    _Synapse(target=INHIBITORY, source=DEEP, rate=-100),
)

_SAFE_OVERSHOOT = 0.6  # of a voltage, that one step of lateral inhibition undoes
_OVERSHOOT_SCALE = 0.6


class Dynamics(NamedTuple):
    """States are all voltages, by population and then source, and then all their rates."""

    weights: Tensor  # (..., 4n, 4n): from firing to synaptic drive
    rates: Tensor  # (..., 4n): 1 / τ
    slope: Tensor  # (..., 1): ρ
    plain: Tensor  # (..., 8n, 8n): the Jacobian at rest
    delayed: Tensor  # the same, with delays


def dynamics(p: Parameters, solver: DelaySolver) -> Dynamics:
    """Assemble the circuit, and linearise it at rest."""
    weights = _weights(p)
    n = p["b"].shape[-1]
    time_constants = weights.new_tensor(_TIME_CONSTANTS) * p["T"].exp()
    rates = (1 / time_constants).repeat_interleave(n, -1)
    slope = 2 / 3 * p["S"].exp()[..., None]
    # At rest the firing curve rises by ρ / 4.
    coupling = rates[..., None] * (weights * slope[..., None] / 4 - torch.diag_embed(rates))
    damping = 2 * rates
    prior_lags = _DELAY_BETWEEN - (_DELAY_BETWEEN - _DELAY_WITHIN) * torch.eye(n).to(weights)
    lags = (prior_lags * p["D"][:, :1].exp()).repeat(1, 1, 4, 4)
    return Dynamics(
        weights,
        rates,
        slope,
        plain=jacobian(coupling, damping),
        delayed=solver(coupling, damping, lags),
    )


def _weights(p: Parameters) -> Tensor:
    """Return every synapse's signed strength in Hz, (sets, bins, 4n, 4n).

    ``b`` is the bin's change: to all of A, and on its diagonal to superficial self-inhibition.
    """
    change = p["b"]
    n_sets, n_bins, n, _ = change.shape
    self_change = change.diagonal(dim1=-2, dim2=-1)[..., None]
    gains = (p["G"] + torch.nn.functional.pad(self_change, (0, 3))).exp()
    weights = change.new_zeros(n_sets, n_bins, 4, n, 4, n)
    for synapse in _INTRINSIC:
        unscaled = synapse.gain is None
        scale = torch.ones_like(gains[..., 0]) if unscaled else gains[..., synapse.gain]
        weights[..., synapse.target, :, synapse.source, :] += torch.diag_embed(synapse.rate * scale)
    if n > 1:
        for kind, synapse in enumerate(_EXTRINSIC):
            strength = abs(synapse.rate) * (p["A"][..., kind, :, :] + change).exp()
            present = strength > _WEAKEST_CONNECTION
            # As in SPM, a connection of one kind in both directions has a fifth of the strength.
            strength = torch.where(present & present.mT, strength / 5, strength)
            sign = math.copysign(1, synapse.rate)
            weights[..., synapse.target, :, synapse.source, :] += sign * strength
    return weights.flatten(-2).flatten(2, 3)


def _states_of(population: int, n: int) -> slice:
    """Return where a population's n sources lie among the voltages, or among the rates."""
    return slice(population * n, (population + 1) * n)


def evoked_states(
    p: Parameters, dt: float, n_samples: int, onset: float, width: float, solver: DelaySolver
) -> Tensor:
    """Return the voltages, (sets, bins, samples, 4n), under a bump of input; the first is at dt.

    Each sample is one step with the matrix frozen at rest, as in SPM, so results depend on dt.
    """
    circuit = dynamics(p, solver)
    times = dt * torch.arange(1, n_samples + 1).to(circuit.plain)
    step = step_matrix(circuit.plain, circuit.delayed, circuit.rates, dt)
    lateral = -32 * (p["M"] + p["n"])
    drive = _drive(p, times, onset, width)
    tensors = (circuit.weights, circuit.rates, circuit.slope, lateral, drive, step)
    # The samples follow one another, so a GPU would gain nothing here.
    arrays = [tensor.flatten(0, 1).contiguous().cpu().numpy() for tensor in tensors]
    voltages = torch.as_tensor(_integrate(*arrays), device=step.device)
    voltages = voltages.unflatten(0, step.shape[:2])
    solver.add_strain(_overshoot(circuit, step, lateral, voltages))
    return voltages


def _overshoot(circuit: Dynamics, step: Tensor, lateral: Tensor, voltages: Tensor) -> Tensor:
    """Return the strain, (sets, bins), of lateral control that the integrator cannot follow.

    Its matrix knows only the self-inhibition at rest. If one step of the added inhibition undoes
    more than the whole voltage, errors grow severalfold with every sample, and rounding decides
    where a fit ends.
    """
    n = lateral.shape[-1]
    cells = _states_of(SUPERFICIAL, n)
    firing = torch.sigmoid(circuit.slope[..., None] * voltages[..., _states_of(DEEP, n)]) - 0.5
    extra_gain = torch.expm1(firing @ lateral.mT)  # (sets, bins, samples, sources)
    at_rest = -circuit.weights.diagonal(0, -2, -1) * circuit.rates * circuit.slope / 4
    undone = (step.diagonal(4 * n, -2, -1) * at_rest)[..., None, cells] * extra_gain
    unsafe = (undone - _SAFE_OVERSHOOT).clamp(min=0) / _OVERSHOOT_SCALE
    return torch.linalg.vector_norm(unsafe + unsafe**2, dim=(-2, -1))


@compiled
def _integrate(
    weights: Floats, rates: Floats, slope: Floats, lateral: Floats, drive: Floats, step: Floats
) -> Floats:
    """Return the voltages, (circuits, samples, 4n), of circuits that start at rest."""
    n_circuits, n, n_samples = drive.shape
    size = 4 * n
    voltages = np.empty((n_circuits, n_samples, size))
    firing = np.empty(size)
    synaptic = np.empty(size)
    flow = np.empty(2 * size)
    for c in range(n_circuits):
        state = np.zeros(2 * size)
        for sample in range(n_samples):
            for i in range(size):
                firing[i] = 1 / (1 + math.exp(-slope[c, 0] * state[i])) - 0.5
            for i in range(size):
                synaptic[i] = _dot(weights[c, i], firing)
            for source in range(n):
                synaptic[STELLATE * n + source] += drive[c, source, sample]
                # The deep cells of other sources scale the superficial self-inhibition.
                extra_gain = math.expm1(_dot(lateral[c, source], firing[DEEP * n :]))
                i = SUPERFICIAL * n + source
                synaptic[i] += weights[c, i, i] * firing[i] * extra_gain
            for i in range(size):
                rate = state[size + i]
                flow[i] = rate
                flow[size + i] = rates[c, i] * (synaptic[i] - 2 * rate - rates[c, i] * state[i])
            for i in range(2 * size):
                state[i] += _dot(step[c, i], flow)
            for i in range(size):
                voltages[c, sample, i] = state[i]
    return voltages


@inlined
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


def _drive(p: Parameters, times: Tensor, onset: float, width: float) -> Tensor:
    """Return the Gaussian bump that reaches each source, (sets, bins, n, samples)."""
    shift = 0.128 * p["R"][..., :1]  # s
    spread = width * p["R"][..., 1:].exp()
    bumps = 32 * torch.exp(-0.5 * ((times - onset - shift) / spread) ** 2)
    return 32 * p["C"].exp() @ bumps


def spectral_states(p: Parameters, frequencies: Tensor, solver: DelaySolver) -> Tensor:
    """Return the transfer from each source's fluctuation, (sets, bins, frequencies, n, 4n).

    As in SPM, exp(Re λ) is taken from each eigenvalue, which makes every mode stable.
    """
    circuit = dynamics(p, solver)
    n = p["b"].shape[-1]
    stellate = _states_of(STELLATE, n)
    # Fluctuations accelerate the stellate cells: (..., 8n, n), then delayed as the flow is.
    onto_rates = torch.eye(8 * n).to(circuit.plain)[:, 4 * n :]
    entry = onto_rates[:, stellate] * 512 * circuit.rates[..., None, stellate]
    entry = circuit.delayed @ torch.linalg.solve_ex(circuit.plain, entry).result

    eigenvalues, modes = torch.linalg.eig(circuit.delayed.nan_to_num(0, 0, 0))
    poles = eigenvalues - eigenvalues.real.exp()
    gains = 1 / (2j * math.pi * frequencies[:, None] - poles[..., None, :])  # (frequencies, modes)
    into_modes = torch.linalg.solve_ex(modes, entry.to(modes)).result  # (modes, n)
    onto_voltages = modes[..., : 4 * n, :].mT  # (modes, 4n)
    residues = into_modes[..., None] * onto_voltages[..., None, :]
    return (gains @ residues.flatten(-2)).unflatten(-1, (n, 4 * n))


def observe(voltages: Tensor, p: Parameters, gains: Tensor) -> Tensor:
    """Turn voltages, (sets, bins, ..., 4n), into the signals of (sets, bins, ..., channels).

    J weighs the populations, and ``gains``, (sets, channels, n), the sources.
    """
    by_population = p["J"][:, 0, :, None, None] * gains.mT[:, None]  # (sets, 4, n, channels)
    observation = by_population.flatten(1, 2).to(voltages)
    return (voltages.flatten(1, -2) @ observation).unflatten(1, voltages.shape[1:-1])


def cross_spectra(transfer: Tensor, p: Parameters, frequencies: Tensor) -> Tensor:
    """Return E[yᵢ conj(yⱼ)] with all the noises, (sets, bins, frequencies, channels, channels).

    ``transfer`` is (sets, bins, frequencies, sources, channels).
    """
    count = len(frequencies)
    index = torch.arange(count).to(frequencies)
    orders = torch.arange(1, 5).to(frequencies)
    cosines = (2 / count) ** 0.5 * torch.cos(math.pi * orders * (index[:, None] + 0.5) / count)
    neuronal = _power_law(p["a"], frequencies, log_scale=0) * torch.exp(cosines @ p["d"])
    signal = torch.einsum("...si,...sj->...ij", transfer * neuronal[..., None], transfer.conj())

    # Channels may differ in their noise's amplitude, and all have the first one's exponent.
    amplitudes = p["c"][..., 0, :]
    exponents = p["c"][..., 1, :1].expand_as(amplitudes)
    specific = _power_law(torch.stack([amplitudes, exponents], -2), frequencies, log_scale=-2)
    common = _power_law(p["common"][..., None], frequencies, log_scale=-2)
    each_channel = torch.eye(transfer.shape[-1]).to(frequencies)
    noise = common[..., None] + specific[..., None] * each_channel

    log_gain, tilt = p["f"].split(1, -1)
    filter_gain = torch.exp(log_gain + tilt * (index + 1) / count)
    return filter_gain[..., None, None] * (signal + noise)


def _power_law(logs: Tensor, frequencies: Tensor, log_scale: float) -> Tensor:
    """Return α f^−β, (..., frequencies, series), from the logs of α and β, (..., 2, series)."""
    log_amplitude, log_exponent = logs.split(1, -2)
    return torch.exp(log_amplitude + log_scale - log_exponent.exp() * frequencies.log()[:, None])
