"""A Gaussian likelihood whose precision exp(h) is estimated with the parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from scipy import special
from torch import Tensor

from bids_dcm.inference.laplace import Expansion, Posterior, fit_laplace

_STAGES = (0.03, 0.3)  # the shares of their prior SD that held parameters have, before all of it
_ROUGH_TOLERANCE = 0.5  # nats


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
    """

    residuals: Callable[[Tensor], tuple[Tensor, Tensor]]
    count: int
    h_mean: float
    h_variance: float
    spent: float = 0.0

    def log_precision(self, squares: float) -> float:
        """Return the h that solves (count − spent − exp(h) × squares) / 2 = (h − mean) / variance.

        ``squares`` is the sum of the squared whitened residuals. Wright's ω gives the closed form.
        """
        ceiling = self.h_mean + self.h_variance * (self.count - self.spent) / 2  # h at no misfit
        log_misfit = math.log(self.h_variance * squares / 2 + 1e-300)
        return ceiling - float(special.wrightomega(ceiling + log_misfit).real)

    def __call__(self, deviations: Tensor, problems: Tensor) -> Expansion:
        """Return the value, gradient and information at ``deviations``, (1, parameters)."""
        errors, slopes = self.residuals(deviations[0])
        squares = float(errors @ errors)
        in_range = math.isfinite(squares) and slopes.isfinite().all()
        h = self.log_precision(squares) if in_range else math.nan
        value = (
            (self.count - self.spent) * h
            - math.exp(h) * squares
            - (h - self.h_mean) ** 2 / self.h_variance
        )
        return Expansion(
            value=errors.new_tensor([value / 2]),
            gradient=math.exp(h) * (slopes @ errors)[None],
            information=math.exp(h) * (slopes @ slopes.T)[None],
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
    do not chase an early misfit that the others can remove, which leads to poorer optima.
    """
    if held is not None:
        for share in _STAGES:
            narrowed = torch.where(held, share * prior_sd, prior_sd)
            start = _rough_fit(likelihood, narrowed, start, max_iterations=16).mean
    rough = _rough_fit(likelihood, prior_sd, start, max_iterations=64)
    likelihood = replace(likelihood, spent=float(rough.contraction.sum()))
    posterior = fit_laplace(
        likelihood, prior_sd, n_problems=1, start=rough.mean, tolerance=tolerance, max_iterations=32
    )
    errors, _ = likelihood.residuals(posterior.mean[0])
    h = likelihood.log_precision(float(errors.square().sum()))
    free_energy = posterior.free_energy + _omitted_terms(likelihood, h)
    return posterior._replace(free_energy=free_energy), h


def _rough_fit(
    likelihood: GaussianLikelihood, prior_sd: Tensor, start: Tensor | None, max_iterations: int
) -> Posterior:
    return fit_laplace(
        likelihood,
        prior_sd,
        n_problems=1,
        start=start,
        tolerance=_ROUGH_TOLERANCE,
        max_iterations=max_iterations,
    )


def _omitted_terms(likelihood: GaussianLikelihood, h: float) -> float:
    """Return the part of the free energy, in nats, that the optimiser's objective leaves out."""
    spent = likelihood.spent * h
    normaliser = likelihood.count * math.log(2 * math.pi)
    # The posterior precision of h, in units of its prior precision.
    h_precision = 1 + likelihood.h_variance * likelihood.count / 2 - (h - likelihood.h_mean)
    return (spent - normaliser - math.log(h_precision)) / 2
