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

    quadratic: Floats
    linear: Floats
    constant: Floats

    @classmethod
    def of(cls, prior: Gaussian, posterior: Gaussian) -> "Evidence":
        """Divide a posterior by its prior. The result has a log evidence of 0 under that prior."""
        parts = []
        for mean, covariance in (posterior, prior):
            precision = np.linalg.inv(covariance)
            linear = _times(precision, mean)
            parts.append(
                (
                    precision,
                    linear,
                    -0.5 * ((linear * mean).sum(-1) + np.linalg.slogdet(covariance)[1]),
                )
            )
        return cls(*(ours - theirs for ours, theirs in zip(*parts, strict=True)))

    def blurred(self, covariance: Floats) -> "Evidence":
        """Integrate θ ~ N(μ, covariance) out, leaving a likelihood of μ. Variances may be 0."""
        spread = np.eye(self.linear.shape[-1]) + self.quadratic @ covariance
        solved = np.linalg.solve(
            spread, np.concatenate([self.quadratic, self.linear[..., None]], -1)
        )
        gain = (_times(covariance, self.linear) * solved[..., -1]).sum(-1) - np.linalg.slogdet(
            spread
        )[1]
        return Evidence(solved[..., :-1], solved[..., -1], self.constant + gain / 2)

    def under(self, prior: Gaussian) -> tuple[float, Gaussian]:
        """Return the log evidence and the posterior under a prior."""
        (quadratic, linear, constant), (mean, covariance) = self.blurred(prior.covariance), prior
        posterior = Gaussian(
            mean + covariance @ (linear - quadratic @ mean),
            covariance - covariance @ quadratic @ covariance,
        )
        return float(constant + mean @ (linear - quadratic @ mean / 2)), posterior


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


def switch_off(posterior: Gaussian, prior_sd: Floats, off: Integers) -> tuple[float, Gaussian]:
    """Fix some parameters at 0, their independent priors' mean (the Savage-Dickey ratio).

    Returns the gain in log evidence, and the posterior.
    """
    mean, covariance = posterior
    block = covariance[np.ix_(off, off)]
    gain = (
        -0.5 * (mean[off] @ np.linalg.solve(block, mean[off]) + np.linalg.slogdet(block)[1])
        + np.log(prior_sd[off]).sum()
    )
    pull = np.linalg.solve(block, covariance[off]).T
    return float(gain), Gaussian(mean - pull @ mean[off], covariance - pull @ covariance[off])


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
        on, current = np.flatnonzero(~off), switch_off(posterior, prior_sd, np.flatnonzero(off))[1]
        variance = current.covariance.diagonal()[on]
        ranked = on[
            np.argsort(current.mean[on] ** 2 / variance + np.log(variance / prior_sd[on] ** 2))
        ]
        quarter, last = ranked[: max(len(on) // 4, _ENUMERATED)], ranked[:_ENUMERATED]
        if len(on) > _ENUMERATED and switch_off(current, prior_sd, quarter)[0] > len(quarter):
            off[quarter] = True
            continue
        patterns = np.array(list(product([False, True], repeat=len(last))), dtype=bool)
        models = [switch_off(current, prior_sd, last[pattern]) for pattern in patterns]
        dropped = last[patterns[np.argmax([gain for gain, _ in models])]]
        off[dropped] = True
        if not len(dropped) or len(on) <= _ENUMERATED or off.all():
            break
    absent = np.zeros((len(patterns), len(off)), dtype=bool)
    absent[:, last] = patterns
    result = _mixture(models, absent)
    for number in np.setdiff1d(np.arange(len(off)), last):
        pair = np.array([off, off])
        pair[:, number] = True, False
        local = _mixture(
            [switch_off(posterior, prior_sd, np.flatnonzero(row)) for row in pair], pair
        )
        result[:, number] = local[:, number]
    return Average(*result)


def _mixture(models: list[tuple[float, Gaussian]], absent: Booleans) -> Floats:
    """Return the mean, SD and probability of each parameter, (3, parameters)."""
    weights = special.softmax([gain for gain, _ in models])
    means = np.where(absent, 0, [posterior.mean for _, posterior in models])
    variances = np.where(absent, 0, [posterior.covariance.diagonal() for _, posterior in models])
    spread = weights @ (variances + (means - weights @ means) ** 2)
    return np.array([weights @ means, np.sqrt(spread.clip(0)), (weights @ ~absent).clip(0, 1)])
