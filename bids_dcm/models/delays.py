"""Conduction delays as a constant matrix: the K for which dx/dt = K x solves the delay equation.

The states are voltages v and their rates z, with dv/dt = z and dz/dt = −damping z + coupling v,
where each entry of the coupling has its own delay Δ. So K's lower rows solve

    Z = [0, −damping] + Σₖ ((−Δ)ᵏ ∘ coupling) / k! × (the upper rows of Kᵏ).
"""

import torch
from torch import Tensor

_TERMS = 48
_DAMPED_ROUNDS, _NEWTON_ROUNDS = 8, 12


def jacobian(coupling: Tensor, damping: Tensor) -> Tensor:
    """The system without delays, from (..., n, n) and (..., n)."""
    return _system(torch.cat([coupling, torch.diag_embed(-damping)], -1))


def delayed_system(coupling: Tensor, damping: Tensor, delays: Tensor) -> Tensor:
    """Return K, (sets, bins, 2n, 2n), or NaN where there is none near the first-order one.

    Set 0 is solved by Newton's method. The others must be slight perturbations of it, as for
    finite differences: each takes one Newton step from its solution, with its derivative.
    """
    plain = jacobian(coupling, damping)
    size, unit = (
        coupling.shape[-1],
        delays.max(),
    )  # in units of the longest delay, no power overflows
    steps = (
        -delays[..., None, :, :]
        / unit
        / torch.arange(1, _TERMS, device=delays.device)[:, None, None]
    )
    series = (coupling[..., None, :, :] * steps.cumprod(-3)).transpose(-3, -2).flatten(-2)
    lagged = _system(torch.cat([delays[0] * coupling[0], 0 * coupling[0]], -1)).tril()
    lower = torch.linalg.solve_ex(torch.eye(2 * size).to(plain) + lagged, plain[0]).result[
        ..., size:, :
    ]

    def residual(sets: slice, powers: Tensor) -> Tensor:
        return plain[sets, :, size:] + series[sets] @ powers[:, 1:, :size].flatten(1, 2) - lower

    for _ in range(_DAMPED_ROUNDS):
        lower = lower + residual(slice(1), _powers(unit * _system(lower)))[0] / 4
    for _ in range(_NEWTON_ROUNDS):
        powers = _powers(unit * _system(lower))
        factors = torch.linalg.lu_factor_ex(_derivative(series[0], powers, unit))[:2]
        error = residual(slice(1), powers)[0]
        if not (error.abs().max() > 1e-11 * lower.abs().max()):
            break
        lower = lower + torch.linalg.lu_solve(*factors, error.flatten(1)[..., None]).view_as(lower)
    else:
        return plain * torch.nan
    errors = residual(slice(None), powers).flatten(2).permute(1, 2, 0)
    return _system(
        lower + torch.linalg.lu_solve(*factors, errors).permute(2, 0, 1).unflatten(2, (size, -1))
    )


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
