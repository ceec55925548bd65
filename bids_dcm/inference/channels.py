"""Variational Laplace for data in channels, each with white noise of its own precision exp(h)."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from bids_dcm.arrays import Booleans, Floats
from bids_dcm.inference.ascent import Ascent, Objective, Point
from bids_dcm.inference.gaussian import GaussianLikelihood, omitted_terms
from bids_dcm.inference.laplace import Expansion, Posterior, fit_laplace

_ROUGH_TOLERANCE = 1.0  # nats
_TOLERANCE = 0.01
_CONVERGED = 0.05  # the most that a Gauss-Newton step may still promise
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


class Divisor(NamedTuple):
    """A parameter ρ such that the data see the ``divided`` ones mainly as θ / exp(ρ)."""

    place: int
    divided: Booleans  # (parameters,)


def fit_channels(
    channels: Channels, prior_sd: Floats, count: int, divisor: Divisor | None = None
) -> ChannelFit:
    """Climb from the prior mean, with each h at its best value; a channel has ``count`` data.

    A rough fit first shows how many parameters the data determine. The final one allows for them,
    in equal shares, when it judges the channels' noise.

    The joint peak understates a ``divisor``, since each θ that the data determine has a posterior
    width in proportion to exp(ρ). The final climb adds the log of that volume, kρ for k such
    parameters, by moving ρ's prior mean. The free energy is that under the true prior.
    """
    model = _ScaledModel(channels, prior_sd)
    ascent = Ascent(len(prior_sd))
    start = np.zeros_like(prior_sd)
    n_channels = len(model.expansion(start)[0])
    likelihoods = [
        GaussianLikelihood(
            partial(model.of_channel, channel), count, channels.h_mean, channels.h_variance
        )
        for channel in range(n_channels)
    ]
    rough = ascent.climb(_objective(model, likelihoods), start, _ROUGH_TOLERANCE, _MOST_STEPS)
    contraction = _posterior_at(likelihoods, rough, math.inf).contraction[0].numpy()
    spent = float(contraction.sum()) / n_channels
    shift = np.zeros_like(prior_sd)
    if divisor is not None:
        shift[divisor.place] = contraction[divisor.divided].sum() * prior_sd[divisor.place]
    model.origin = shift
    likelihoods = [replace(likelihood, spent=spent) for likelihood in likelihoods]
    peak = ascent.climb(_objective(model, likelihoods), rough - shift, _TOLERANCE, _MOST_STEPS)
    posterior = _posterior_at(likelihoods, peak, _CONVERGED)
    position = posterior.mean[0].numpy()
    squares = np.square(model.expansion(position)[0]).sum(axis=1)
    log_precisions = list(map(GaussianLikelihood.log_precision, likelihoods, squares))
    omitted = sum(map(omitted_terms, likelihoods, log_precisions))
    return ChannelFit(
        mean=(position + shift) * prior_sd,
        covariance=posterior.covariance[0].numpy() * np.outer(prior_sd, prior_sd),
        log_precisions=np.array(log_precisions),
        free_energy=float(posterior.free_energy) + omitted - float(shift @ (position + shift / 2)),
        converged=bool(posterior.converged),
    )


class _ScaledModel:
    """The channels over positions in prior SDs from ``origin``. It keeps its last expansion."""

    def __init__(self, channels: Channels, prior_sd: Floats) -> None:
        self._channels = channels
        self._prior_sd = prior_sd
        self.origin = np.zeros_like(prior_sd)
        self._position = np.full_like(prior_sd, np.nan)

    def errors(self, position: Floats) -> Floats:
        return self._channels.errors((self.origin + position) * self._prior_sd)

    def expansion(self, position: Floats) -> tuple[Floats, Floats]:
        position = self.origin + position
        if not np.array_equal(position, self._position):
            errors, slopes = self._channels.expansion(position * self._prior_sd)
            self._errors = errors if np.isfinite(slopes).all() else np.full_like(errors, np.nan)
            self._slopes = slopes * self._prior_sd[:, None, None]
            self._position = position.copy()
        return self._errors, self._slopes

    def of_channel(self, channel: int, position: Tensor) -> tuple[Tensor, Tensor]:
        errors, slopes = self.expansion(position.numpy())
        return torch.from_numpy(errors[channel]), torch.from_numpy(slopes[:, channel])


def _objective(model: _ScaledModel, likelihoods: list[GaussianLikelihood]) -> Objective:
    """Return the log posterior, with the channels' values laid end to end."""

    def weighed(position: Floats, errors: Floats) -> Point:
        weighings = map(GaussianLikelihood.weigh, likelihoods, errors)
        values, _, precisions = zip(*weighings, strict=True)
        value = sum(values) - float(position @ position) / 2
        return Point(position, value, errors.ravel(), np.concatenate(precisions))

    def point(position: Floats) -> Point:
        return weighed(position, model.errors(position))

    def expansion(position: Floats) -> tuple[Point, Floats]:
        errors, slopes = model.expansion(position)
        return weighed(position, errors), slopes.reshape(len(position), -1)

    return Objective(point, expansion)


def _posterior_at(
    likelihoods: list[GaussianLikelihood], position: Floats, tolerance: float
) -> Posterior:
    """Return the posterior about a peak, with the test of whether it is one."""

    def joint(positions: Tensor, problems: Tensor) -> Expansion:
        parts = [likelihood(positions, problems) for likelihood in likelihoods]
        return Expansion(*(torch.stack(terms).sum(0) for terms in zip(*parts, strict=True)))

    start = torch.from_numpy(position)
    unit = torch.ones_like(start)
    return fit_laplace(
        joint, unit, n_problems=1, start=start[None], tolerance=tolerance, max_iterations=1
    )
