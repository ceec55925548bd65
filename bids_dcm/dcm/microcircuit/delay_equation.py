"""The equation for K, the constant matrix whose dx/dt = K x solves a system with delays.

The states are voltages v and their rates z, with dv/dt = z and dz/dt = −damping z + coupling v,
where each entry of the coupling has its own delay Δ. So K's lower rows solve

    Z = [0, −damping] + Σₖ Wₖ × (the upper rows of Kᵏ),  with Wₖ = (−Δ)ᵏ ∘ coupling / k!.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

_TERMS = 48  # of the sum over k, from 0
_BLOCK = 8  # the sum is a polynomial in K⁸, whose coefficients hold eight terms each
_WORST_CONDITION = 1e8  # of eigenvectors that can still serve as a basis

Correction = Callable[[Tensor], Tensor]
"""Takes errors, (bins, sets, n, 2n), to the changes of Z that remove them to first order."""


class Equation(NamedTuple):
    """The equation of one set of parameters. Time is in ``unit``, so that nothing overflows."""

    undelayed: Tensor  # [0, −damping], (bins, n, 2n)
    series: Tensor  # (−Δ)ᵏ / k!, (bins, terms, n, n)
    weights: Tensor  # Wₖ, of that shape
    blocks: Tensor  # the same, as (bins, blocks × n, terms of a block × n)
    unit: float  # the longest delay, s

    @classmethod
    def of(cls, coupling: Tensor, damping: Tensor, delays: Tensor) -> "Equation":
        """Take (bins, n, n), (bins, n), and delays in s, (bins or 1, n, n)."""
        unit = float(delays.detach().max())
        orders = torch.arange(_TERMS, device=delays.device)[:, None, None]
        ratios = torch.where(orders > 0, -delays[:, None] / unit / orders.clamp(min=1), 1)
        series = ratios.cumprod(1)
        weights = coupling[:, None] * series
        blocks = weights.unflatten(1, (-1, _BLOCK)).transpose(2, 3).flatten(3).flatten(1, 2)
        undelayed = torch.cat([torch.zeros_like(coupling), torch.diag_embed(-damping)], -1)
        return cls(undelayed, series, weights, blocks, unit)


def right_side(equation: Equation, lower: Tensor) -> Tensor:
    """Sum the series with few products, by the scheme of Paterson and Stockmeyer (1973)."""
    size = lower.shape[-2]
    system = equation.unit * full_system(lower)
    rows = [torch.eye(size, 2 * size).to(lower).expand_as(lower), system[:, :size]]
    for _ in range(_BLOCK):
        rows.append(torch.bmm(rows[-1], system))
    # The lower rows of a power are the upper rows of the next, since dv/dt = z.
    stride = torch.cat([rows[_BLOCK], rows[_BLOCK + 1] / equation.unit], 1)
    *parts, total = torch.bmm(equation.blocks, torch.cat(rows[:_BLOCK], 1)).split(size, 1)
    for part in reversed(parts):
        total = torch.baddbmm(part, total, stride)
    return equation.undelayed + total


def full_system(lower: Tensor) -> Tensor:
    """Put the rows of dv/dt = z, which are [0, I], above (..., n, 2n)."""
    upper = torch.eye(lower.shape[-1]).to(lower)[lower.shape[-2] :]
    return torch.cat([upper.expand_as(lower), lower], -2)


def perturbed_errors(
    equation: Equation, lower: Tensor, coupling: Tensor, damping: Tensor, delays: Tensor
) -> Tensor:
    """Return how far set 0's Z misses each set's equation, (bins, sets, n, 2n), to first order."""
    size = lower.shape[-2]
    # A set differs by its coupling, and by that times its change in log delay.
    # The axes are the set p, bin k, term t and kind of change x; a, b and c are states.
    changes = torch.stack([coupling - coupling[0], coupling[0] * (delays / delays[0] - 1)], -2)
    orders = torch.arange(_TERMS, device=lower.device)[:, None, None]
    series_by_change = torch.stack([equation.series[0], equation.series[0] * orders])
    rows = _upper_rows(equation.unit * full_system(lower), _TERMS).unflatten(1, (_TERMS, size))
    slopes = torch.einsum("xtac,ktcb->kaxcb", series_by_change, rows)
    errors = torch.einsum("pkaxc,kaxcb->kpab", changes, slopes)
    errors.diagonal(size, -2, -1).sub_((damping - damping[0]).transpose(0, 1))
    return errors


def _upper_rows(matrix: Tensor, count: int) -> Tensor:
    """Return the upper rows of the powers from 0, (bins, count × n, 2n), by doubling."""
    size = matrix.shape[-1] // 2
    rows = torch.eye(size, 2 * size).to(matrix).expand(len(matrix), -1, -1)
    while rows.shape[1] < count * size:
        missing = count * size - rows.shape[1]
        rows = torch.cat([rows, rows[:, :missing] @ matrix], 1)
        matrix = matrix @ matrix
    return rows


def newton(equation: Equation, lower: Tensor) -> Correction:
    """Prepare to solve dZ − Σₖ Lₖ dZ Kᵏ = error, which is the equation to first order.

    Along an eigenvector of K, Kᵏ is a number, so that each has a small system of its own.
    """
    size = lower.shape[-2]
    system = equation.unit * full_system(lower)
    left = _left_factors(equation, system)
    values, vectors = torch.linalg.eig(system)
    inverse = torch.linalg.inv_ex(vectors).inverse
    if not inverse.abs().max() < _WORST_CONDITION:
        return _dense_newton(left, system)

    # One of each conjugate pair of modes is computed, and counts twice.
    n_kept = int((values.imag >= 0).sum(1).max())
    kept = values.imag.argsort(1, descending=True)[:, :n_kept]
    values = values.gather(1, kept)
    onto_modes = vectors.take_along_dim(kept[:, None], 2)
    from_modes = inverse.take_along_dim(kept[..., None], 1) * (1 + values.imag.sign())[..., None]
    matrices = torch.eye(size).to(values) - _along_modes(left, values)
    factors, pivots, _ = torch.linalg.lu_factor_ex(matrices)  # (bins, modes, n, n)
    # Real and imaginary parts side by side keep the large products real.
    onto_parts = torch.view_as_real(onto_modes).flatten(2)
    from_parts = torch.stack([from_modes.real, -from_modes.imag], 2).flatten(1, 2)

    def correction(errors: Tensor) -> Tensor:
        parts = (errors.flatten(1, 2) @ onto_parts).view(*errors.shape[:3], n_kept, 2)
        by_mode = torch.view_as_complex(parts).transpose(1, 3)  # (bins, modes, n, sets)
        solved = torch.linalg.lu_solve(factors, pivots, by_mode).transpose(1, 3)
        parts = torch.view_as_real(solved.contiguous()).flatten(3).flatten(1, 2)
        return (parts @ from_parts).view(errors.shape)

    return correction


def feedbacks(equation: Equation, lower: Tensor) -> tuple[Tensor, Tensor]:
    """Return the matrices by which the right side follows Z along K's modes, and each one's bin.

    They are (modes, n, n), for one mode of each conjugate pair.
    """
    system = equation.unit * full_system(lower)
    values = torch.linalg.eigvals(system)
    bins, modes = torch.nonzero(values.imag >= 0, as_tuple=True)
    return _along_modes(_left_factors(equation, system), values)[bins, modes], bins


def _along_modes(left: Tensor, values: Tensor) -> Tensor:
    """Return Σₖ Lₖ λᵏ, (bins, modes, n, n), for the eigenvalues λ, (bins, modes)."""
    powers = torch.linalg.vander(values, N=_TERMS - 1)
    parts = torch.cat([powers.real, powers.imag], 1) @ left.flatten(2)
    return torch.complex(*parts.chunk(2, 1)).unflatten(2, left.shape[2:])


def _left_factors(equation: Equation, system: Tensor) -> Tensor:
    """Return Lₖ, (bins, terms − 1, n, n): a power changes by Σ Kᵖ dK Kᵏ, and Lₖ gathers each k's.

    They are the partial sums of Horner's scheme.
    """
    size = equation.weights.shape[-1]
    padded = torch.nn.functional.pad(equation.weights, (0, size)).unbind(1)
    sums = [padded[-1]]
    for weight in reversed(padded[1:-1]):
        sums.append(torch.baddbmm(weight, sums[-1], system))
    return equation.unit * torch.stack(sums[::-1], 1)[..., size:]


def _dense_newton(left: Tensor, system: Tensor) -> Correction:
    """Solve for all of dZ at once. Alike sources in a one-way chain leave no eigenbasis."""
    powers = torch.stack([system.matrix_power(k) for k in range(_TERMS - 1)], 1)
    operator = torch.einsum("kqac,kqdb->kabcd", left, powers).flatten(3).flatten(1, 2)
    matrix = torch.eye(operator.shape[-1]).to(operator) - operator
    factors, pivots, _ = torch.linalg.lu_factor_ex(matrix)

    def correction(errors: Tensor) -> Tensor:
        return torch.linalg.lu_solve(factors, pivots, errors.flatten(2).mT).mT.reshape(errors.shape)

    return correction
