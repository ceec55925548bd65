"""Named patterns of parameters, compared by model reduction (Zeidman et al. 2019).

A pattern, (parameters,), is true where a parameter is free, and false where it is fixed at 0.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bids_dcm.arrays import Booleans, Floats, Integers
from bids_dcm.inference.peb import Hierarchy
from bids_dcm.inference.reduction import Gaussian, switch_off


class Scores(NamedTuple):
    """The models that join each pattern for the group's mean to each pattern for an effect.

    Where the mean itself is in question it takes the effect's place, and there is one row.
    """

    log_evidence: Floats  # (for the mean, for the effect): less the full model's, nats
    means: Floats  # (for the mean, for the effect, tested columns × parameters)

    @property
    def log_bayes_factors(self) -> Floats:
        """(patterns,): each one's log evidence for the effect, less the best one's."""
        summed = special.logsumexp(self.log_evidence, axis=0)
        return summed - summed.max()

    @property
    def probabilities(self) -> Floats:
        """(patterns,): for the effect, if all were equally probable beforehand."""
        return special.softmax(self.log_bayes_factors)

    @property
    def average(self) -> Floats:
        """The effect's posterior mean, averaged over all the models."""
        return np.tensordot(special.softmax(self.log_evidence), self.means, axes=2)

    @property
    def for_mean(self) -> "Scores":
        """An effect's scores with the mean in its place, over the patterns that both have."""
        swapped = self.log_evidence[: self.log_evidence.shape[1]].T
        return Scores(swapped, means=np.empty((*swapped.shape, 0)))

    def of_families(self, families: Integers) -> Floats:
        """Return the probability of each family, numbered from 0, for the effect.

        Families are equally probable beforehand, whatever their sizes, for the mean too. A
        pattern that only the mean has is a family of its own.
        """
        log_prior = -np.log(np.bincount(families)[families])
        of_mean = np.zeros(len(self.log_evidence))
        if len(of_mean) > 1:
            of_mean[: len(families)] = log_prior
        joint = special.softmax(self.log_evidence + of_mean[:, None] + log_prior)
        return np.bincount(families, weights=joint.sum(axis=0)).astype(float)

    def of_parameters(self, patterns: Booleans) -> Floats:
        """Return each parameter's probability: the mean of the patterns with it, against the rest.

        It is NaN for a parameter that every pattern has, since that is then assumed.
        """
        probabilities = self.probabilities
        with_it = probabilities @ patterns / patterns.sum(axis=0).clip(1)
        without = probabilities @ ~patterns / (~patterns).sum(axis=0).clip(1)
        return np.where(patterns.all(axis=0), np.nan, with_it / (with_it + without))


def score_mean(posterior: Gaussian, prior_sd: Floats, patterns: Booleans) -> Scores:
    """Score (patterns, parameters) for the group's mean, in a design with no other column."""
    models = [switch_off(posterior, prior_sd, np.flatnonzero(~pattern)) for pattern in patterns]
    return Scores(
        log_evidence=np.array([[model.gain for model in models]]),
        means=np.array([[model.posterior.mean for model in models]]),
    )


def score_effect(posterior: Gaussian, prior_sd: Floats, patterns: Booleans) -> Scores:
    """Score every pair of (patterns, parameters), one for the mean and one for an effect.

    ``prior_sd`` is (columns, parameters), and ``posterior`` is flat in that order. The first column
    is the mean, and the others are switched together. The mean may also keep every parameter:
    forced to lose one that it clearly has, it would push its misfit into the effect.
    """
    n_columns, n_parameters = prior_sd.shape
    for_mean = patterns
    if not patterns.all(axis=1).any():
        for_mean = np.vstack([patterns, np.ones(n_parameters, dtype=bool)])
    log_evidence = np.empty((len(for_mean), len(patterns)))
    means = np.empty((*log_evidence.shape, prior_sd.size - n_parameters))
    for row, column in np.ndindex(log_evidence.shape):
        free = np.concatenate([for_mean[row], np.tile(patterns[column], n_columns - 1)])
        model = switch_off(posterior, prior_sd.ravel(), np.flatnonzero(~free))
        log_evidence[row, column] = model.gain
        means[row, column] = model.posterior.mean[n_parameters:]
    return Scores(log_evidence, means)


def max_z_p(hierarchy: Hierarchy, budget: int, seed: int) -> Floats:
    """Return p for each parameter's slope on the last column, corrected by PEB's largest |z|.

    The column is constant within people. What the others leave of it is shuffled among them, and
    the variances are estimated once, without it.
    """
    people = hierarchy.people
    others = hierarchy.design[:, :-1]
    gamma, _ = replace(hierarchy, design=others).fit()
    by_person = np.array(
        [hierarchy.design[people == own].mean(axis=0) for own in np.unique(people)]
    )
    weights, *_ = np.linalg.lstsq(by_person[:, :-1], by_person[:, -1])
    residual = by_person[:, -1] - by_person[:, :-1] @ weights

    def z_sizes(values: Floats) -> Floats:
        _, beta = replace(hierarchy, design=np.column_stack([others, values[people]])).given(gamma)
        z = beta.mean / np.sqrt(beta.covariance.diagonal())
        return np.abs(z[-len(hierarchy.prior_sd) :])

    rng = np.random.default_rng(seed)
    observed = z_sizes(residual)
    null = np.array([z_sizes(rng.permutation(residual)).max() for _ in range(budget - 1)])
    return (1 + (null[:, None] >= observed - 1e-9).sum(axis=0)) / budget
