"""Conduction delays as a constant matrix: the K for which dx/dt = K x solves the delay equation.

The states are voltages v and their rates z, with dv/dt = z and dz/dt = −damping z + coupling v,
where each entry of the coupling has its own delay Δ. So K's lower rows solve

    Z = [0, −damping] + Σₖ ((−Δ)ᵏ ∘ coupling) / k! × (the upper rows of Kᵏ).
"""

import torch
from torch import Tensor

_TERMS = 48
_DAMPED_ROUNDS, _MOST_ROUNDS = 24, 40


def jacobian(coupling: Tensor, damping: Tensor) -> Tensor:
    """The system without delays, from (..., n, n) and (..., n)."""
    return _system(torch.cat([coupling, torch.diag_embed(-damping)], -1))


def delayed_system(coupling: Tensor, damping: Tensor, delays: Tensor) -> Tensor:
    """Return K, (sets, bins, 2n, 2n), or NaN where there is none near the first-order one.

    Set 0 is solved by damped iteration and then Newton's method. The others must be slight
    perturbations of it, as for finite differences, and are solved to first order.
    """
    plain = jacobian(coupling, damping)
    size, unit = (
        coupling.shape[-1],
        delays.max(),
    )  # in units of the longest delay, nothing overflows
    orders = torch.arange(1, _TERMS, device=delays.device)[:, None, None]
    series = (-delays[0, 0] / unit / orders).cumprod(0)
    weighted = (coupling[0, :, None] * series).transpose(1, 2).flatten(2)
    lagged = _system(torch.cat([delays[0] * coupling[0], 0 * coupling[0]], -1)).tril()
    lower = torch.linalg.solve_ex(torch.eye(2 * size).to(plain) + lagged, plain[0]).result[:, size:]

    factors, last = None, torch.inf
    for number in range(_MOST_ROUNDS):
        powers = _powers(unit * _system(lower))
        error = plain[0, :, size:] + weighted @ powers[:, 1:, :size].flatten(1, 2) - lower
        misfit = float(error.abs().max() / lower.abs().max())
        if not misfit < 1e3 or (factors is not None and misfit < 1e-12):
            break
        if number < _DAMPED_ROUNDS and misfit > 1e-5:
            lower = lower + error / 4
            continue
        if factors is None or misfit > last / 100:
            factors = torch.linalg.lu_factor_ex(_derivative(weighted, powers, unit))[:2]
        lower, last = (
            lower + torch.linalg.lu_solve(*factors, error.flatten(1)[..., None]).view_as(lower),
            misfit,
        )
    if factors is None or not misfit < 1e-9:
        return plain * torch.nan

    # To first order a set differs by its coupling, and by that times its change in log delay.
    sums = torch.einsum(
        "xtac,ktcb->kaxcb", torch.stack([series, series * orders]), powers[:, 1:, :size]
    )
    changes = torch.stack([coupling - coupling[0], coupling[0] * (delays / delays[0] - 1)], -2)
    errors = (plain - plain[0])[:, :, size:] + torch.einsum("pkaxc,kaxcb->pkab", changes, sums)
    steps = torch.linalg.lu_solve(*factors, errors.flatten(2).permute(1, 2, 0))
    return _system(lower + steps.permute(2, 0, 1).unflatten(2, (size, -1)))


def _system(lower: Tensor) -> Tensor:
    upper = torch.eye(lower.shape[-1]).to(lower)[lower.shape[-2] :]
    return torch.cat([upper.expand_as(lower), lower], -2)


def _powers(matrix: Tensor) -> Tensor:
    """(bins, terms, 2n, 2n), from the power 0."""
    powers = torch.eye(matrix.shape[-1]).to(matrix).expand_as(matrix)[:, None]
    while powers.shape[1] < _TERMS:
        powers = torch.cat([powers, powers[:, : _TERMS - powers.shape[1]] @ matrix[:, None]], 1)
        matrix = matrix @ matrix
    return powers


def _derivative(series: Tensor, powers: Tensor, unit: Tensor) -> Tensor:
    """Minus the derivative of the residual by Z, as a matrix on Z's entries."""
    size = series.shape[-2]
    corner = powers[:, :, :size, size:].flatten(1, 2)
    left = torch.stack(
        [series[..., q * size :] @ corner[:, : (_TERMS - 1 - q) * size] for q in range(_TERMS - 1)],
        1,
    )
    operator = torch.einsum("kqac,kqdb->kabcd", left, powers[:, :-1]).flatten(3).flatten(1, 2)
    return torch.eye(operator.shape[-1]).to(operator) - unit * operator
