"""Errors of a least-squares fit that treat the person as the unit, and pool no variances.

The covariance is the sum over people of their scores' outer products, with residuals corrected
for leverage (CR2; Bell and McCaffrey 2002). With one row a person that is HC2. It gives the
paired t for differences, Welch's t for two groups, and Hotelling's T² for several differences.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import NotEstimableError
from bids_dcm.stats.columns import group_sums

_LARGEST_VARIANCE_RATIO = 4.0
_CANCELLED = 1e-4  # of a sum of squares; what is left then has 12 digits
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
        return self._studentised(*self._rearranged_moments(residual, sources, signs))

    def observed(self, residual: Floats, factors: Floats | float = 1.0) -> Floats:
        """Return the observed (measures,), with the errors times ``factors`` in the variance."""
        effects, covariance = self.moments(residual, factors)
        return self._studentised(effects[None], covariance[None])[0]

    def _studentised(self, effects: Floats, covariance: Floats) -> Floats:
        if self.n_tested == 1:
            return effects[:, 0] / np.sqrt(covariance[:, 0, 0])
        return np.linalg.norm(_whiten(effects, covariance), axis=1)

    def _floor(self, residual: Floats) -> Floats:
        """An exact fit has a large statistic, and a constant measure none."""
        total = (residual**2).sum(axis=0)
        return np.eye(self.n_tested)[..., None] * np.where(total > 0, 1e-14 * total, np.nan)

    def moments(self, outcome: Floats, factors: Floats | float = 1.0) -> tuple[Floats, Floats]:
        """Return the effects on (rows, measures), as (tested, measures), and their covariance."""
        projections = self.basis.T @ outcome
        errors = factors * (outcome - self.basis @ projections)
        scores = self._by_person(self.weights, errors)  # (people, tested, measures)
        covariance = np.einsum("psm,ptm->stm", scores, scores) + self._floor(outcome)
        return projections[-self.n_tested :], covariance

    def _rearranged_moments(
        self, residual: Floats, sources: Integers, signs: Floats
    ) -> tuple[Floats, Floats]:
        """Return the ``moments`` of each draw. All sums over people are matrix products.

        With P the outcome's projections on the basis, person i has the score bᵢ − LᵢP, where bᵢ is
        their weighted outcome. Its square expands to Σ bbᵀ − 2 Σ b(LP)ᵀ + Σ (LP)(LP)ᵀ.
        """
        row_signs = signs[:, self.people]
        is_shuffled = (sources != np.arange(len(residual))).any()
        targets = np.argsort(sources, axis=1) if is_shuffled else sources

        def summed(weights: Floats, values: Floats, factors: Floats | float) -> Floats:
            """From (rows, ...) and (rows, measures) to (..., draws, measures)."""
            by_draw = np.moveaxis(weights, 0, -1)[..., targets] * factors
            return (by_draw.reshape(-1, len(values)) @ values).reshape(*by_draw.shape[:-1], -1)

        moved_signs = np.take_along_axis(row_signs, targets, axis=1)
        projections = summed(self.basis, residual, moved_signs)
        if is_shuffled:  # each person then has one row
            own = summed(self.weights[:, :, None] * self.weights[:, None], residual**2, 1.0)
        else:
            scores = self._by_person(self.weights, residual)
            own = np.einsum("psm,ptm->stm", scores, scores)[:, :, None]
        loaded = self.weights[:, :, None, None] * self.loadings[self.people, None]
        crossed = summed(loaded, residual, moved_signs)  # (tested, tested, columns, ...)
        fitted = np.einsum("psc,ptd->stcd", self.loadings, self.loadings)
        rest = np.tensordot(fitted, projections, axes=1)
        rest -= crossed
        rest -= crossed.swapaxes(0, 1)
        covariance = np.einsum("stcdm,cdm->stdm", rest, projections)
        covariance += own

        # Where the fit is nearly exact, that difference is mostly rounding.
        tested = range(self.n_tested)
        is_lost = (covariance[tested, tested] < _CANCELLED * own[tested, tested]).any(axis=(0, 2))
        covariance += self._floor(residual)[:, :, None]
        for draw in np.flatnonzero(is_lost):
            outcome = row_signs[draw, :, None] * residual[sources[draw]]
            _, covariance[:, :, draw] = self.moments(outcome)
        return np.moveaxis(projections[-self.n_tested :], 1, 0), np.moveaxis(covariance, 2, 0)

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
