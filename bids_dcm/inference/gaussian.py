"""A Gaussian likelihood whose precision exp(h) is estimated with the parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import special
from torch import Tensor

from bids_dcm.arrays import Floats
from bids_dcm.inference.ascent import Ascent, Objective, Point
from bids_dcm.inference.laplace import Expansion, Posterior, fit_laplace

_STAGES = (0.03, 0.3)  # the shares of their prior SD that held parameters have, before all of it
_ROUGH_TOLERANCE = 0.5  # nats
_STAGE_STEPS = 16
_MOST_STEPS = 150  # of the rough fit, and again of the final one


@dataclass(frozen=True)
class GaussianLikelihood:
    """The likelihood of one problem. At each point, h takes its best value.

    Attributes
    ----------
    residuals
        Takes deviations, (parameters,), to the whitened data less prediction, (values,), and the
        whitened prediction's derivatives, (parameters, values).
    count
        The number of data; a complex one counts once.
    h_mean, h_variance
        The prior on h.
    spent
        The effective number of parameters, by which the residuals understate the noise.
    errors
        Returns the first result of ``residuals`` alone, if that is cheaper.
    n_restraints
        So many last values are no data but restraints on the parameters, each of precision 1.
    """

    residuals: Callable[[Tensor], tuple[Tensor, Tensor]]
    count: int
    h_mean: float
    h_variance: float
    spent: float = 0.0
    errors: Callable[[Tensor], Tensor] | None = None
    n_restraints: int = 0

    def log_precision(self, squares: float) -> float:
        """Return the h that solves (count − spent − exp(h) × squares) / 2 = (h − mean) / variance.

        ``squares`` is the sum of the squared whitened residuals. Wright's ω gives the closed form.
        """
        ceiling = self.h_mean + self.h_variance * (self.count - self.spent) / 2  # h at no misfit
        log_misfit = math.log(self.h_variance * squares / 2 + 1e-300)
        return ceiling - float(special.wrightomega(ceiling + log_misfit).real)

    def errors_at(self, deviations: Tensor) -> Tensor:
        """Return the whitened data less prediction, and then the restraints."""
        return self.errors(deviations) if self.errors else self.residuals(deviations)[0]

    def weigh(self, errors: Floats) -> tuple[float, float, Floats]:
        """Return the log-likelihood, h and each error's precision; NaN if errors are not finite."""
        of_data, restraints = np.split(errors, [len(errors) - self.n_restraints])
        with np.errstate(over="ignore", invalid="ignore"):
            squares = float(of_data @ of_data)
        h = self.log_precision(squares) if math.isfinite(squares) else math.nan
        value = (
            (self.count - self.spent) * h
            - math.exp(h) * squares
            - (h - self.h_mean) ** 2 / self.h_variance
            - float(restraints @ restraints)
        )
        precisions = np.append(np.full(len(of_data), math.exp(h)), np.ones(self.n_restraints))
        return value / 2, h, precisions

    def __call__(self, deviations: Tensor, problems: Tensor) -> Expansion:
        """Return the value, gradient and information at ``deviations``, (1, parameters)."""
        errors, slopes = self.residuals(deviations[0])
        value, _, precisions = self.weigh(errors.cpu().numpy())
        weighted = slopes * errors.new_tensor(precisions)
        return Expansion(
            value=errors.new_tensor([value if slopes.isfinite().all() else math.nan]),
            gradient=(weighted @ errors)[None],
            information=(weighted @ slopes.T)[None],
        )


def fit_gaussian(
    likelihood: GaussianLikelihood,
    prior_sd: Tensor,
    start: Tensor | None = None,
    held: Tensor | None = None,
    tolerance: float = 0.05,
) -> tuple[Posterior, float]:
    """Return the posterior and h, by variational Laplace. The free energy omits the whitening's.

    The parameters marked in ``held`` begin under narrower priors, which widen by stages. They then
    do not chase an early misfit that the others can remove, which leads to poorer optima. The
    result's :func:`log_joint` is no lower than where the stages end, or else than at ``start``.
    """
    mean = torch.zeros_like(prior_sd) if start is None else start[0]
    if held is not None:
        for share in _STAGES:
            narrowed = torch.where(held, share * prior_sd, prior_sd)
            ascent = Ascent(len(prior_sd))
            mean = _climb(ascent, likelihood, narrowed, mean, _ROUGH_TOLERANCE, _STAGE_STEPS)
    floor = log_joint(likelihood, prior_sd, mean)
    ascent = Ascent(len(prior_sd))
    rough = _climb(ascent, likelihood, prior_sd, mean, _ROUGH_TOLERANCE, _MOST_STEPS)
    spent = float(_posterior_at(likelihood, prior_sd, rough, tolerance).contraction.sum())
    corrected = replace(likelihood, spent=spent)
    mean = _climb(ascent, corrected, prior_sd, rough, tolerance, _MOST_STEPS)
    posterior = _posterior_at(corrected, prior_sd, mean, tolerance)
    if log_joint(likelihood, prior_sd, posterior.mean[0]) < floor:
        # Allowing for the spent parameters moved the peak by more than the whole fit had gained.
        mean = _climb(ascent, likelihood, prior_sd, rough, tolerance, _MOST_STEPS)
        corrected = likelihood
        posterior = _posterior_at(likelihood, prior_sd, mean, tolerance)
    _, h, _ = corrected.weigh(corrected.errors_at(posterior.mean[0]).cpu().numpy())
    free_energy = posterior.free_energy + omitted_terms(corrected, h)
    return posterior._replace(free_energy=free_energy), h


def log_joint(likelihood: GaussianLikelihood, prior_sd: Tensor, deviations: Tensor) -> float:
    """Return the log-likelihood less the prior's penalty, in nats and up to a constant."""
    value, _, _ = likelihood.weigh(likelihood.errors_at(deviations).cpu().numpy())
    return value - float((deviations / prior_sd).square().sum()) / 2


def _posterior_at(
    likelihood: GaussianLikelihood, prior_sd: Tensor, mean: Tensor, tolerance: float
) -> Posterior:
    """Return the posterior about a peak, with the test of whether it is one."""
    return fit_laplace(
        likelihood, prior_sd, n_problems=1, start=mean[None], tolerance=tolerance, max_iterations=1
    )


def _climb(
    ascent: Ascent,
    likelihood: GaussianLikelihood,
    prior_sd: Tensor,
    start: Tensor,
    tolerance: float,
    max_steps: int,
) -> Tensor:
    """Return the deviations, (parameters,), that ``ascent`` reaches from ``start``."""

    def deviations(position: Floats) -> Tensor:
        return prior_sd * prior_sd.new_tensor(position)

    def point_of(position: Floats, errors: Tensor) -> Point:
        on_host = errors.cpu().numpy()
        value, _, precisions = likelihood.weigh(on_host)
        penalty = float(position @ position) / 2
        return Point(position, value - penalty, on_host, precisions)

    def point(position: Floats) -> Point:
        return point_of(position, likelihood.errors_at(deviations(position)))

    def expansion(position: Floats) -> tuple[Point, Floats]:
        errors, slopes = likelihood.residuals(deviations(position))
        if not slopes.isfinite().all():
            errors = errors * math.nan
        return point_of(position, errors), (slopes * prior_sd[:, None]).cpu().numpy()

    origin = (start / prior_sd).cpu().numpy()
    return deviations(ascent.climb(Objective(point, expansion), origin, tolerance, max_steps))


def omitted_terms(likelihood: GaussianLikelihood, h: float) -> float:
    """Return the part of the free energy, in nats, that the optimiser's objective leaves out."""
    spent = likelihood.spent * h
    normaliser = likelihood.count * math.log(2 * math.pi)
    # The posterior precision of h, in units of its prior precision.
    h_precision = 1 + likelihood.h_variance * likelihood.count / 2 - (h - likelihood.h_mean)
    return (spent - normaliser - math.log(h_precision)) / 2
