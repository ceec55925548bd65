"""Tests of one effect on many measures, by least squares with the person as the unit."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from bids_dcm.arrays import Booleans, Floats, Integers
from bids_dcm.errors import NotEstimableError
from bids_dcm.stats.columns import group_sums, independent_columns, within_groups
from bids_dcm.stats.corrections import permutation_p
from bids_dcm.stats.rearrangements import Rearrangements, shuffles, sign_flips
from bids_dcm.stats.sandwich import Sandwich

MIN_PEOPLE = 3
_MOST_GROUP_VALUES = 4  # a column with more is a quantity
# An error shrinks by the binomial's root of the ratio of variances, but grows by more. That was
# chosen by simulation: with the root both ways, 8% of null studies have a finding.
_SHRINKING_EXPONENT = 0.5
_GROWING_EXPONENT = 0.75
TABLE_COLUMNS = ["n", "estimate", "se", "ci_low", "ci_high", "t", "f", "df", "cohens_d", "p"]


@dataclass(frozen=True)
class LinearTest:
    """The test of the last ``n_tested`` of ``columns``, (rows, columns), adjusted for the others.

    ``people`` rises along the rows. If ``within``, each person has an intercept of their own.
    Otherwise each has one row, and an intercept must be among the columns if one is wanted.
    """

    columns: Floats
    people: Integers
    n_tested: int = 1
    within: bool = False

    @classmethod
    def against_zero(cls, n_people: int) -> "LinearTest":
        """Return the test of a mean, as of paired differences."""
        return cls(np.ones((n_people, 1)), np.arange(n_people))

    @cached_property
    def informative(self) -> Booleans:
        """(rows,): whether the row's person tells anything about any column."""
        sizes = group_sums(np.abs(self._centred(self.columns)).sum(axis=1), self.people)
        return sizes[self.people] > 0

    @property
    def n_people(self) -> int:
        """The people who tell anything."""
        return len(np.unique(self.people[self.informative]))

    @property
    def degrees_of_freedom(self) -> float:
        """Of t, or of the denominator of F."""
        return self._sandwich.degrees_of_freedom - self.n_tested + 1

    def require_estimable(self) -> None:
        """Raise ``NotEstimableError``, with the reason, if there is no test."""
        if self.degrees_of_freedom < 1 - 1e-6:
            raise NotEstimableError("Too few people have each of its values.")

    def threshold(self, p: float) -> float:
        """Return the size of the statistic at which a test has this two-sided p."""
        f = special.fdtri(self.n_tested, self.degrees_of_freedom, 1 - p)
        return float(np.sqrt(f / self._wald_to_f))

    def residual(self, values: Floats) -> Floats:
        """Remove from (rows, measures) all but the tested effect; 0 for a measure with gaps."""
        given = np.where(np.isfinite(values[self.informative]).all(axis=0), values, 0)
        given = np.nan_to_num(given)
        centred = self._centred(given)[self.informative]
        nuisance = self._sandwich.basis[:, : -self.n_tested]
        residual = centred - nuisance @ (nuisance.T @ centred)
        is_rounding = np.linalg.norm(residual, axis=0) <= 1e-12 * np.linalg.norm(given, axis=0)
        return np.where(is_rounding, 0, residual)

    def statistics(self, residual: Floats) -> Floats:
        """Return each measure's t or, for several tested columns, the root of Wald's statistic."""
        return self._sandwich.observed(residual)

    def nulls(
        self, residual: Floats, summarise: Callable[[Floats], Floats], budget: int, seed: int
    ) -> list[Floats]:
        """Return a summary of the statistics, (draws, measures), under each kind of null.

        Sign flips allow for unequal variances, and shuffles for skew. Changes within a person
        have little skew, so only a test between people needs both. Trust the larger p.
        """
        schemes: list[Iterator[Rearrangements]] = [
            sign_flips(len(residual), self.n_people, budget, seed)
        ]
        if not self.within and self.columns.shape[1] > self.n_tested:
            schemes.append(shuffles(self.n_people, budget, seed))
        return [
            np.concatenate(
                [summarise(self._sandwich.statistics(residual, *block)) for block in scheme]
            )
            for scheme in schemes
        ]

    def max_t_p(self, values: Floats, budget: int, seed: int) -> Floats:
        """Return p for each of (rows, measures), corrected by the largest statistic."""
        return self.family_p(values, np.zeros(values.shape[1], int), budget, seed)[1]

    def family_p(
        self, values: Floats, families: Integers, budget: int, seed: int, *, of_shares: bool = False
    ) -> tuple[Floats, Floats]:
        """Return p corrected within each family of measures, and over all of them.

        ``families`` counts from 0 and rises along the measures. A measure with gaps gets NaN.
        ``of_shares`` allows for the skew of values between 0 and 1, in a test between people.
        """
        residual = self.residual(values)
        if of_shares and not self.within:
            observed = np.abs(self._statistics_of_shares(residual, values.mean(axis=0)))
        else:
            observed = np.abs(self.statistics(residual))
        starts = np.flatnonzero(np.diff(families, prepend=-1))

        def largest(statistics: Floats) -> Floats:
            return np.nan_to_num(np.fmax.reduceat(np.abs(statistics), starts, axis=1))

        in_family = np.zeros(len(observed))
        over_all = np.zeros(len(observed))
        for null in self.nulls(residual, largest, budget, seed):
            over_all = np.maximum(over_all, permutation_p(observed, null.max(axis=1)))
            for family, maxima in enumerate(null.T):
                own = families == family
                in_family[own] = np.maximum(in_family[own], permutation_p(observed[own], maxima))
        return in_family, over_all

    def _statistics_of_shares(self, residual: Floats, mean: Floats) -> Floats:
        """Return the statistics with each error rescaled to what it would be at the grand ``mean``.

        A small group whose share is low by chance also varies little, which makes false decreases.
        """
        tested = self._sandwich.basis[:, -self.n_tested :]
        fitted = np.clip(mean + tested @ (tested.T @ residual), mean / 4, 1 - (1 - mean) / 4)
        with np.errstate(divide="ignore", invalid="ignore"):  # a state that nobody has
            ratios = mean * (1 - mean) / (fitted * (1 - fitted))
        factors = ratios ** np.where(ratios > 1, _GROWING_EXPONENT, _SHRINKING_EXPONENT)
        return self._sandwich.observed(residual, factors)

    def table(self, values: Floats) -> pd.DataFrame:
        """Test each of (rows, measures) on the rows that have it; a row for each measure.

        Several tested columns have only ``f`` and its ``p``. ``cohens_d`` is the effect over the
        SD between people; for a continuous covariate it is the effect of one SD of that.
        """
        result = np.full((values.shape[1], len(TABLE_COLUMNS)), np.nan)
        result[:, 0] = 0
        patterns, pattern = np.unique(np.isfinite(values), axis=1, return_inverse=True)
        for number, present in enumerate(patterns.T):
            if not present.any():
                continue
            measures = pattern.ravel() == number
            test = self if present.all() else self.of_rows(present)
            result[measures, 0] = test.n_people
            with suppress(NotEstimableError):
                for name, column in test._results(values[present][:, measures]).items():
                    result[measures, TABLE_COLUMNS.index(name)] = column
        return pd.DataFrame(result, columns=TABLE_COLUMNS).astype({"n": int})

    def stacked(self, n_measures: int) -> Sandwich:
        """Return the fit of several measures as one outcome, in which each row has them in turn."""
        if n_measures not in self._stacks:
            single = self._sandwich
            basis = np.kron(single.basis, np.eye(n_measures))
            people = np.repeat(single.people, n_measures)
            n_tested = self.n_tested * n_measures
            self._stacks[n_measures] = Sandwich(basis, people, n_tested, single.groups)
        return self._stacks[n_measures]

    @cached_property
    def _stacks(self) -> dict[int, Sandwich]:
        return {}

    def of_rows(self, chosen: Booleans) -> "LinearTest":
        """Return the same test on some of its rows."""
        return replace(self, columns=self.columns[chosen], people=self.people[chosen])

    def _centred(self, values: Floats) -> Floats:
        if not self.within:
            return values
        return within_groups(values, np.unique(self.people, return_inverse=True)[1])

    @cached_property
    def _sandwich(self) -> Sandwich:
        if not self.n_people:
            raise NotEstimableError(f"It needs {MIN_PEOPLE} people, and has 0.")
        columns = self._centred(self.columns)[self.informative]
        people = np.unique(self.people[self.informative], return_inverse=True)[1]
        kept = independent_columns(columns)
        # Within people, one person's rows can pay for several columns.
        needed = max(MIN_PEOPLE, 1 + (self.n_tested if self.within else kept.sum()))
        if self.n_people < needed:
            raise NotEstimableError(f"It needs {needed} people, and has {self.n_people}.")
        if not kept[-self.n_tested :].all():
            raise NotEstimableError("The variable is constant, or explained by the adjustment.")
        basis, triangle = np.linalg.qr(columns[:, kept])
        basis *= np.sign(triangle.diagonal())
        return Sandwich(basis, people, self.n_tested, self._groups(people))

    def _groups(self, people: Integers) -> Integers:
        """Number the informative people's groups: those who reach the same tested values."""
        tested = self.columns[self.informative, -self.n_tested :]
        if len(np.unique(tested[:, -1])) > _MOST_GROUP_VALUES:
            return np.zeros(people.max() + 1, int)
        first_rows = np.flatnonzero(np.diff(people, prepend=-1))
        highest = np.maximum.reduceat(tested, first_rows)
        return np.unique(highest, axis=0, return_inverse=True)[1].ravel()

    @property
    def _wald_to_f(self) -> float:
        return self.degrees_of_freedom / (self.n_tested * self._sandwich.degrees_of_freedom)

    def _results(self, values: Floats) -> dict[str, Floats | float]:
        self.require_estimable()
        freedom = self.degrees_of_freedom
        residual = self.residual(values)
        statistics = self.statistics(residual)
        f = statistics**2 * self._wald_to_f
        results = {"f": f, "df": freedom, "p": special.fdtrc(self.n_tested, freedom, f)}
        if self.n_tested > 1:
            return results

        direction = self._sandwich.basis[:, -1]
        length = direction @ self._centred(self.columns)[self.informative, -1]
        _, variance = self._sandwich.moments(residual)
        estimate = direction @ residual / length
        error = np.sqrt(variance.ravel()) / length
        margin = special.stdtrit(freedom, 0.975) * error
        spread = error * length if self.within else self._residual_sd(residual)
        return results | {
            "estimate": estimate,
            "se": error,
            "ci_low": estimate - margin,
            "ci_high": estimate + margin,
            "t": statistics,
            "cohens_d": estimate * self._usual_change / spread,
        }

    def _residual_sd(self, residual: Floats) -> Floats:
        basis = self._sandwich.basis
        squares = ((residual - basis @ (basis.T @ residual)) ** 2).sum(axis=0)
        return np.sqrt(np.where(squares > 0, squares, np.nan) / (len(basis) - basis.shape[1]))

    @property
    def _usual_change(self) -> float:
        """The size of the tested column that ``cohens_d`` is for."""
        tested = self.columns[:, -1]
        if self.within:
            squares = group_sums(self._centred(self.columns)[:, -1] ** 2, self.people)
            return float(np.sqrt(squares[squares > 0].mean()))
        if len(set(tested)) > 2:
            return float(tested.std(ddof=1))
        return float(np.ptp(tested) or abs(tested[0]))
