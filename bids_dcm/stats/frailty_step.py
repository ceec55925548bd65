"""The exact Newton step of a Cox model with frailties, at a cost that is linear in the groups.

The linear predictors are Xβ + Zω, where Z marks each cell's group. With E = diag(expected) and the
overlap O of the partial likelihood, the negative Hessian has the blocks

    A = XᵀEX − (OX)ᵀOX,    B = ZᵀEX − (OZ)ᵀOX,    F = diag(d) − (OZ)ᵀOZ,

where d is each group's expected events plus the penalty's curvature. R's ``coxph`` keeps only the
diagonal of F. But OZ has two rows for each distinct duration, however many groups there are, so
Woodbury's identity solves with all of F.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bids_dcm.arrays import Floats, Integers
from bids_dcm.compiled import compiled
from bids_dcm.errors import NotEstimableError
from bids_dcm.stats.partial_likelihood import Terms

_LEAST_PIVOT = 1e-5


class NewtonStep(NamedTuple):
    """Where the quadratic approximation of the penalised likelihood peaks."""

    step: Floats  # in β, and then in ω
    gain: float  # its product with the gradient
    information: Floats  # of β, which is A − BᵀF⁻¹B


def newton_step(
    covariates: Floats,
    groups: Integers,
    events: Floats,
    terms: Terms,
    log_frailties: Floats,
    variance: float,
) -> NewtonStep:
    """Return the step from where ``terms`` were evaluated. At a variance of 0, ω stays."""
    # The gradient is carried as one more row of A and of Bᵀ.
    by_cell = np.empty((covariates.shape[1] + 1, len(groups)))
    by_cell[:-1] = covariates.T * terms.expected - (terms.overlap @ covariates).T @ terms.overlap
    by_cell[-1] = events - terms.expected
    own = by_cell @ covariates  # A
    n_groups = len(log_frailties)
    if not variance:
        step = _solve(own[:-1], own[-1])
        return NewtonStep(np.append(step, np.zeros(n_groups)), own[-1] @ step, own[:-1])

    cross = _sum_columns(by_cell, groups, n_groups)  # Bᵀ
    cross[-1] -= np.expm1(log_frailties) / variance
    diagonal = np.bincount(groups, terms.expected) + np.exp(log_frailties) / variance  # d
    low_rank = _sum_columns(terms.overlap, groups, n_groups)  # OZ
    solved = _solve_low_rank(diagonal, low_rank, cross.T)  # F⁻¹B
    reduced = own - cross @ solved[:, :-1]
    step = _solve(reduced[:-1], reduced[-1])
    frailty_step = solved[:, -1] - solved[:, :-1] @ step
    gain = own[-1] @ step + cross[-1] @ frailty_step
    return NewtonStep(np.concatenate([step, frailty_step]), gain, reduced[:-1])


def _solve_low_rank(diagonal: Floats, low_rank: Floats, right: Floats) -> Floats:
    """Solve (diag(d) − UᵀU) x = ``right``, on the shorter side of U, which is (rank, groups)."""
    rank, n_groups = low_rank.shape
    if n_groups <= rank:
        return _solve(np.diag(diagonal) - low_rank.T @ low_rank, right)
    scaled = low_rank / diagonal
    core = np.eye(rank) - scaled @ low_rank.T
    return right / diagonal[:, None] + scaled.T @ _solve(core, scaled @ right)


def _solve(matrix: Floats, right: Floats) -> Floats:
    """Solve a positive definite system, and refuse one that is nearly singular."""
    if not len(right):
        return right
    factor, solution, failed = lapack.dposv(matrix, right)
    if failed or factor.diagonal().min() < _LEAST_PIVOT:
        raise NotEstimableError("The episodes say nothing about a covariate.")
    return solution


@compiled
def _sum_columns(values: Floats, groups: Integers, n_groups: int) -> Floats:
    """Return (rows, cells) times Z."""
    sums = np.zeros((len(values), n_groups))
    for row in range(len(values)):
        for cell in range(len(groups)):
            sums[row, groups[cell]] += values[row, cell]
    return sums
