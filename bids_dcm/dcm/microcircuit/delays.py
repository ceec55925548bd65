"""Conduction delays as a constant matrix K, and the range of circuits that have one.

K's equation has many solutions, which predict different responses. SPM's is the one on which
Z ← Z + (right side − Z) / 4 settles. With strong loops and long delays the right side
follows Z with a gain near 1 or above; other solutions then attract too, or none does, and
predictions jump. A circuit's *strain* is 0 at safe gains, and rises steeply towards a gain of 1.
"""

import torch
from torch import Tensor

from bids_dcm.dcm.microcircuit.delay_equation import (
    Correction,
    Equation,
    feedbacks,
    full_system,
    newton,
    perturbed_errors,
    right_side,
)

_DAMPED_ROUNDS = (24, 40, 64, 128)  # Newton's method is tried after each; SPM allows 256 in all
_NEWTON_ROUNDS = 24
_SHARE = 1 / 4  # of the error, by which a damped round moves Z
# Misfits: the largest error in Z, over Z's largest entry.
_DIVERGED = 1e3
_NEAR = 1e-3  # from here Newton's method takes over
_ACCEPTABLE = 1e-9
_EXACT = 1e-11
_SAFE_FEEDBACK = 0.6  # about 0.2 at the prior mean


def jacobian(coupling: Tensor, damping: Tensor) -> Tensor:
    """Return the system without delays, (..., 2n, 2n), from (..., n, n) and (..., n)."""
    return full_system(torch.cat([coupling, torch.diag_embed(-damping)], -1))


class DelaySolver:
    """Finds K for the points of one fit, and its strain.

    A point with perturbed sets is always solved afresh. A single set is a trial near the last such
    point, and is solved from there, which is far quicker but may fail where a new solver would not.

    Attributes
    ----------
    strain
        Of the last call's circuits, (sets, bins).
    """

    def __init__(self) -> None:
        self.strain = torch.zeros(0, 0)
        self._anchor: tuple[Tensor, Correction] | None = None

    def add_strain(self, other: Tensor) -> None:
        """Add that of another cause to the last call's strain, so that their squares add."""
        self.strain = torch.hypot(self.strain, other)

    def __call__(self, coupling: Tensor, damping: Tensor, delays: Tensor) -> Tensor:
        """Return K, (sets, bins, 2n, 2n), or NaN where there is none.

        ``coupling`` is (sets, bins, n, n), ``damping`` (sets, bins, n) and ``delays`` (sets, 1, n,
        n), in s. Set 0 is solved in full. The others must be slight perturbations of it, as for
        finite differences, and are solved to first order.
        """
        n_sets, n_bins, size, _ = coupling.shape
        equation = Equation.of(coupling[0], damping[0], delays[0])
        if self._anchor is None or n_sets > 1:
            solution = _solve(equation, _first_order(coupling[0], damping[0], delays[0]))
        else:
            solution = _attracting(equation, _refine(equation, *self._anchor))
        if solution is None:
            self.strain = coupling.new_full((n_sets, n_bins), torch.nan)
            return coupling.new_full((n_sets, n_bins, 2 * size, 2 * size), torch.nan)
        lower, strain = solution
        self.strain = strain.expand(n_sets, -1)
        if n_sets == 1:
            return full_system(lower)[None]

        correction = newton(equation, lower)
        self._anchor = (lower, correction)
        errors = perturbed_errors(equation, lower, coupling, damping, delays)
        lowers = lower + correction(errors).transpose(0, 1)
        if strain.any():
            self.strain = strain + _strain_changes(lowers, coupling, damping, delays)
        return full_system(lowers)


def _first_order(coupling: Tensor, damping: Tensor, delays: Tensor) -> Tensor:
    """Return Z, (bins, n, 2n), with the sum cut off after k = 1."""
    return torch.cat([coupling, torch.diag_embed(-damping) - delays * coupling], -1)


def _solve(equation: Equation, lower: Tensor) -> tuple[Tensor, Tensor] | None:
    """Find Z and its strain from afar, by damped iteration and then Newton's method."""
    for count in _DAMPED_ROUNDS:
        for _ in range(count):
            error, misfit = _error(equation, lower)
            if not misfit < _DIVERGED:
                return None
            lower = lower + _SHARE * error
            if misfit < _NEAR:
                break
        solution = _attracting(equation, _refine(equation, lower, correction=None))
        if solution is not None:
            return solution
    return None


def _refine(equation: Equation, lower: Tensor, correction: Correction | None) -> Tensor | None:
    """Find Z from nearby by Newton's method; return None once a fresh matrix loses ground."""
    error, misfit = _error(equation, lower)
    for _ in range(_NEWTON_ROUNDS):
        if not _EXACT < misfit < _DIVERGED:
            break
        is_fresh = correction is None
        correction = correction or newton(equation, lower)
        trial = lower + correction(error[:, None])[:, 0]
        trial_error, trial_misfit = _error(equation, trial)
        # Newton's matrix is costly, so it is kept while each round gains enough.
        if not trial_misfit < misfit / 4:
            correction = None
        if trial_misfit < misfit:
            lower, error, misfit = trial, trial_error, trial_misfit
        elif is_fresh:
            break
    return lower if misfit < _ACCEPTABLE else None


def _error(equation: Equation, lower: Tensor) -> tuple[Tensor, float]:
    """Return by how much Z misses its equation, and that as a misfit."""
    error = right_side(equation, lower) - lower
    return error, float(error.abs().max() / lower.abs().max())


def _attracting(equation: Equation, lower: Tensor | None) -> tuple[Tensor, Tensor] | None:
    """Return Z with its strain, or None if the damped iteration would not settle there."""
    if lower is None:
        return None
    gains, bins = _strong_feedback(equation, lower)
    if not ((1 - _SHARE + _SHARE * gains).abs() < 1).all():
        return None
    return lower, _strain(gains, bins, n_bins=len(lower))


def _strong_feedback(equation: Equation, lower: Tensor) -> tuple[Tensor, Tensor]:
    """Return the eigenvalues, (modes, n), of feedbacks that may not be safe, and each one's bin."""
    matrices, bins = feedbacks(equation, lower)
    # Eigenvalues are costly, and a high power shows which matrices have only small ones.
    powers = torch.view_as_real(matrices.detach().matrix_power(32))
    strong = ~(powers.square().sum((1, 2, 3)) < _SAFE_FEEDBACK**64)
    return torch.linalg.eigvals(matrices[strong]), bins[strong]


def _strain(gains: Tensor, bins: Tensor, n_bins: int) -> Tensor:
    """Return each bin's root sum of squares of u + 8u⁴, where u is 0 at safe gains and 1 at 1."""
    unsafe = (gains.abs() - _SAFE_FEEDBACK).clamp(min=0) / (1 - _SAFE_FEEDBACK)
    excess = unsafe + 8 * unsafe**4
    squares = excess.new_zeros(n_bins).index_add(0, bins, excess.square().sum(1))
    return torch.where(squares > 0, squares.clamp(min=1e-30).sqrt(), 0)


def _strain_changes(lowers: Tensor, coupling: Tensor, damping: Tensor, delays: Tensor) -> Tensor:
    """Return each set's strain less that of set 0, (sets, bins), to first order."""
    by_set = (lowers, coupling, delays.expand_as(coupling))
    with torch.enable_grad():
        leaves = [part[0].clone().requires_grad_() for part in by_set]
        lower, own_coupling, own_delays = leaves
        equation = Equation.of(own_coupling, damping[0], own_delays)
        strain = _strain(*_strong_feedback(equation, lower), n_bins=len(lower))
        gradients = torch.autograd.grad(strain.sum(), leaves)
    changes = [
        ((part - part[0]) * gradient).sum((2, 3))
        for part, gradient in zip(by_set, gradients, strict=True)
    ]
    return torch.stack(changes).sum(0)
