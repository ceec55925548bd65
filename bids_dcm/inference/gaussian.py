"""Variational Laplace for a Gaussian likelihood, whose precisions exp(h) are estimated too."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from scipy import special
from torch import Tensor

from bids_dcm.arrays import Booleans, Floats
from bids_dcm.inference.ascent import Ascent, Objective, Point
from bids_dcm.inference.laplace import Expansion, Posterior, fit_laplace

_STAGES = (0.03, 0.3)  # the shares of their prior SD that held parameters have, before all of it
_STAGE_STEPS = 16


class Tolerances(NamedTuple):
    """The gains, in nats, that a Gauss-Newton step may still promise.

    The ``rough`` climb and the ``final`` one stop below theirs, or after ``most_steps``. Above
    ``settled`` one more step follows the rough climb, and above ``converged`` the fit has not.
    """

    rough: float = 0.5
    settled: float = 0.05
    final: float = 0.05
    converged: float = 0.05
    most_steps: int = 150


class Divisor(NamedTuple):
    """A parameter ρ such that the data see the ``divided`` ones mainly as θ / exp(ρ)."""

    place: int
    divided: Booleans  # (parameters,)


_USUAL = Tolerances()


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
    n_channels
        The data are so many equal parts, end to end. Each has its own h, and ``count`` and
        ``spent`` are those of one.
    """

    residuals: Callable[[Tensor], tuple[Tensor, Tensor]]
    count: int
    h_mean: float
    h_variance: float
    spent: float = 0.0
    errors: Callable[[Tensor], Tensor] | None = None
    n_restraints: int = 0
    n_channels: int = 1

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

    def about(self, origin: Tensor) -> "GaussianLikelihood":
        """Return the same likelihood, over deviations from ``origin``."""
        return replace(
            self,
            residuals=lambda deviations: self.residuals(origin + deviations),
            errors=lambda deviations: self.errors_at(origin + deviations),
        )

    def weigh(self, errors: Floats) -> tuple[float, Floats, Floats]:
        """Return the log-likelihood, each channel's h, and each error's precision.

        They are NaN if the errors are not finite.
        """
        of_data, restraints = np.split(errors, [len(errors) - self.n_restraints])
        value = 0.0
        log_precisions = []
        for channel in np.split(of_data, self.n_channels):
            with np.errstate(over="ignore", invalid="ignore"):
                squares = float(channel @ channel)
            h = self.log_precision(squares) if math.isfinite(squares) else math.nan
            value += (
                (self.count - self.spent) * h
                - math.exp(h) * squares
                - (h - self.h_mean) ** 2 / self.h_variance
            )
            log_precisions.append(h)
        value -= float(restraints @ restraints)
        precisions = np.repeat([math.exp(h) for h in log_precisions], len(channel))
        return (
            value / 2,
            np.array(log_precisions),
            np.append(precisions, np.ones(self.n_restraints)),
        )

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
    divisor: Divisor | None = None,
    tolerances: Tolerances = _USUAL,
) -> tuple[Posterior, Floats]:
    """Return the posterior and each channel's h. The free energy omits the whitening's.

    A rough fit first shows how many parameters the data determine. The final one allows for them,
    in equal shares, when it judges the channels' noise.

    The parameters marked in ``held`` begin under narrower priors, which widen by stages. They then
    do not chase an early misfit that the others can remove, which leads to poorer optima. Given a
    ``start``, the result's :func:`log_joint` is no lower than there, or than where the stages end.

    The joint peak understates a ``divisor``, since each θ that the data determine has a posterior
    width in proportion to exp(ρ). The final climb adds the log of that volume, kρ for k such
    parameters, by moving ρ's prior mean. The free energy is that under the true prior.
    """
    mean = torch.zeros_like(prior_sd) if start is None else start[0]
    if held is not None:
        for share in _STAGES:
            narrowed = torch.where(held, share * prior_sd, prior_sd)
            ascent = Ascent(len(prior_sd))
            mean = _climb(ascent, likelihood, narrowed, mean, tolerances.rough, _STAGE_STEPS)
    ascent = Ascent(len(prior_sd))
    rough = _climb(ascent, likelihood, prior_sd, mean, tolerances.rough, tolerances.most_steps)
    contraction = _posterior_at(likelihood, prior_sd, rough, tolerances.settled).contraction[0]

    def finish(final: GaussianLikelihood, origin: Tensor) -> tuple[Posterior, Floats]:
        peak = _climb(ascent, final, prior_sd, origin, tolerances.final, tolerances.most_steps)
        posterior = _posterior_at(final, prior_sd, peak, tolerances.converged)
        _, h, _ = final.weigh(final.errors_at(posterior.mean[0]).cpu().numpy())
        return posterior._replace(free_energy=posterior.free_energy + _omitted_terms(final, h)), h

    corrected = replace(likelihood, spent=float(contraction.sum()) / likelihood.n_channels)
    if divisor is None:
        posterior, h = finish(corrected, rough)
    else:
        shift = torch.zeros_like(prior_sd)
        n_determined = contraction[torch.from_numpy(divisor.divided)].sum()
        shift[divisor.place] = n_determined * prior_sd[divisor.place] ** 2
        posterior, h = finish(corrected.about(shift), rough - shift)
        prior_cost = shift / prior_sd**2 @ (posterior.mean[0] + shift / 2)
        posterior = posterior._replace(
            mean=posterior.mean + shift, free_energy=posterior.free_energy - prior_cost
        )
    if start is None:
        return posterior, h
    # Allowing for the spent parameters can move the peak by more than the whole fit has gained.
    floor = log_joint(likelihood, prior_sd, mean)
    has_fallen = log_joint(likelihood, prior_sd, posterior.mean[0]) < floor
    return finish(likelihood, rough) if has_fallen else (posterior, h)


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


def _omitted_terms(likelihood: GaussianLikelihood, log_precisions: Floats) -> float:
    """Return the part of the free energy, in nats, that the optimiser's objective leaves out."""
    total = 0.0
    for h in log_precisions:
        spent = likelihood.spent * h
        normaliser = likelihood.count * math.log(2 * math.pi)
        # The posterior precision of h, in units of its prior precision.
        h_precision = 1 + likelihood.h_variance * likelihood.count / 2 - (h - likelihood.h_mean)
        total += (spent - normaliser - math.log(h_precision)) / 2
    return total
