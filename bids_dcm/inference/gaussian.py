"""A Gaussian likelihood whose precision exp(h) is estimated with the parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from scipy import special
from torch import Tensor

from bids_dcm.inference.laplace import Expansion, Posterior, fit_laplace

_STAGES = (0.03, 0.3, 1.0)
_ROUGH = 0.5  # nats


@dataclass(frozen=True)
class GaussianLikelihood:
    """For one problem. At each point h takes its best value, so the optimiser need not know it.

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
        """Solve (count − spent − exp(h) × squares) / 2 = (h − mean) / variance."""
        ceiling = self.h_mean + self.h_variance * (self.count - self.spent) / 2
        return ceiling - float(
            special.wrightomega(ceiling + math.log(self.h_variance * squares / 2 + 1e-300)).real
        )

    def __call__(self, deviations: Tensor, problems: Tensor) -> Expansion:
        """The expansion of a batch of one."""
        errors, slopes = self.residuals(deviations[0])
        squares = float(errors @ errors)
        h = (
            self.log_precision(squares)
            if math.isfinite(squares) and slopes.isfinite().all()
            else math.nan
        )
        value = (
            (self.count - self.spent) * h
            - math.exp(h) * squares
            - (h - self.h_mean) ** 2 / self.h_variance
        )
        return Expansion(
            errors.new_tensor([value / 2]),
            math.exp(h) * (slopes @ errors)[None],
            math.exp(h) * (slopes @ slopes.T)[None],
        )


def fit_gaussian(
    likelihood: GaussianLikelihood,
    prior_sd: Tensor,
    start: Tensor | None = None,
    held: Tensor | None = None,
    tolerance: float = 0.05,
) -> tuple[Posterior, float]:
    """Variational Laplace; returns the posterior and h. The free energy omits the whitening's.

    The parameters marked in ``held`` begin under narrower priors, which widen by stages. They then
    do not chase an early misfit that the others can remove, which leads to poorer optima.
    """
    for share in _STAGES if held is not None else _STAGES[-1:]:
        narrowed = prior_sd if held is None else torch.where(held, share * prior_sd, prior_sd)
        rough = fit_laplace(
            likelihood,
            narrowed,
            1,
            start=start,
            tolerance=_ROUGH,
            max_iterations=64 if share == 1 else 16,
        )
        start = rough.mean
    likelihood = replace(likelihood, spent=float(rough.contraction.sum()))
    posterior = fit_laplace(
        likelihood, prior_sd, 1, start=rough.mean, tolerance=tolerance, max_iterations=32
    )
    h = likelihood.log_precision(float(likelihood.residuals(posterior.mean[0])[0].square().sum()))
    h_precision = 1 + likelihood.h_variance * likelihood.count / 2 - (h - likelihood.h_mean)
    rest = likelihood.spent * h - likelihood.count * math.log(2 * math.pi) - math.log(h_precision)
    return posterior._replace(free_energy=posterior.free_energy + rest / 2), h
