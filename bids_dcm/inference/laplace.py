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
_ROUNDS = (10, 15, 25, *[40] * 15)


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
    """Climb each log posterior by damped Gauss-Newton steps, from ``start`` or the prior mean.

    Each problem has its own damping, and leaves the batch once an undamped step would gain less
    than ``tolerance`` nats. The work is done in units of the prior SD, (parameters,), where the
    prior precision is the identity.
    """

    def log_posterior(position: Tensor, problems: Tensor) -> Expansion:
        value, gradient, information = likelihood(position * prior_sd, problems)
        precision = _scaled(information, prior_sd)
        precision.diagonal(dim1=1, dim2=2).add_(1)
        return Expansion(
            value - 0.5 * position.square().sum(1), gradient * prior_sd - position, precision
        )

    active = torch.arange(n_problems, device=prior_sd.device)
    position = prior_sd.new_zeros(n_problems, len(prior_sd)) if start is None else start / prior_sd
    damping = prior_sd.new_ones(n_problems)
    converged = torch.zeros_like(active, dtype=torch.bool)
    best = log_posterior(position, active)
    for _ in range(max_iterations):
        gradient, precision = best.gradient[active], best.information[active]
        done = 0.5 * (gradient * _solve(precision, gradient)).sum(1) < tolerance
        converged[active] = done
        active, gradient, precision = active[~done], gradient[~done], precision[~done]
        if not len(active):
            break
        step, expected_gain = _damped_step(gradient, precision, damping[active])
        trial = log_posterior(position[active] + step, active)
        quality = torch.nan_to_num((trial.value - best.value[active]) / expected_gain, nan=-1.0)
        damping[active] = _adapt(damping[active], quality)
        better = quality > 0
        position[active[better]] += step[better]
        for kept, new in zip(best, trial, strict=True):
            kept[active[better]] = new[better]
    return _posterior(position, best, prior_sd, converged)


def _scaled(matrices: Tensor, scales: Tensor) -> Tensor:
    scales = scales.to(matrices.dtype)
    return (matrices * scales).mul_(scales[:, None])


def _solve(precision: Tensor, vector: Tensor) -> Tensor:
    factor = torch.linalg.cholesky_ex(precision).L
    return torch.cholesky_solve(vector[..., None].to(factor.dtype), factor)[..., 0].to(vector.dtype)


def _damped_step(gradient: Tensor, precision: Tensor, damping: Tensor) -> tuple[Tensor, Tensor]:
    """Return a Levenberg step and the gain that the local quadratic promises for it."""
    precision.diagonal(dim1=1, dim2=2).add_(damping[:, None])
    step = _solve(precision, gradient)
    return step, 0.5 * (step * (gradient + damping[:, None] * step)).sum(1)


def _adapt(damping: Tensor, quality: Tensor) -> Tensor:
    """Damp more after a step that gained far less than promised, and less after a good one."""
    relaxed = torch.where(quality > 0.75, damping / 4, damping)
    return torch.where(quality < 0.25, 4 * damping.clamp(min=0.25), relaxed)


def _posterior(position: Tensor, peak: Expansion, prior_sd: Tensor, converged: Tensor) -> Posterior:
    factor = torch.linalg.cholesky_ex(peak.information).L
    covariance = torch.cholesky_inverse(factor)
    return Posterior(
        mean=position * prior_sd,
        covariance=_scaled(covariance, prior_sd),
        contraction=1 - covariance.diagonal(dim1=1, dim2=2),
        free_energy=peak.value - factor.diagonal(dim1=1, dim2=2).double().log().sum(1),
        converged=converged,
    )


def approach(likelihood: Likelihood, slope: Slope, prior_sd: Tensor, tolerance: float) -> Tensor:
    """Get near the peak of one log posterior by L-BFGS; returns a start for :func:`fit_laplace`.

    Gauss-Newton steps creep when a model misfits, and cost seconds when it is large. Here the
    information only sets the coordinates of a round, and ``slope`` does the rest.
    """
    position, problem = torch.zeros_like(prior_sd), torch.zeros(1, dtype=torch.long)
    for steps in _ROUNDS:
        precision = _scaled(
            likelihood((position * prior_sd)[None], problem).information[0], prior_sd
        )
        precision.diagonal().add_(1)
        factor, failed = torch.linalg.cholesky_ex(precision)
        if failed:
            break
        position, done = _round(slope, prior_sd, position, factor, steps, tolerance)
        if done:
            break
    return (position * prior_sd)[None]


def _round(
    slope: Slope, prior_sd: Tensor, origin: Tensor, factor: Tensor, steps: int, tolerance: float
) -> tuple[Tensor, bool]:
    def solve(matrix: Tensor, vector: Tensor, upper: bool) -> Tensor:
        return torch.linalg.solve_triangular(matrix, vector[:, None].to(matrix), upper=upper)[
            :, 0
        ].to(vector)

    def place(white: np.ndarray) -> Tensor:
        return origin + solve(factor.mT, origin.new_tensor(white), True)

    worst = -np.inf

    def descent(white: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal worst
        position = place(white)
        value, gradient = slope(position * prior_sd)
        loss = float(position.square().sum() / 2 - value)
        if not np.isfinite(loss):
            return worst + 1, np.zeros_like(white)  # sends the line search back
        worst = max(worst, loss)
        return loss, solve(factor, position - gradient * prior_sd, False).cpu().numpy()

    options = {
        "maxcor": 30,
        "maxiter": steps,
        "ftol": 0,
        "gtol": 0.5 * (tolerance / len(origin)) ** 0.5,
    }
    found = optimize.minimize(
        descent, np.zeros(len(origin)), jac=True, method="L-BFGS-B", options=options
    )
    return place(found.x), 0.5 * found.jac @ found.jac < tolerance / 2
