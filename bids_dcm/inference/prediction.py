"""Predicting a variable from the parameters of people whom PEB has not seen.

Without one person, PEB gives the slopes s of the parameters on the variable, and the parameters θ₀
that are expected at m, the value that any covariates suggest. With the quadratic Q and the linear
term l of that person's likelihood, a value m + d then has the log-likelihood

    d·sᵀ(l − Qθ₀) − d²·sᵀQs / 2
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from bids_dcm.arrays import Floats, Integers
from bids_dcm.inference.peb import Hierarchy
from bids_dcm.inference.reduction import Evidence

_ENOUGH_AS_GOOD = 50  # shuffles; p is then known to about 14% of itself
_LARGEST_BATCH = 4_000_000  # numbers in the matrices of the folds that are solved together


class Prediction(NamedTuple):
    """For each observation: its prediction with an SD, and the ``baseline`` without parameters.

    That is the mean of the other people, or their regression on the covariates.
    """

    mean: Floats
    sd: Floats
    baseline: Floats

    def r_squared(self, observed: Floats) -> float:
        """Return the share of the baseline's squared error that the prediction removes."""
        error = np.sum((observed - self.mean) ** 2)
        return float(1 - error / np.sum((observed - self.baseline) ** 2))


class Significance(NamedTuple):
    """A one-sided p, and the correlations under the shuffles that gave it."""

    p: float
    null: Floats


@dataclass(frozen=True)
class LeaveOneOut:
    """Observations whose values are to be predicted. All of a person's are left out together.

    With ``two_groups`` the values are 0 and 1, and a prediction is the probability of 1. There
    must then be no covariate.
    """

    observations: Evidence  # each one's likelihood of θ
    prior_sd: Floats  # (parameters,)
    covariates: Floats  # (observations, columns) that are known for everyone; there may be none
    people: Integers  # (observations,), from 0 without gaps
    two_groups: bool = False

    def predict(self, values: Floats) -> Prediction:
        """Predict each of (observations,) from the other people's."""
        # The shift spares rounding error. Each fold's prior is about its own means.
        columns = np.column_stack([self._known, values - values.mean()])
        moments = self._training_moments(columns)
        coefficients = self._coefficients(columns, moments)[self.people]
        centre, variance = self._prior(moments)

        at_centre = np.column_stack([self._known, centre])
        expected = np.einsum("oc,ocp->op", at_centre, coefficients)  # θ₀
        slopes = coefficients[:, -1]
        weighted = np.einsum("opq,oq->op", self._blurred.quadratic, slopes)  # Qs
        score = (slopes * self._blurred.linear - weighted * expected).sum(axis=1)
        information = (slopes * weighted).sum(axis=1).clip(0)

        baseline = centre + values.mean()
        if self.two_groups:
            log_ratio = score - information * (0.5 - baseline)  # at 1, less at 0
            probability = special.expit(special.logit(baseline) + log_ratio)
            return Prediction(probability, np.sqrt(probability * (1 - probability)), baseline)
        precision = information + 1 / variance
        return Prediction(baseline + score / precision, precision**-0.5, baseline)

    def correlation(self, values: Floats) -> float:
        """Return r of predicted with observed values, beyond the covariates.

        With nothing to predict it tends to be negative, and not 0.
        """
        prediction = self.predict(values)
        n_others = len(values) - np.bincount(self.people)
        others_mean = (values.sum() - np.bincount(self.people, weights=values)) / n_others
        predicted = prediction.mean - prediction.baseline + others_mean[self.people]
        return float(np.corrcoef(self._residual(predicted), self._residual(values))[0, 1])

    def significance(self, values: Floats, budget: int, seed: int) -> Significance:
        """Test r by predicting shuffled values: within people, if they have several observations.

        Only what the covariates leave of them is shuffled (Freedman and Lane).
        Shuffling stops early once p is clearly large, which keeps it exact (Besag and Clifford).
        """
        rng = np.random.default_rng(seed)
        observed = self.correlation(values)
        residual = self._residual(values)
        null = []
        n_as_good = 0
        for _ in range(budget - 1):
            null.append(self.correlation(values - residual + shuffled(residual, self.people, rng)))
            n_as_good += not null[-1] < observed - 1e-9
            if n_as_good == _ENOUGH_AS_GOOD:
                return Significance(n_as_good / len(null), np.array(null))
        return Significance((n_as_good + 1) / budget, np.array(null))

    def _residual(self, values: Floats) -> Floats:
        weights, *_ = np.linalg.lstsq(self._known, values)
        return values - self._known @ weights

    def _prior(self, moments: Floats) -> tuple[Floats, Floats]:
        """Return each value's mean and variance, by the others' regression on the known columns."""
        with_values = moments[:, :-1, -1]
        inverse = np.linalg.pinv(moments[:, :-1, :-1], rcond=1e-10, hermitian=True)
        weights = np.einsum("icd,id->ic", inverse, with_values)
        total = moments[:, -1, -1]
        variance = np.maximum(total - (weights * with_values).sum(axis=1), 1e-12 * total)
        return (weights[self.people] * self._known).sum(axis=1), variance[self.people]

    @property
    def _n_people(self) -> int:
        return self.people.max() + 1

    @cached_property
    def _known(self) -> Floats:
        """(observations, columns): a constant, and the standardised covariates."""
        centred = self.covariates - self.covariates.mean(axis=0)
        return np.column_stack([np.ones(len(self.people)), centred / centred.std(axis=0)])

    @cached_property
    def _blurred(self) -> Evidence:
        """The likelihoods of the expected θ. The spread is fitted once, blind to the values."""
        each_alone = np.arange(len(self.people))
        hierarchy = Hierarchy(self.observations, self.prior_sd, self._known, each_alone)
        gamma, _ = hierarchy.fit()
        return hierarchy.blurred_runs(gamma)

    @cached_property
    def _rows(self) -> tuple[Integers, Floats]:
        """(people, most observations): each person's rows, and a weight of 0 for the padding."""
        counts = np.bincount(self.people)
        is_own = np.arange(counts.max()) < counts[:, None]
        rows = np.zeros(is_own.shape, dtype=int)
        rows[is_own] = np.argsort(self.people, kind="stable")
        return rows, is_own.astype(float)

    def _training_moments(self, columns: Floats) -> Floats:
        """Return (people, columns, columns): the mean of xxᵀ over everyone else's observations."""
        rows, weights = self._rows
        own = np.einsum("io,ioc,iod->icd", weights, columns[rows], columns[rows])
        n_others = len(columns) - weights.sum(axis=1)
        return (own.sum(axis=0) - own) / n_others[:, None, None]

    def _coefficients(self, columns: Floats, moments: Floats) -> Floats:
        """Return (people, columns, parameters): PEB's posterior mean without each person."""
        quadratic, linear, _ = self._blurred
        rows, weights = self._rows
        n_columns = columns.shape[1]
        n_parameters = len(self.prior_sd)
        size = n_columns * n_parameters
        pairs = (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)
        flat = quadratic.reshape(len(columns), -1)
        total = pairs.T @ flat  # Σ xxᵀ ⊗ Q, as (columns², parameters²)
        own_linear = (weights[..., None] * columns[rows]).mT @ linear[rows]
        others_linear = (own_linear.sum(axis=0) - own_linear).reshape(-1, size, 1)
        priors = _prior_precisions(moments).reshape(len(moments), -1, 1)

        solved = np.empty_like(others_linear)
        step = max(1, _LARGEST_BATCH // size**2)
        for start in range(0, self._n_people, step):
            folds = slice(start, start + step)
            blocks = total - (weights[folds, :, None] * pairs[rows[folds]]).mT @ flat[rows[folds]]
            blocks[..., :: n_parameters + 1] += priors[folds] / self.prior_sd**2
            blocks = blocks.reshape(-1, n_columns, n_columns, n_parameters, n_parameters)
            precision = blocks.transpose(0, 1, 3, 2, 4).reshape(-1, size, size)
            solved[folds] = np.linalg.solve(precision, others_linear[folds])
        return solved.reshape(-1, n_columns, n_parameters)


def shuffled(values: Floats, people: Integers, rng: np.random.Generator) -> Floats:
    """Shuffle (observations,) between people or, if anyone has several, within each person."""
    if len(people) == people.max() + 1:
        return rng.permutation(values)
    result = np.empty_like(values)
    at_random = np.lexsort([rng.random(len(values)), people])
    result[np.argsort(people, kind="stable")] = values[at_random]
    return result


def _prior_precisions(moments: Floats) -> Floats:
    """Return ``Hierarchy``'s prior for each fold's centred columns, in terms of uncentred ones.

    It is (people, columns, columns), as a multiple of the first level's prior precision.
    """
    means = moments[:, 0]
    precisions = means[:, :, None] * means[:, None, :]
    variances = moments.diagonal(axis1=1, axis2=2) - means**2
    # A covariate that only the person left out has must not leave its slope without a prior.
    variances[:, 1:-1] = np.maximum(variances[:, 1:-1], 1e-6 * variances[:, 1:-1].mean(axis=0))
    return precisions + variances[:, None, :] * np.eye(moments.shape[1])
