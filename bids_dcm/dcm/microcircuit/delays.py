"""Conduction delays as a constant matrix: the K for which dx/dt = K x solves the delay equation.

The states are voltages v and their rates z, with dv/dt = z and dz/dt = −damping z + coupling v,
where each entry of the coupling has its own delay Δ. So K's lower rows solve

    Z = [0, −damping] + Σₖ ((−Δ)ᵏ ∘ coupling) / k! × (the upper rows of Kᵏ).
"""

from typing import NamedTuple

import torch
from torch import Tensor

_TERMS = 48  # of the sum over k, from 0
_DAMPED_ROUNDS = 24
_MOST_ROUNDS = 40
# Misfits: the largest error in Z, over Z's largest entry.
_DIVERGED = 1e3
_NEAR = 1e-5  # from here Newton's method takes over
_ACCEPTABLE = 1e-9
_EXACT = 1e-12


class _Solution(NamedTuple):
    """The solved equation of one set of parameters."""

    lower: Tensor  # Z, (bins, n, 2n)
    powers: Tensor  # of K in units of the longest delay, (bins, terms, 2n, 2n)
    factors: tuple[Tensor, Tensor]  # LU, of Newton's matrix


def jacobian(coupling: Tensor, damping: Tensor) -> Tensor:
    """Return the system without delays, (..., 2n, 2n), from (..., n, n) and (..., n)."""
    return _system(torch.cat([coupling, torch.diag_embed(-damping)], -1))


def delayed_system(coupling: Tensor, damping: Tensor, delays: Tensor) -> Tensor:
    """Return K, (sets, bins, 2n, 2n), or NaN where there is none near the first-order one.

    ``coupling`` is (sets, bins, n, n), ``damping`` (sets, bins, n) and ``delays`` (sets, 1, n, n),
    in s. Set 0 is solved in full. The others must be slight perturbations of it, as for finite
    differences, and are solved to first order.
    """
    plain = jacobian(coupling, damping)
    size = coupling.shape[-1]
    unit = delays.max()  # in units of the longest delay, nothing overflows
    orders = torch.arange(1, _TERMS, device=delays.device)[:, None, None]
    series = (-delays[0, 0] / unit / orders).cumprod(0)  # (−Δ)ᵏ / k!, (terms − 1, n, n)
    weighted = (coupling[0, :, None] * series).transpose(1, 2).flatten(2)  # terms side by side
    start = _first_order(plain[0], coupling[0], delays[0])
    solution = _solve(start, undelayed=plain[0, :, size:], weighted=weighted, unit=unit)
    if solution is None:
        return plain * torch.nan

    # To first order a set differs by its coupling, and by that times its change in log delay.
    # The axes are the set p, bin k, term t and kind of change x; a, b and c are states.
    changes = torch.stack([coupling - coupling[0], coupling[0] * (delays / delays[0] - 1)], -2)
    series_by_change = torch.stack([series, series * orders])
    slopes = torch.einsum("xtac,ktcb->kaxcb", series_by_change, solution.powers[:, 1:, :size])
    errors = (plain - plain[0])[:, :, size:] + torch.einsum("pkaxc,kaxcb->pkab", changes, slopes)
    steps = torch.linalg.lu_solve(*solution.factors, errors.flatten(2).permute(1, 2, 0))
    return _system(solution.lower + steps.permute(2, 0, 1).unflatten(2, (size, -1)))


def _first_order(plain: Tensor, coupling: Tensor, delays: Tensor) -> Tensor:
    """Return Z, (bins, n, 2n), with the sum cut off after k = 1."""
    size = coupling.shape[-1]
    lagged = _system(torch.cat([delays * coupling, 0 * coupling], -1)).tril()
    identity = torch.eye(2 * size).to(plain)
    return torch.linalg.solve_ex(identity + lagged, plain).result[:, size:]


def _solve(lower: Tensor, *, undelayed: Tensor, weighted: Tensor, unit: Tensor) -> _Solution | None:
    """Refine Z by damped iteration and then Newton's method; return None if that fails.

    ``undelayed`` is Z without delays, and ``weighted``, (bins, n, (terms − 1) × n), holds the
    factors (−Δ)ᵏ ∘ coupling / k! from k = 1.
    """
    size = lower.shape[-2]
    factors = None
    last_misfit = torch.inf
    for number in range(_MOST_ROUNDS):
        powers = _powers(unit * _system(lower))
        error = undelayed + weighted @ powers[:, 1:, :size].flatten(1, 2) - lower
        misfit = float(error.abs().max() / lower.abs().max())
        if not misfit < _DIVERGED or (factors is not None and misfit < _EXACT):
            break
        if number < _DAMPED_ROUNDS and misfit > _NEAR:
            lower = lower + error / 4
            continue
        # Newton's matrix is costly, so it is kept while each round gains two digits.
        if factors is None or misfit > last_misfit / 100:
            lu, pivots, _ = torch.linalg.lu_factor_ex(_newton_matrix(weighted, powers, unit))
            factors = (lu, pivots)
        step = torch.linalg.lu_solve(*factors, error.flatten(1)[..., None])
        lower = lower + step.view_as(lower)
        last_misfit = misfit
    if factors is None or not misfit < _ACCEPTABLE:
        return None
    return _Solution(lower, powers, factors)


def _system(lower: Tensor) -> Tensor:
    """Put the rows of dv/dt = z, which are [0, I], above (..., n, 2n)."""
    upper = torch.eye(lower.shape[-1]).to(lower)[lower.shape[-2] :]
    return torch.cat([upper.expand_as(lower), lower], -2)


def _powers(matrix: Tensor) -> Tensor:
    """Return the powers from 0, (bins, terms, 2n, 2n), doubling their number at each step."""
    powers = torch.eye(matrix.shape[-1]).to(matrix).expand_as(matrix)[:, None]
    while powers.shape[1] < _TERMS:
        missing = _TERMS - powers.shape[1]
        powers = torch.cat([powers, powers[:, :missing] @ matrix[:, None]], 1)
        matrix = matrix @ matrix
    return powers


def _newton_matrix(weighted: Tensor, powers: Tensor, unit: Tensor) -> Tensor:
    """Return minus the derivative of the error by Z's entries, (bins, 2n², 2n²).

    A power changes by Σ Kᵖ dK Kᵠ, and ``left`` gathers all that multiplies dZ Kᵠ, for each q.
    """
    size = weighted.shape[-2]
    corners = powers[:, :, :size, size:].flatten(1, 2)  # the upper right block of each Kᵖ
    left = [
        weighted[..., q * size :] @ corners[:, : (_TERMS - 1 - q) * size] for q in range(_TERMS - 1)
    ]
    operator = torch.einsum("kqac,kqdb->kabcd", torch.stack(left, 1), powers[:, :-1])
    operator = operator.flatten(3).flatten(1, 2)
    return torch.eye(operator.shape[-1]).to(operator) - unit * operator
