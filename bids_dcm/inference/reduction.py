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
    """A model with some parameters fixed at 0, or several along a leading axis."""

    gain: Floats  # in log evidence over the model that it came from, nats
    posterior: Gaussian


def switch_off(posterior: Gaussian, prior_sd: Floats, off: Integers) -> Reduced:
    """Return the gain in log evidence, and the posterior, with the parameters ``off`` fixed at 0.

    0 is the mean of their independent priors, so the gain is the Savage-Dickey ratio.
    """
    return _reduced(posterior, prior_sd, np.isin(np.arange(len(prior_sd)), off))


def _reduced(posterior: Gaussian, prior_sd: Floats, absent: Booleans) -> Reduced:
    """Switch off what ``absent``, (..., parameters), marks."""
    mean, covariance = posterior
    # An identity in place of the parameters that stay gives all models one shape.
    block = np.where(absent[..., :, None] & absent[..., None, :], covariance, np.eye(len(mean)))
    precision = np.linalg.inv(block)
    _, log_determinant = np.linalg.slogdet(block)
    removed = mean * absent
    squared_distance = (removed * _times(precision, removed)).sum(-1)
    gain = -0.5 * (squared_distance + log_determinant) + absent @ np.log(prior_sd)
    shared = covariance * absent[..., None, :]
    regression = shared @ precision
    conditional = Gaussian(
        mean=mean - _times(regression, removed), covariance=covariance - regression @ shared.mT
    )
    return Reduced(gain, conditional)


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

    If ``prior_sd`` is (columns, parameters), a parameter is switched off in all columns at once.
    The posterior and the result are flat in that order.
    """
    members = np.arange(prior_sd.size).reshape(-1, prior_sd.shape[-1]).T  # (parameters, columns)
    flat_sd = prior_sd.ravel()

    def without(off: Booleans) -> Gaussian:
        return switch_off(posterior, flat_sd, members[off]).posterior

    off = np.zeros(len(members), dtype=bool)
    while True:
        on = np.flatnonzero(~off)
        current = without(off)
        ranked = on[np.argsort(_loss_of_each(current, flat_sd, members[on]))]
        quarter = ranked[: max(len(on) // 4, _ENUMERATED)]
        gain = switch_off(current, flat_sd, members[quarter]).gain
        if len(on) > _ENUMERATED and gain > len(quarter):
            off[quarter] = True
            continue
        last = ranked[:_ENUMERATED]
        is_dropped, of_last = _all_combinations(current, flat_sd, members[last])
        off[last[is_dropped]] = True
        if not is_dropped.any() or len(on) <= _ENUMERATED or off.all():
            break

    result = np.empty((3, prior_sd.size))
    result[:, members[last].ravel()] = of_last
    for number in np.setdiff1d(np.arange(len(off)), last):
        others = off & (np.arange(len(off)) != number)
        _, of_one = _all_combinations(without(others), flat_sd, members[[number]])
        result[:, members[number]] = of_one
    mean, sd, probability = result
    return Average(mean=mean, sd=sd, probability=probability)


def _loss_of_each(posterior: Gaussian, prior_sd: Floats, members: Integers) -> Floats:
    """Return the log evidence that is lost when each row of ``members`` alone is removed."""
    everything = np.ones(members.shape[1], dtype=bool)
    gains = [_reduced(_marginal(posterior, own), prior_sd[own], everything).gain for own in members]
    return -np.array(gains)


def _marginal(gaussian: Gaussian, kept: Integers) -> Gaussian:
    return Gaussian(gaussian.mean[kept], gaussian.covariance[np.ix_(kept, kept)])


def _all_combinations(
    posterior: Gaussian, prior_sd: Floats, members: Integers
) -> tuple[Booleans, Floats]:
    """Score every way to switch off rows of ``members``.

    Returns the rows that the best model lacks, and the members' mean, SD and probability over
    all the models, (3, members).
    """
    kept = members.ravel()
    patterns = np.array(list(product([False, True], repeat=len(members))), dtype=bool)
    absent = patterns.repeat(members.shape[1], axis=1)
    gains, models = _reduced(_marginal(posterior, kept), prior_sd[kept], absent)

    weights = special.softmax(gains)
    means = np.where(absent, 0, models.mean)
    variances = np.where(absent, 0, models.covariance.diagonal(axis1=1, axis2=2))
    mean = weights @ means
    variance = weights @ (variances + (means - mean) ** 2)
    probability = weights @ ~absent
    averaged = np.array([mean, np.sqrt(variance.clip(0)), probability.clip(0, 1)])
    return patterns[np.argmax(gains)], averaged
