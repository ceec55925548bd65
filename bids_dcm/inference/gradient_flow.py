"""Variational Laplace along the path that SPM takes (Friston et al. 2007).

Each step follows the gradient of the local quadratic for a time, which grows while the free energy
rises. The search stops when steps promise little, often short of the peak, so reproducing SPM's
estimates needs its path.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bids_dcm.arrays import Floats

_MOST_ITERATIONS = 128
_MOST_NOISE_STEPS = 8
_MOST_RETRIES = 4
_FIRST_LOG_TIME = -4.0
_LAST_LOG_TIME = 4.0
_SMALL_GAIN = 0.1  # nats
_SMALL_GAINS_TO_STOP = 4
_SMALL_NOISE_GAIN = 0.01
_LARGEST_SLOPE = math.exp(32)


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


class _State(NamedTuple):
    """The approximation at a position: the parameters, then each channel's confound weights."""

    position: Floats
    log_precisions: Floats
    free_energy: float
    gradient: Floats
    precision: Floats
    covariance: Floats


def follow_gradient_flow(
    channels: Channels, prior_sd: Floats, confounds: Floats, confound_variance: float
) -> ChannelFit:
    """Climb from the prior mean. Each channel has its weights of ``confounds``, (values, columns).

    The weights start at their least-squares values, and are left out of the result.
    """
    size = len(prior_sd)
    errors = channels.errors(np.zeros(size))
    weights = np.linalg.lstsq(confounds, errors.T, rcond=None)[0].T.ravel()
    prior_precision = np.append(prior_sd**-2.0, np.full(len(weights), 1 / confound_variance))
    model = _Model(channels, confounds, prior_precision)
    best = model.state(np.append(np.zeros(size), weights), np.full(len(errors), channels.h_mean))
    if best is None:
        raise FloatingPointError("The model cannot be evaluated at its prior mean.")
    log_time = _FIRST_LOG_TIME + 0.5
    small_gains = 0
    blocked = False  # whether the small gains are owed to the edge of the model's range
    for iteration in range(1, _MOST_ITERATIONS + 1):
        step = _flow(best, log_time)
        small_gains = small_gains + 1 if best.gradient @ step < _SMALL_GAIN else 0
        if small_gains == _SMALL_GAINS_TO_STOP or iteration == _MOST_ITERATIONS:
            break
        trial = model.state(best.position + step, best.log_precisions)
        blocked = small_gains > 0 and (blocked or trial is None)
        for _ in range(_MOST_RETRIES):
            if trial is None:
                log_time = _shortened(log_time)
                trial = model.state(best.position + _flow(best, log_time), best.log_precisions)
        if trial is None:
            break
        if trial.free_energy > best.free_energy or iteration == 1:
            best = trial
            log_time = min(log_time + 0.5, _LAST_LOG_TIME)
        else:
            log_time = _shortened(log_time)
    return ChannelFit(
        mean=best.position[:size],
        covariance=best.covariance[:size, :size],
        log_precisions=best.log_precisions,
        free_energy=best.free_energy,
        converged=small_gains == _SMALL_GAINS_TO_STOP and not blocked,
    )


def _shortened(log_time: float) -> float:
    return min(log_time - 2, _FIRST_LOG_TIME)


def _flow(state: _State, log_time: float) -> Floats:
    """Return H⁻¹ (I − exp(−tH)) g, where t is exp(``log_time``) over H's mean eigenvalue."""
    rates, directions = np.linalg.eigh(state.precision)
    rates = rates.clip(min=rates[-1] * np.finfo(float).eps)
    time = math.exp(log_time - np.log(rates).mean())  # the mean is geometric
    return directions @ (-np.expm1(-time * rates) / rates * (state.gradient @ directions))


class _Model(NamedTuple):
    """The channels, with the confounds' weights as further parameters."""

    channels: Channels
    confounds: Floats
    prior_precision: Floats

    def state(self, position: Floats, h: Floats) -> _State | None:
        """Improve h, (channels,), at a position. None marks one outside the model's range."""
        n_values, n_confounds = self.confounds.shape
        size = len(position) - len(h) * n_confounds
        errors, slopes = self.channels.expansion(position[:size])
        if not np.abs(slopes).max() < _LARGEST_SLOPE:
            return None
        errors = errors - position[size:].reshape(len(h), -1) @ self.confounds.T
        regressors = np.broadcast_to(self.confounds.T, (len(h), n_confounds, n_values))
        # A channel depends on the parameters and its own weights: (channels, those, values).
        designs = np.concatenate([slopes.swapaxes(0, 1), regressors], axis=1)
        own_weights = np.arange(size, len(position)).reshape(len(h), -1)
        places = np.hstack([np.tile(np.arange(size), (len(h), 1)), own_weights])
        try:
            return self._with_noise_fitted(position, h, errors, designs, places)
        except linalg.LinAlgError:
            return None

    def _with_noise_fitted(
        self, position: Floats, h: Floats, errors: Floats, designs: Floats, places: np.ndarray
    ) -> _State:
        """Take Newton steps in h. As in SPM, all else in the state is from before the last."""
        h_mean = self.channels.h_mean
        h_prior_precision = 1 / self.channels.h_variance
        n_values = errors.shape[1]
        size = len(position)
        squares = np.square(errors).sum(axis=1)
        grams = designs @ designs.swapaxes(1, 2)
        entries = places[:, :, None] * size + places[:, None, :]  # of the flattened precision
        improved = h
        for _ in range(_MOST_NOISE_STEPS):
            h = improved
            weights = np.exp(h)
            information = np.bincount(entries.ravel(), (weights[:, None, None] * grams).ravel())
            precision = np.diag(self.prior_precision) + information.reshape(size, size).astype(
                float
            )
            factor = linalg.cho_factor(precision)
            covariance = linalg.cho_solve(factor, np.eye(size))
            uncertainty = (covariance.ravel()[entries] * grams).sum(axis=(1, 2))
            misfit = weights * (squares + uncertainty) / 2
            h_precision = h_prior_precision + misfit
            h_gradient = n_values / 2 - misfit - h_prior_precision * (h - h_mean)
            h_step = (h_gradient / h_precision).clip(-1, 1)
            improved = h + h_step
            if h_gradient @ h_step < _SMALL_NOISE_GAIN:
                break
        accuracy = n_values * (h - math.log(2 * math.pi)).sum() - weights @ squares
        log_shrinkage = np.log(self.prior_precision / factor[0].diagonal() ** 2).sum()
        of_parameters = log_shrinkage - self.prior_precision @ position**2
        of_noise = np.log(h_prior_precision / h_precision) - h_prior_precision * (h - h_mean) ** 2
        pulls = weights[:, None] * (designs @ errors[:, :, None])[..., 0]
        return _State(
            position=position,
            log_precisions=improved,
            free_energy=float(accuracy + of_parameters + of_noise.sum()) / 2,
            gradient=np.bincount(places.ravel(), pulls.ravel()) - self.prior_precision * position,
            precision=precision,
            covariance=covariance,
        )
