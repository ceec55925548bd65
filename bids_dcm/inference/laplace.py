"""The Laplace approximation for a batch of independent problems with Gaussian priors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from scipy import optimize
from torch import Tensor


class Expansion(NamedTuple):
    """A log-likelihood to second order, for each problem of a batch."""

    value: Tensor  # (batch,)
    gradient: Tensor  # (batch, parameters)
    information: Tensor  # (batch, parameters, parameters), positive semi-definite; may be float32


Likelihood = Callable[[Tensor, Tensor], Expansion]
"""Takes deviations from the prior mean, (batch, parameters), and the problems' numbers, (batch,).

A value of NaN marks a point outside the model's range.
"""


Slope = Callable[[Tensor], tuple[Tensor, Tensor]]
"""Takes one problem's deviations to its log-likelihood and gradient."""

_ROUNDS = (10, 15, 25, *[40] * 15)  # L-BFGS steps between renewals of the information


class Posterior(NamedTuple):
    """Gaussian posteriors over the deviations from the prior mean."""

    mean: Tensor  # (batch, parameters)
    covariance: Tensor  # (batch, parameters, parameters)
    contraction: Tensor  # (batch, parameters): 1 − posterior variance / prior variance
    free_energy: Tensor  # (batch,), nats
    converged: Tensor  # (batch,)


def fit_laplace(
    likelihood: Likelihood,
    prior_sd: Tensor,
    n_problems: int,
    *,
    start: Tensor | None = None,
    tolerance: float = 1e-4,
    max_iterations: int = 200,
) -> Posterior:
    """Return each problem's posterior, by damped Gauss-Newton steps up its log posterior.

    The steps begin at ``start``, (problems, parameters), or at the prior mean. Each problem has its
    own damping, and leaves the batch once an undamped step would gain less than ``tolerance`` nats.
    The work is done in units of the prior SD, (parameters,), where the prior precision is the
    identity.
    """

    def log_posterior(position: Tensor, problems: Tensor) -> Expansion:
        value, gradient, information = likelihood(position * prior_sd, problems)
        precision = _scaled(information, prior_sd)
        precision.diagonal(dim1=1, dim2=2).add_(1)
        return Expansion(
            value=value - 0.5 * position.square().sum(1),
            gradient=gradient * prior_sd - position,
            information=precision,
        )

    active = torch.arange(n_problems, device=prior_sd.device)
    position = prior_sd.new_zeros(n_problems, len(prior_sd)) if start is None else start / prior_sd
    damping = prior_sd.new_ones(n_problems)
    converged = torch.zeros_like(active, dtype=torch.bool)
    best = log_posterior(position, active)
    for _ in range(max_iterations):
        # No copy of the information is kept, since one problem's may take half a gigabyte.
        gradient = best.gradient[active]
        undamped_gain = 0.5 * (gradient * _solve(best.information[active], gradient)).sum(1)
        done = undamped_gain < tolerance
        converged[active] = done
        active = active[~done]
        if not len(active):
            break
        step, expected_gain = _damped_step(
            gradient[~done], best.information[active], damping[active]
        )
        trial = log_posterior(position[active] + step, active)
        gain = trial.value - best.value[active]
        quality = torch.nan_to_num(gain / expected_gain, nan=-1.0)
        damping[active] = _adapt(damping[active], quality)
        better = quality > 0
        position[active[better]] += step[better]
        for kept, new in zip(best, trial, strict=True):
            kept[active[better]] = new[better]
        del trial, new
    return _posterior(position, best, prior_sd, converged)


def _scaled(matrices: Tensor, scales: Tensor) -> Tensor:
    """Return D M D for each matrix M, where D has the diagonal ``scales``."""
    scales = scales.to(matrices.dtype)
    return (matrices * scales).mul_(scales[:, None])


def _solve(precision: Tensor, vector: Tensor) -> Tensor:
    """Return precision⁻¹ vector, (batch, parameters), worked out in the precision's type."""
    factor = torch.linalg.cholesky_ex(precision).L
    column = vector[..., None].to(factor.dtype)
    return torch.cholesky_solve(column, factor)[..., 0].to(vector.dtype)


def _solve_triangular(matrix: Tensor, vector: Tensor, *, upper: bool) -> Tensor:
    """Return matrix⁻¹ vector, (parameters,), worked out in the matrix's type."""
    column = vector[:, None].to(matrix)
    return torch.linalg.solve_triangular(matrix, column, upper=upper)[:, 0].to(vector)


def _damped_step(gradient: Tensor, precision: Tensor, damping: Tensor) -> tuple[Tensor, Tensor]:
    """Return a Levenberg step and the gain that the local quadratic promises for it."""
    precision.diagonal(dim1=1, dim2=2).add_(damping[:, None])
    step = _solve(precision, gradient)
    return step, 0.5 * (step * (gradient + damping[:, None] * step)).sum(1)


def _adapt(damping: Tensor, quality: Tensor) -> Tensor:
    """Return the next damping. ``quality`` is the last step's gain over what it promised."""
    relaxed = torch.where(quality > 0.75, damping / 4, damping)
    return torch.where(quality < 0.25, 4 * damping.clamp(min=0.25), relaxed)


def _posterior(position: Tensor, peak: Expansion, prior_sd: Tensor, converged: Tensor) -> Posterior:
    """Return the posterior at a peak that was found in units of the prior SD."""
    factor = torch.linalg.cholesky_ex(peak.information).L
    covariance = torch.cholesky_inverse(factor)
    half_log_determinant = factor.diagonal(dim1=1, dim2=2).double().log().sum(1)
    return Posterior(
        mean=position * prior_sd,
        covariance=_scaled(covariance, prior_sd),
        contraction=1 - covariance.diagonal(dim1=1, dim2=2),
        free_energy=peak.value - half_log_determinant,
        converged=converged,
    )


def approach(
    likelihood: Likelihood,
    slope: Slope,
    prior_sd: Tensor,
    tolerance: float,
    start: Tensor | None = None,
) -> Tensor:
    """Get near the peak of one log posterior by L-BFGS; returns a start for :func:`fit_laplace`.

    Gauss-Newton steps creep when a model misfits, and cost seconds when it is large. Here the
    information only sets the coordinates of a round, and ``slope`` does the rest. It begins at
    ``start``, (parameters,), or at the prior mean.
    """
    position = torch.zeros_like(prior_sd) if start is None else start / prior_sd
    for steps in _ROUNDS:
        factor, failed = _precision_factor(likelihood, position, prior_sd)
        if failed:
            break
        position, done = _lbfgs_round(
            slope, prior_sd, origin=position, factor=factor, steps=steps, tolerance=tolerance
        )
        del factor
        if done:
            break
    return (position * prior_sd)[None]


def _precision_factor(
    likelihood: Likelihood, position: Tensor, prior_sd: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the Cholesky factor of one posterior's precision, and whether there is none."""
    problem = torch.zeros(1, dtype=torch.long)
    information = likelihood((position * prior_sd)[None], problem).information[0]
    precision = _scaled(information, prior_sd)
    precision.diagonal().add_(1)
    return torch.linalg.cholesky_ex(precision)


def _lbfgs_round(
    slope: Slope, prior_sd: Tensor, origin: Tensor, factor: Tensor, steps: int, tolerance: float
) -> tuple[Tensor, bool]:
    """Return the position after ``steps`` of L-BFGS, and whether it is near enough to the peak.

    The search is in white coordinates, Lᵀ(position − origin), where L is ``factor``, the Cholesky
    factor of the precision at ``origin``.
    """

    def place(white: np.ndarray) -> Tensor:
        return origin + _solve_triangular(factor.mT, origin.new_tensor(white), upper=True)

    worst = -np.inf

    def descent(white: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal worst
        position = place(white)
        value, gradient = slope(position * prior_sd)
        loss = float(position.square().sum() / 2 - value)
        if not np.isfinite(loss):
            return worst + 1, np.zeros_like(white)  # sends the line search back
        worst = max(worst, loss)
        white_gradient = _solve_triangular(factor, position - gradient * prior_sd, upper=False)
        return loss, white_gradient.cpu().numpy()

    options = {
        "maxcor": 30,
        "maxiter": steps,
        "ftol": 0,
        "gtol": 0.5 * (tolerance / len(origin)) ** 0.5,
    }
    found = optimize.minimize(
        descent, np.zeros(len(origin)), jac=True, method="L-BFGS-B", options=options
    )
    remaining_gain = 0.5 * found.jac @ found.jac
    return place(found.x), remaining_gain < tolerance / 2
