"""Variational Laplace for data in channels, each with white noise of its own precision exp(h)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from bids_dcm.arrays import Floats
from bids_dcm.inference.ascent import Ascent, Objective, Point
from bids_dcm.inference.gaussian import GaussianLikelihood, omitted_terms
from bids_dcm.inference.laplace import Expansion, Posterior, fit_laplace

_ROUGH_TOLERANCE = 0.1  # nats
_TOLERANCE = 0.005
_MOST_STEPS = 100  # of the rough climb, and again of the final one


class Channels(NamedTuple):
    """A model of the data, and the prior on each channel's h.

    ``errors`` takes deviations from the prior mean to data less prediction, (channels, values).
    ``expansion`` also returns the prediction's derivatives, (parameters, channels, values).
    """

    errors: Callable[[Floats], Floats]
    expansion: Callable[[Floats], tuple[Floats, Floats]]
    h_mean: float
    h_variance: float


class ChannelFit(NamedTuple):
    """A Gaussian posterior over the deviations from the prior mean."""

    mean: Floats  # (parameters,)
    covariance: Floats
    log_precisions: Floats  # h, (channels,)
    free_energy: float  # nats
    converged: bool


def fit_channels(channels: Channels, prior_sd: Floats, count: int) -> ChannelFit:
    """Climb from the prior mean, with each h at its best value; a channel has ``count`` data.

    A rough fit first shows how many parameters the data determine. The final one allows for them,
    in equal shares, when it judges the channels' noise.
    """
    ascent = Ascent(len(prior_sd))
    rough = _Problem(channels, prior_sd, count, spent=0.0)
    position = rough.climb(ascent, np.zeros_like(prior_sd), _ROUGH_TOLERANCE)
    posterior, log_precisions = rough.posterior(position)
    spent = float(posterior.contraction.sum()) / len(log_precisions)
    final = _Problem(channels, prior_sd, count, spent)
    position = final.climb(ascent, position, _TOLERANCE)
    posterior, log_precisions = final.posterior(position)
    omitted = sum(omitted_terms(final.noise, h) for h in log_precisions)
    return ChannelFit(
        mean=position * prior_sd,
        covariance=posterior.covariance[0].numpy() * np.outer(prior_sd, prior_sd),
        log_precisions=log_precisions,
        free_energy=float(posterior.free_energy) + omitted,
        converged=bool(posterior.converged),
    )


@dataclass(frozen=True)
class _Problem:
    """The log posterior, over positions in units of the prior SD."""

    channels: Channels
    prior_sd: Floats
    count: int
    spent: float  # effective parameters, in each channel

    @property
    def noise(self) -> GaussianLikelihood:
        """One channel's likelihood, of which only the weighing of given errors is used."""
        prior = self.channels
        return GaussianLikelihood(_unused, self.count, prior.h_mean, prior.h_variance, self.spent)

    def climb(self, ascent: Ascent, start: Floats, tolerance: float) -> Floats:
        return ascent.climb(Objective(self._point, self._expansion), start, tolerance, _MOST_STEPS)

    def posterior(self, position: Floats) -> tuple[Posterior, Floats]:
        """Return the posterior about a position, with the test of whether it is a peak; and h."""
        point, slopes = self._expansion(position)
        weighted = slopes * point.precisions
        # With no step allowed, the mean, covariance and free energy are those at the position.
        here = Expansion(
            value=torch.tensor([point.value + position @ position / 2]),
            gradient=torch.from_numpy(weighted @ point.errors)[None],
            information=torch.from_numpy(weighted @ slopes.T)[None],
        )
        start = torch.from_numpy(position)[None]
        posterior = fit_laplace(
            lambda *_: here, torch.ones_like(start[0]), 1, start=start, max_iterations=0
        )
        gradient = here.gradient[0] - start[0]
        gain = gradient @ posterior.covariance[0] @ gradient / 2
        n_channels = len(self.channels.errors(position * self.prior_sd))
        precisions = point.precisions.reshape(n_channels, -1)[:, 0]
        return posterior._replace(converged=gain < 10 * _TOLERANCE), np.log(precisions)

    def _point(self, position: Floats) -> Point:
        return self._weighed(position, self.channels.errors(position * self.prior_sd))

    def _expansion(self, position: Floats) -> tuple[Point, Floats]:
        errors, slopes = self.channels.expansion(position * self.prior_sd)
        if not np.isfinite(slopes).all():
            errors = errors * np.nan
        scaled = slopes.reshape(len(slopes), -1) * self.prior_sd[:, None]
        return self._weighed(position, errors), scaled

    def _weighed(self, position: Floats, errors: Floats) -> Point:
        values, _, precisions = zip(*map(self.noise.weigh, errors), strict=True)
        value = sum(values) - float(position @ position) / 2
        return Point(position, value, errors.ravel(), np.concatenate(precisions))


def _unused(deviations: Tensor) -> tuple[Tensor, Tensor]:
    raise NotImplementedError
