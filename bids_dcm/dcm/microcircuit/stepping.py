"""The matrix of SPM's integrator, which takes the flow at a sample to the step to the next."""

import math
from functools import cache

import numpy as np
import torch
from torch import Tensor

from bids_dcm.arrays import Floats

_MOST_NODES = 64


def step_matrix(plain: Tensor, delayed: Tensor, rates: Tensor, dt: float) -> Tensor:
    """Return (exp(K dt) − I) J⁻¹, (sets, bins, 2n, 2n), or NaN if K is.

    J is ``plain``, K ``delayed``, and ``rates`` (sets, bins, n) are 1 / τ. Set 0 is computed in
    full, and the others, which are slight perturbations of it, to first order.
    """
    # matrix_exp never returns from a NaN, which marks a circuit that has no solution.
    if not delayed[0].isfinite().all():
        return torch.full_like(delayed, torch.nan)
    # Rates are far larger than voltages; evening them out saves matrix_exp most of its squarings.
    scales = torch.cat([torch.ones_like(rates[0]), rates[0]], -1)
    balance = scales[..., None, :] / scales[..., None]
    exponent = dt * delayed[0] * balance
    inverse = torch.linalg.inv_ex(plain[0]).inverse
    step = (torch.linalg.matrix_exp(exponent) / balance) @ inverse - inverse
    if len(delayed) == 1:
        return step[None]

    # exp(K dt) changes by dt ∫ exp((1 − s) K dt) dK exp(s K dt) ds, over s from 0 to 1. Only the
    # lower rows of K and J change. One bin and node at a time stays in the processor's cache.
    size = rates.shape[-1]
    nodes, weights = (rates.new_tensor(part) for part in _quadrature(_count_nodes(exponent)))
    growth = torch.linalg.matrix_exp(nodes[:, None, None, None] * exponent) / balance
    before = dt * weights[:, None, None, None] * growth.flip(0)[..., size:]
    changes = []
    for k, own_step in enumerate(step):
        delayed_change = _lower_changes(delayed[:, k])
        change = -own_step[:, size:] @ _lower_changes(plain[:, k])
        for left, right in zip(before[:, k], growth[:, k], strict=True):
            change.view(2 * size, -1).addmm_(
                left, (delayed_change.view(-1, 2 * size) @ right).view(size, -1)
            )
        by_set = (change.view(-1, 2 * size) @ inverse[k]).view(2 * size, -1, 2 * size)
        changes.append(by_set.transpose(0, 1))
    return torch.stack(changes, 1).add_(step)


def _lower_changes(matrices: Tensor) -> Tensor:
    """Return the lower rows of (sets, 2n, 2n) less set 0's, side by side: (n, sets × 2n)."""
    lower = matrices[:, matrices.shape[-1] // 2 :]
    return (lower - lower[0]).transpose(0, 1).flatten(1)


def _count_nodes(exponent: Tensor) -> int:
    """Return enough nodes for six digits, from an upper bound on the exponent's eigenvalues."""
    radius = float(torch.linalg.matrix_norm(exponent.matrix_power(8)).max()) ** (1 / 8)
    return 3 + math.ceil(min(0.75 * radius, _MOST_NODES))


@cache
def _quadrature(count: int) -> tuple[Floats, Floats]:
    """Return Gauss and Legendre's nodes and weights on (0, 1); node s mirrors node 1 − s."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
