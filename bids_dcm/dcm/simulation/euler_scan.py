"""Euler steps of P-DCM as parallel scans over time, in PyTorch on any device.

The first four states are linear. Deoxyhaemoglobin is linear once inflow and volume are known,
and the whole course of the volume yields to a few Newton sweeps, each a linear scan.
"""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from bids_dcm.dcm.simulation import state_equations as equations
from bids_dcm.dcm.simulation.state_equations import Constants, Network

_NEWTON_SWEEPS = 7
_Product = Callable[[Tensor, Tensor], Tensor]


def integrate(c: Constants, drive: Tensor, step: float, network: Network | None = None) -> Tensor:
    """Integrate from rest under ``drive``, (regions, samples, steps a sample).

    Returns the states at the start of each sample, (samples, 6, regions).
    """
    excitatory, inhibitory = _neuronal(c, drive.flatten(1).T, step, network)
    signal = _linear(lambda state: equations.signal_rate(c, state, excitatory), excitatory, step)
    flow = _linear(lambda state: equations.flow_rate(c, state, signal), signal, step)
    flow = torch.where((flow <= -1).cumsum(0) > 0, torch.nan, flow)
    volume = _volume(c, flow, step)
    leaving = equations.outflow(c, flow, equations.passive_outflow(c, volume))
    deoxy = _linear(
        lambda state: c.transit_rate * equations.deoxy_balance(c, state, flow, volume, leaving),
        flow,
        step,
    )
    states = excitatory, inhibitory, signal, flow, volume, deoxy
    return torch.stack([state[:: drive.shape[2]] for state in states], dim=1)


def recurrence(decay: Tensor, added: Tensor, product: _Product = torch.mul) -> Tensor:
    """Solve x[t + 1] = decay[t] x[t] + added[t] from x[0] = 0, by halving the number of steps.

    Time is the first axis. A ``decay`` of length 1 is constant.
    """
    n_steps = len(added)
    if n_steps == 1:
        return torch.zeros_like(added)
    if n_steps % 2:
        added = torch.cat([added, added[-1:]])
        if len(decay) > 1:
            decay = torch.cat([decay, decay[-1:]])
    first = decay[::2]
    second = decay[1::2] if len(decay) > 1 else decay
    # Two steps in a row are one step of the same form, which gives x at the even times.
    pair_decay = product(second, first)
    pair_added = product(second, added[::2]) + added[1::2]
    even = recurrence(pair_decay, pair_added, product)
    odd = product(first, even) + added[::2]
    return torch.stack([even, odd], dim=1).flatten(0, 1)[:n_steps]


def _linear(rate: Callable[[Tensor], Tensor], like: Tensor, step: float) -> Tensor:
    """Integrate a state whose rate is an affine function of it."""
    at_rest = rate(torch.zeros_like(like))
    slope = rate(torch.ones_like(like)) - at_rest
    return recurrence(1 + step * slope, step * at_rest)


def _neuronal(c: Constants, drive: Tensor, step: float, network: Network | None) -> Tensor:
    """Return excitatory and inhibitory activity, (2, steps, regions)."""
    if network is not None and network.modulators.shape[1]:
        c = _modulated(c, network)
    # The rates are linear, so their values at unit states are the columns of their matrix.
    one = torch.ones_like(drive[:1])
    zero = torch.zeros_like(one)
    by_excitatory = torch.stack(equations.neuronal_rates(c, one, zero, drive=0), dim=-1)
    by_inhibitory = torch.stack(equations.neuronal_rates(c, zero, one, drive=0), dim=-1)
    system = torch.stack([by_excitatory, by_inhibitory], dim=-1)  # (steps or 1, regions, 2, 2)
    added = torch.stack([drive, torch.zeros_like(drive)], dim=-1)[..., None]
    if network is not None:
        system = _joined(system, network)
        added = added.flatten(1, 2)
    identity = torch.eye(system.shape[-1], dtype=drive.dtype, device=drive.device)
    product = partial(torch.einsum, "...ij,...jk->...ik")
    states = recurrence(identity + step * system, step * added, product)
    return states.reshape(*drive.shape, 2).movedim(-1, 0)


def _modulated(c: Constants, network: Network) -> Constants:
    """Scale the three neuronal constants by the modulators, which makes each (steps, regions)."""
    factors = torch.einsum("tm,mcr->ctr", network.modulators, network.local_change).exp()
    return c._replace(
        self_decay=c.self_decay * factors[0],
        inhibition=c.inhibition * factors[1],
        inhibitory_gain=c.inhibitory_gain * factors[2],
    )


def _joined(local: Tensor, network: Network) -> Tensor:
    """Join the regions' matrices, (steps or 1, regions, 2, 2), into that of the whole network.

    The result is (steps or 1, 2 × regions, 2 × regions), with a region's two states side by side.
    """
    coupling = network.connectivity
    if network.modulators.shape[1]:
        coupling = coupling + torch.einsum(
            "tm,mij->tij", network.modulators, network.coupling_change
        )
    system = torch.diag_embed(local.permute(0, 2, 3, 1))  # (steps or 1, 2, 2, targets, sources)
    system[:, 0, 0] += coupling  # from excitatory to excitatory states
    return system.permute(0, 3, 1, 4, 2).flatten(3).flatten(1, 2)


def _volume(c: Constants, flow: Tensor, step: float) -> Tensor:
    """Return the venous volume less 1, (steps, regions), by Newton sweeps from its steady state."""

    def rate(volume: Tensor) -> Tensor:
        leaving = equations.outflow(c, flow, equations.passive_outflow(c, volume))
        return equations.volume_rate(c, flow, leaving)

    def sweep(volume: Tensor) -> Tensor:
        with torch.enable_grad():
            point = volume.detach().requires_grad_()
            (slope,) = torch.autograd.grad(rate(point).sum(), point)
        return recurrence(1 + step * slope, step * (rate(volume) - slope * volume))

    # At the solution one more sweep has the exact gradient, so the earlier ones need none.
    with torch.no_grad():
        volume = torch.expm1(torch.log1p(flow) / c.stiffness)
        for _ in range(_NEWTON_SWEEPS):
            volume = sweep(volume)
    return sweep(volume)
