"""Errors of a least-squares fit that treat the person as the unit, and pool no variances.

The covariance is the sum over people of their scores' outer products, with residuals corrected
for leverage (CR2; Bell and McCaffrey 2002). With one row a person that is HC2. It gives the
paired t for differences, Welch's t for two groups, and Hotelling's T² for several differences.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_dcm.arrays import Floats, Integers
from bids_dcm.compiled import compiled, inlined
from bids_dcm.errors import NotEstimableError
from bids_dcm.stats.columns import group_sums

_LARGEST_VARIANCE_RATIO = 4.0
_FULL_LEVERAGE = 1 - 1e-9


@dataclass(frozen=True)
class Sandwich:
    """``basis`` is (rows, columns) and orthonormal; its last ``n_tested`` columns are tested.

    ``people`` counts from 0 without gaps, and rises along the rows. ``groups`` numbers each
    person's group, where groups are compared; otherwise all are in one.
    """

    basis: Floats
    people: Integers
    n_tested: int
    groups: Integers

    @cached_property
    def weights(self) -> Floats:
        """(rows, tested): (I − Hᵢᵢ)^(−1/2) times each person's rows of the tested columns."""
        own_products = self._by_person(self.basis, self.basis)
        leverages, directions = np.linalg.eigh(own_products)
        is_full = leverages > _FULL_LEVERAGE
        if (np.abs(directions[:, -self.n_tested :]) * is_full[:, None] > 1e-6).any():
            raise NotEstimableError("It rests on a single person, whose variance cannot be told.")
        inflation = np.where(is_full, 0, np.maximum(1 - leverages, 1e-12) ** -0.5)
        correction = (directions * inflation[:, None]) @ directions.mT
        return np.einsum("rc,rct->rt", self.basis, correction[self.people, :, -self.n_tested :])

    @cached_property
    def loadings(self) -> Floats:
        """(people, tested, columns): what the fitted values take from each person's score."""
        return self._by_person(self.weights, self.basis)

    def statistics(self, residual: Floats, sources: Integers, signs: Floats) -> Floats:
        """Return (draws, measures): t or, for several tested columns, the root of Wald's statistic.

        In each draw, row r takes row ``sources[draw, r]`` of ``residual``, (rows, measures), times
        its person's entry of ``signs``, (draws, people).
        """
        return self._studentised(*self.moments(residual, sources, signs))

    def rescaled_statistics(self, residual: Floats, factors: Floats) -> Floats:
        """Return the observed (measures,), with the errors times ``factors`` in the variance."""
        errors = factors * (residual - self.basis @ (self.basis.T @ residual))
        scores = self._by_person(self.weights, errors)  # (people, tested, measures)
        covariance = np.einsum("psm,ptm->stm", scores, scores) + self._floor(residual)
        effects = self.basis[:, -self.n_tested :].T @ residual
        return self._studentised(effects[None], covariance[None])[0]

    def _studentised(self, effects: Floats, covariance: Floats) -> Floats:
        whitened = _whiten(effects, covariance)
        if self.n_tested == 1:
            return whitened[:, 0]
        return np.linalg.norm(whitened, axis=1)

    def _floor(self, residual: Floats) -> Floats:
        """An exact fit has a large statistic, and a constant measure none."""
        total = (residual**2).sum(axis=0)
        return np.eye(self.n_tested)[..., None] * np.where(total > 0, 1e-14 * total, np.nan)

    def moments(self, residual: Floats, sources: Integers, signs: Floats) -> tuple[Floats, Floats]:
        """Return the effects, (draws, tested, measures), and their covariance (one axis more)."""
        ends = np.cumsum(np.bincount(self.people))
        effects, covariance = _refit(
            np.ascontiguousarray(residual),
            sources,
            signs,
            np.ascontiguousarray(self.basis),
            np.ascontiguousarray(self.weights),
            self.loadings,
            ends,
        )
        return effects, covariance + self._floor(residual)

    @cached_property
    def degrees_of_freedom(self) -> float:
        """Those of the Wishart law that matches the covariance's spread (Tipton, Pustejovsky 2015).

        The match needs the people's variances. Taking them as equal is too hopeful where one
        group varies more, so we take the worst case in which one has twice the SD of the others.
        """
        spread = 0.0
        for group in np.unique(self.groups):
            variances = np.where(self.groups == group, _LARGEST_VARIANCE_RATIO, 1.0)
            spread = max(spread, _wishart_spread(*self._score_covariance(variances)))
        return round(self.n_tested * (self.n_tested + 1) / spread, 9)

    def _score_covariance(self, variances: Floats) -> tuple[Floats, Floats, Floats]:
        """Return D, U and K, where people i and j have scores of covariance δᵢⱼDᵢ + UᵢKUⱼᵀ."""
        by_person = variances[:, None, None]
        own = by_person * self._by_person(self.weights, self.weights)
        factors = np.concatenate([self.loadings, by_person * self.loadings], axis=2)
        fitted = self.basis.T @ (variances[self.people, None] * self.basis)
        identity = np.eye(len(fitted))
        core = np.block([[fitted, -identity], [-identity, 0 * identity]])
        return own, factors, core

    def _by_person(self, left: Floats, right: Floats) -> Floats:
        """Return leftᵀ right over each person's rows."""
        return group_sums(left[:, :, None] * right[:, None, :], self.people)


def _wishart_spread(own: Floats, factors: Floats, core: Floats) -> float:
    """Return the summed variances of the covariance's entries, with its mean scaled to I.

    That is Σᵢⱼ tr(Pᵢⱼ²) + (tr Pᵢⱼ)² for the scores' covariances P, without forming all pairs.
    """
    mean = (own + factors @ core @ factors.mT).sum(axis=0)
    scale = np.linalg.inv(np.linalg.cholesky(mean))
    own = scale @ own @ scale.T
    factors = scale @ factors

    def spread(blocks: Floats) -> float:
        return np.sum(blocks * blocks.mT) + np.sum(blocks.trace(axis1=1, axis2=2) ** 2)

    shared = factors @ core @ factors.mT
    products = np.einsum("isa,itb->stab", factors, factors) @ core
    all_pairs = np.einsum("stab,stba->", products, products)
    all_pairs += np.einsum("stab,tsba->", products, products)
    return float(all_pairs + spread(own + shared) - spread(shared))


def _whiten(effects: Floats, covariance: Floats) -> Floats:
    """Solve by the Cholesky factor, for all draws and measures at once."""
    whitened = effects.copy()
    for column in range(effects.shape[1]):
        later = slice(column + 1, None)
        root = np.sqrt(np.abs(covariance[:, column, column]))
        factor = covariance[:, later, column] / root[:, None]
        whitened[:, column] /= root
        whitened[:, later] -= factor * whitened[:, column, None]
        covariance[:, later, later] -= factor[:, :, None] * factor[:, None]
    return whitened


@compiled
def _refit(
    residual: Floats,
    sources: Integers,
    signs: Floats,
    basis: Floats,
    weights: Floats,
    loadings: Floats,
    ends: Integers,
) -> tuple[Floats, Floats]:
    """Fit each rearranged outcome. Person i has the rows before ``ends[i]``."""
    n_tested = weights.shape[1]
    n_measures = residual.shape[1]
    effects = np.zeros((len(signs), n_tested, n_measures))
    covariance = np.zeros((len(signs), n_tested, n_tested, n_measures))
    projections = np.empty((basis.shape[1], n_measures))
    scores = np.empty((n_tested, n_measures))
    for draw in range(len(signs)):
        projections[:] = 0
        start = 0
        for person, end in enumerate(ends):
            for row in range(start, end):
                sign = signs[draw, person]
                _add_outer(projections, sign, basis, row, residual, sources[draw, row])
            start = end
        effects[draw] = projections[-n_tested:]

        start = 0
        for person, end in enumerate(ends):
            scores[:] = 0
            for row in range(start, end):
                _add_outer(scores, signs[draw, person], weights, row, residual, sources[draw, row])
            start = end
            _subtract_fit(scores, loadings, person, projections)
            _add_squares(covariance, draw, scores)
    return effects, covariance


@inlined
def _add_outer(
    total: Floats, sign: float, left: Floats, row: int, right: Floats, source: int
) -> None:
    for column in range(total.shape[0]):
        factor = sign * left[row, column]
        for measure in range(total.shape[1]):
            total[column, measure] += factor * right[source, measure]


@inlined
def _subtract_fit(scores: Floats, loadings: Floats, person: int, projections: Floats) -> None:
    for tested in range(scores.shape[0]):
        for column in range(len(projections)):
            factor = loadings[person, tested, column]
            for measure in range(scores.shape[1]):
                scores[tested, measure] -= factor * projections[column, measure]


@inlined
def _add_squares(covariance: Floats, draw: int, scores: Floats) -> None:
    for first in range(len(scores)):
        for second in range(len(scores)):
            for measure in range(scores.shape[1]):
                product = scores[first, measure] * scores[second, measure]
                covariance[draw, first, second, measure] += product
