"""Bayesian model reduction: the evidence and posterior under another prior, with no new fit."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special

from bids_dcm.arrays import Booleans, Floats, Integers

_ENUMERATED = 8  # parameters whose every combination is scored


class Gaussian(NamedTuple):
    """A mean and a covariance; both may have leading axes."""

    mean: Floats
    covariance: Floats


class Evidence(NamedTuple):
    """The likelihood exp(constant + linear·θ − θ·quadratic·θ / 2); may have leading axes."""

    quadratic: Floats  # (..., parameters, parameters)
    linear: Floats  # (..., parameters)
    constant: Floats  # (...)

    @classmethod
    def of(cls, prior: Gaussian, posterior: Gaussian) -> "Evidence":
        """Divide a posterior by its prior. The result has a log evidence of 0 under that prior."""
        after = _log_density(posterior)
        before = _log_density(prior)
        return cls(
            quadratic=after.quadratic - before.quadratic,
            linear=after.linear - before.linear,
            constant=after.constant - before.constant,
        )

    def blurred(self, covariance: Floats) -> "Evidence":
        """Return the likelihood of μ, with θ ~ N(μ, Σ) integrated out. Variances may be 0.

        With quadratic Q, linear l and S = I + QΣ, the new terms are S⁻¹Q and S⁻¹l, and the
        constant gains (lᵀΣS⁻¹l − ln|S|) / 2.
        """
        spread = np.eye(self.linear.shape[-1]) + self.quadratic @ covariance  # S
        both = np.concatenate([self.quadratic, self.linear[..., None]], axis=-1)
        solved = np.linalg.solve(spread, both)
        linear = solved[..., -1]
        _, log_determinant = np.linalg.slogdet(spread)
        gain = (_times(covariance, self.linear) * linear).sum(-1) - log_determinant
        return Evidence(
            quadratic=solved[..., :-1], linear=linear, constant=self.constant + gain / 2
        )

    def under(self, prior: Gaussian) -> tuple[float, Gaussian]:
        """Return the log evidence and the posterior under a prior."""
        mean, covariance = prior
        quadratic, linear, constant = self.blurred(covariance)
        log_evidence = float(constant + mean @ (linear - quadratic @ mean / 2))
        posterior = Gaussian(
            mean=mean + covariance @ (linear - quadratic @ mean),
            covariance=covariance - covariance @ quadratic @ covariance,
        )
        return log_evidence, posterior


def _log_density(gaussian: Gaussian) -> Evidence:
    """Return the terms of a Gaussian's log density, without the 2π that cancels in a ratio."""
    precision = np.linalg.inv(gaussian.covariance)
    linear = _times(precision, gaussian.mean)
    _, log_determinant = np.linalg.slogdet(gaussian.covariance)
    constant = -0.5 * ((linear * gaussian.mean).sum(-1) + log_determinant)
    return Evidence(quadratic=precision, linear=linear, constant=constant)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


class Reduced(NamedTuple):
    """A model with some parameters fixed at 0."""

    gain: float  # in log evidence over the model that it came from, nats
    posterior: Gaussian


def switch_off(posterior: Gaussian, prior_sd: Floats, off: Integers) -> Reduced:
    """Return the gain in log evidence, and the posterior, with the parameters ``off`` fixed at 0.

    0 is the mean of their independent priors, so the gain is the Savage-Dickey ratio.
    """
    mean, covariance = posterior
    block = covariance[np.ix_(off, off)]
    squared_distance = mean[off] @ np.linalg.solve(block, mean[off])
    _, log_determinant = np.linalg.slogdet(block)
    gain = -0.5 * (squared_distance + log_determinant) + np.log(prior_sd[off]).sum()
    regression = np.linalg.solve(block, covariance[off]).T  # (parameters, off)
    conditional = Gaussian(
        mean=mean - regression @ mean[off], covariance=covariance - regression @ covariance[off]
    )
    return Reduced(float(gain), conditional)


@dataclass(frozen=True)
class Average:
    """Each parameter's mean, SD and probability of being present, averaged over models."""

    mean: Floats
    sd: Floats
    probability: Floats


def greedy_search(posterior: Gaussian, prior_sd: Floats) -> Average:
    """Prune parameters as SPM does (Friston et al. 2016), and average the models near the best.

    SPM averages over the last eight parameters and calls the others certain. Here each of those
    gets the probability of being present given the rest of the best model.
    """
    off = np.zeros(len(prior_sd), dtype=bool)
    while True:
        on = np.flatnonzero(~off)
        current = switch_off(posterior, prior_sd, np.flatnonzero(off)).posterior
        ranked = _weakest_first(on, current, prior_sd)
        quarter = ranked[: max(len(on) // 4, _ENUMERATED)]
        if len(on) > _ENUMERATED and switch_off(current, prior_sd, quarter).gain > len(quarter):
            off[quarter] = True
            continue
        last = ranked[:_ENUMERATED]
        patterns = np.array(list(product([False, True], repeat=len(last))), dtype=bool)
        models = [switch_off(current, prior_sd, last[pattern]) for pattern in patterns]
        best = np.argmax([model.gain for model in models])
        dropped = last[patterns[best]]
        off[dropped] = True
        if not len(dropped) or len(on) <= _ENUMERATED or off.all():
            break
    absent = np.zeros((len(patterns), len(off)), dtype=bool)
    absent[:, last] = patterns
    result = _mixture(models, absent)
    for number in np.setdiff1d(np.arange(len(off)), last):
        result[:, number] = _with_and_without(number, off, posterior, prior_sd)
    mean, sd, probability = result
    return Average(mean=mean, sd=sd, probability=probability)


def _weakest_first(on: Integers, posterior: Gaussian, prior_sd: Floats) -> Integers:
    """Return the parameters ``on``, by the evidence that is lost when each alone is removed."""
    variance = posterior.covariance.diagonal()[on]
    twice_loss = posterior.mean[on] ** 2 / variance + np.log(variance / prior_sd[on] ** 2)
    return on[np.argsort(twice_loss)]


def _with_and_without(number: int, off: Booleans, posterior: Gaussian, prior_sd: Floats) -> Floats:
    """Return one parameter's mean, SD and probability, while the others stay as in ``off``."""
    absent = np.array([off, off])
    absent[:, number] = [True, False]
    models = [switch_off(posterior, prior_sd, np.flatnonzero(row)) for row in absent]
    return _mixture(models, absent)[:, number]


def _mixture(models: list[Reduced], absent: Booleans) -> Floats:
    """Return the mean, SD and probability of each parameter, (3, parameters).

    ``absent``, (models, parameters), marks what each model lacks.
    """
    weights = special.softmax([model.gain for model in models])
    means = np.where(absent, 0, [model.posterior.mean for model in models])
    variances = np.where(absent, 0, [model.posterior.covariance.diagonal() for model in models])
    mean = weights @ means
    variance = weights @ (variances + (means - mean) ** 2)
    probability = weights @ ~absent
    return np.array([mean, np.sqrt(variance.clip(0)), probability.clip(0, 1)])
