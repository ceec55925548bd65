"""The canonical microcircuit: four populations in each source (Medrano et al. 2024).

Parameters have SPM's letters and the leading axes (sets, bins); :mod:`.circuit` says what each
is. Entry [i, j] is the effect of source j on source i. Time is in s.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor

from bids_dcm.dcm.microcircuit import delays

Parameters = Mapping[str, Tensor]
STELLATE, SUPERFICIAL, INHIBITORY, DEEP = range(4)
_TIME_CONSTANTS = (0.002, 0.002, 0.016, 0.028)
# Target, source, rate, and the column of G that scales it.
_INTRINSIC = (
    (STELLATE, STELLATE, -800, None),
    (STELLATE, SUPERFICIAL, -800, 1),
    (STELLATE, INHIBITORY, -1600, 2),
    (SUPERFICIAL, STELLATE, 800, None),
    (SUPERFICIAL, SUPERFICIAL, -800, 0),
    (INHIBITORY, STELLATE, 800, None),
    (INHIBITORY, DEEP, 400, None),
    (INHIBITORY, INHIBITORY, -800, 3),
    (DEEP, DEEP, -200, None),
    (DEEP, INHIBITORY, -400, None),
)
# The two targets of a forward connection, then those of a backward one.
_EXTRINSIC = (
    (STELLATE, SUPERFICIAL, 200),
    (DEEP, SUPERFICIAL, 100),
    (SUPERFICIAL, DEEP, -200),
    (INHIBITORY, DEEP, -100),
)


class Dynamics(NamedTuple):
    """States are all voltages, by population and then source, and then all their rates."""

    weights: Tensor  # (..., 4n, 4n): from firing to synaptic drive
    rates: Tensor  # (..., 4n): 1 / τ
    slope: Tensor  # (..., 1): ρ
    plain: Tensor  # (..., 8n, 8n): the Jacobian at rest
    delayed: Tensor  # the same, with delays


def dynamics(p: Parameters) -> Dynamics:
    """Assemble the circuit. ``b`` is the bin's change: to all of A, and on its diagonal to G₀."""
    change, n = p["b"], p["b"].shape[-1]
    gains = (
        p["G"] + torch.nn.functional.pad(change.diagonal(dim1=-2, dim2=-1)[..., None], (0, 3))
    ).exp()
    weights = change.new_zeros(*change.shape[:2], 4, n, 4, n)
    for target, source, rate, column in _INTRINSIC:
        scale = torch.ones_like(gains[..., 0]) if column is None else gains[..., column]
        weights[..., target, :, source, :] += torch.diag_embed(rate * scale)
    for kind, (target, source, rate) in enumerate(_EXTRINSIC if n > 1 else ()):
        strength = abs(rate) * (p["A"][..., kind, :, :] + change).exp()
        reciprocal = (strength > math.exp(-8)) & (strength.mT > math.exp(-8))
        weights[..., target, :, source, :] += (
            math.copysign(1, rate) * strength / (1 + 4 * reciprocal)
        )
    weights = weights.flatten(-2).flatten(2, 3)
    rates = (1 / (change.new_tensor(_TIME_CONSTANTS) * p["T"].exp())).repeat_interleave(n, -1)
    slope = 2 / 3 * p["S"].exp()[..., None]
    coupling = rates[..., None] * (weights * slope[..., None] / 4 - torch.diag_embed(rates))
    lags = ((0.008 - 0.007 * torch.eye(n).to(change)) * p["D"][:, :1].exp()).repeat(1, 1, 4, 4)
    plain = delays.jacobian(coupling, 2 * rates)
    return Dynamics(weights, rates, slope, plain, delays.delayed_system(coupling, 2 * rates, lags))


def evoked_states(p: Parameters, dt: float, n_samples: int, onset: float, width: float) -> Tensor:
    """Return the voltages, (sets, bins, samples, 4n), under a bump of input; the first is at dt.

    Each sample is one step with the matrix frozen at rest, as in SPM, so results depend on dt.
    """
    weights, rates, slope, plain, delayed = dynamics(p)
    n, identity = p["b"].shape[-1], torch.eye(plain.shape[-1]).to(plain)
    # matrix_exp never returns from a NaN, which marks a circuit that has no solution.
    lost = ~delayed.isfinite().all(-1, keepdim=True)
    # Rates are far larger than voltages; evening them out saves matrix_exp most of its squarings.
    scales = torch.cat([torch.ones_like(rates), rates], -1)
    balance = scales[..., None, :] / scales[..., None]
    growth = torch.linalg.matrix_exp(dt * delayed.nan_to_num(0, 0, 0) * balance) / balance
    step = torch.linalg.solve_ex(plain, growth - identity, left=False).result
    step = torch.where(lost, torch.nan, step).mT.contiguous()
    time = dt * torch.arange(1, n_samples + 1).to(plain)
    bumps = 32 * torch.exp(
        -0.5 * ((time - onset - 0.128 * p["R"][..., :1]) / (width * p["R"][..., 1:].exp())) ** 2
    )
    drive, modulation = 32 * p["C"].exp() @ bumps, -32 * (p["M"] + p["n"])
    own, weights = weights.diagonal(dim1=-2, dim2=-1)[..., n : 2 * n], weights.mT.contiguous()
    state, voltages = torch.zeros_like(plain[..., 0]), []
    for sample in range(n_samples):
        voltage, rate = state.chunk(2, -1)
        firing = torch.sigmoid(slope * voltage) - 0.5
        synaptic = (firing[..., None, :] @ weights)[..., 0, :]
        synaptic[..., :n] += drive[..., sample]
        synaptic[..., n : 2 * n] += (
            own
            * firing[..., n : 2 * n]
            * torch.expm1((modulation * firing[..., None, 3 * n :]).sum(-1))
        )
        flow = torch.cat([rate, rates * (synaptic - 2 * rate - rates * voltage)], -1)
        state = state + (flow[..., None, :] @ step)[..., 0, :]
        voltages.append(state[..., : 4 * n])
    return torch.stack(voltages, 2)


def spectral_states(p: Parameters, frequencies: Tensor) -> Tensor:
    """Return the transfer from each source's fluctuation, (sets, bins, frequencies, n, 4n).

    As in SPM, exp(Re λ) is taken from each eigenvalue, which makes every mode stable.
    """
    _, rates, _, plain, delayed = dynamics(p)
    n = p["b"].shape[-1]
    entry = torch.eye(8 * n).to(plain)[:, 4 * n : 5 * n] * 512 * rates[..., None, :n]
    entry = delayed @ torch.linalg.solve_ex(plain, entry).result
    values, vectors = torch.linalg.eig(delayed.nan_to_num(0, 0, 0))
    modes = torch.linalg.solve_ex(vectors, entry.to(vectors)).result
    gains = 1 / (2j * math.pi * frequencies[:, None] - (values - values.real.exp())[..., None, :])
    shapes = modes[..., None] * vectors[..., : 4 * n, :].mT[..., None, :]
    return (gains @ shapes.flatten(-2)).unflatten(-1, (n, 4 * n))


def observe(voltages: Tensor, p: Parameters, gains: Tensor) -> Tensor:
    """From (sets, bins, ..., 4n) to channels, by weights J and ``gains``, (sets, channels, n)."""
    observation = (p["J"][:, 0, :, None, None] * gains.mT[:, None]).flatten(1, 2).to(voltages)
    return (voltages.flatten(1, -2) @ observation).unflatten(1, voltages.shape[1:-1])


def cross_spectra(transfer: Tensor, p: Parameters, frequencies: Tensor) -> Tensor:
    """From (sets, bins, frequencies, sources, channels) to E[yᵢ conj(yⱼ)], with all the noises."""
    count, log_frequency = len(frequencies), frequencies.log()[:, None]

    def power_law(rows: Tensor, offset: float) -> Tensor:
        return torch.exp(rows[..., :1, :] + offset - rows[..., 1:, :].exp() * log_frequency)

    index = torch.arange(count).to(frequencies)[:, None]
    cosines = (2 / count) ** 0.5 * torch.cos(
        math.pi * torch.arange(1, 5).to(index) * (index + 0.5) / count
    )
    neuronal = power_law(p["a"], 0) * torch.exp(cosines @ p["d"])
    specific = power_law(
        torch.stack([p["c"][..., 0, :], p["c"][..., 1, :1].expand_as(p["c"][..., 0, :])], -2), -2
    )
    noise = power_law(p["common"][..., None], -2)[..., None] + specific[..., None] * torch.eye(
        transfer.shape[-1]
    ).to(index)
    signal = torch.einsum("...si,...sj->...ij", transfer * neuronal[..., None], transfer.conj())
    return torch.exp(p["f"][..., :1] + p["f"][..., 1:] * (index[:, 0] + 1) / count)[
        ..., None, None
    ] * (signal + noise)
