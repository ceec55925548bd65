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
        decay = torch.cat([decay, decay[-1:]]) if len(decay) > 1 else decay
    first, second = (decay[::2], decay[1::2]) if len(decay) > 1 else (decay, decay)
    even = recurrence(product(second, first), product(second, added[::2]) + added[1::2], product)
    odd = product(first, even) + added[::2]
    return torch.stack([even, odd], dim=1).flatten(0, 1)[:n_steps]


def _linear(rate: Callable[[Tensor], Tensor], like: Tensor, step: float) -> Tensor:
    """Integrate a state whose rate is an affine function of it."""
    at_rest = rate(torch.zeros_like(like))
    return recurrence(1 + step * (rate(torch.ones_like(like)) - at_rest), step * at_rest)


def _neuronal(c: Constants, drive: Tensor, step: float, network: Network | None) -> Tensor:
    """Return excitatory and inhibitory activity, (2, steps, regions)."""
    if network is not None and network.modulators.shape[1]:
        factors = torch.einsum("tm,mcr->ctr", network.modulators, network.local_change).exp()
        c = Constants._make([*(torch.stack(c[:3])[:, None] * factors), *c[3:]])
    one = torch.ones_like(drive[:1])
    columns = [equations.neuronal_rates(c, *unit, 0) for unit in ((one, 0 * one), (0 * one, one))]
    system = torch.stack([torch.stack(column, dim=-1) for column in columns], dim=-1)
    added = torch.stack([drive, torch.zeros_like(drive)], dim=-1)[..., None]
    if network is not None:
        system, added = _joined(system, network), added.flatten(1, 2)
    identity = torch.eye(system.shape[-1], dtype=drive.dtype, device=drive.device)
    product = partial(torch.einsum, "...ij,...jk->...ik")
    states = recurrence(identity + step * system, step * added, product)
    return states.reshape(*drive.shape, 2).movedim(-1, 0)


def _joined(local: Tensor, network: Network) -> Tensor:
    """From (steps or 1, regions, 2, 2) to the matrix of the whole network at each step."""
    coupling = network.connectivity
    if network.modulators.shape[1]:
        coupling = coupling + torch.einsum(
            "tm,mij->tij", network.modulators, network.coupling_change
        )
    system = torch.diag_embed(local.permute(0, 2, 3, 1))
    system[:, 0, 0] += coupling
    return system.permute(0, 3, 1, 4, 2).flatten(3).flatten(1, 2)


def _volume(c: Constants, flow: Tensor, step: float) -> Tensor:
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
