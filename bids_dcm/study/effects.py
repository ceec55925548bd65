"""An effect that is asked for, and the observations that answer it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import NotEstimableError
from bids_dcm.stats.columns import group_means, independent_columns, without_rounding
from bids_dcm.stats.linear import LinearTest
from bids_dcm.stats.people import PersonLevel, person_level
from bids_dcm.study.variables import Term


@dataclass(frozen=True)
class Design:
    """The observations for one effect. Runs of a session with equal values are one observation.

    The last ``n_tested`` covariates are tested together. In a contrast, they code categories.
    """

    runs: Integers  # positions among the runs that were offered
    observation: Integers  # (runs,)
    covariates: Floats  # (observations, columns)
    people: Integers  # (observations,)
    is_contrast: bool
    n_tested: int = 1

    def pooled(self, values: Floats) -> Floats:
        """Average (offered runs, measures) within observations, over the values that are there."""
        return group_means(values[self.runs], self.observation)

    @cached_property
    def by_person(self) -> PersonLevel:
        """The test with the person as its unit, and how observations go into its rows."""
        return person_level(
            self.covariates, self.people, contrast=self.is_contrast, n_tested=self.n_tested
        )

    @property
    def test(self) -> LinearTest:
        """The test, which takes what :meth:`rows` returns."""
        return self.by_person.test

    def rows(self, values: Floats) -> Floats:
        """Average (offered runs, measures) into the rows of the test."""
        return self.by_person(self.pooled(values))

    def t_tests(self, values: Floats) -> pd.DataFrame:
        """Test each of (offered runs, measures); a row for each measure."""
        return self.test.table(self.rows(values))

    def max_t_p(self, values: Floats, permutations: int, seed: int) -> Floats:
        """Return p for each of (offered runs, measures), corrected over the measures."""
        return self.test.max_t_p(self.rows(values), permutations, seed)

    @cached_property
    def model_columns(self) -> Floats:
        """(observations, columns) for a model with a random intercept; the tested ones are last.

        Such a model mixes differences between people into a column that varies within them, so
        each person's mean of it is a column too. Columns that others span are dropped.
        """
        means = without_rounding(group_means(self.covariates, self.people), like=self.covariates)
        means = means[self.people]
        others = slice(None, -self.n_tested)
        tested = slice(-self.n_tested, None)
        if self.test.within:
            parts = [self.covariates[:, others], means, self.covariates[:, tested]]
        else:
            parts = [self.covariates[:, others], means[:, others], means[:, tested]]
        columns = np.column_stack(parts)
        return columns[:, independent_columns(columns - columns[0], constant=True)]


def paired(term: Term, runs: pd.DataFrame, values: Floats) -> tuple[Floats, pd.Index]:
    """Return (2, people, measures) at a term's two levels, and those people who have both.

    ``values`` has a row for each of ``runs``. A person's runs at one level are averaged.
    """
    has_values = np.isfinite(values).any(axis=1)
    labels = term.labels.reindex(runs.index).where(has_values)
    people = runs["participant_id"]
    is_paired = (labels.groupby(people).transform("nunique") == 2) & labels.notna()
    numbers, names = pd.factorize(people[is_paired], sort=True)
    own = values[is_paired.to_numpy()]
    at_levels = [(labels[is_paired] == level).to_numpy() for level in term.levels or ()]
    if not len(names):
        return np.zeros((2, 0, values.shape[1])), names
    return np.array([group_means(own[at], numbers[at]) for at in at_levels]), names


@dataclass(frozen=True, kw_only=True)
class Effect:
    """The effect of one ``term`` or, with ``by``, how that effect changes with a second.

    ``values`` has a row for each run that takes part. Its columns are first the ``n_adjusting``
    that stand for ``adjusted_for``, then an interaction's main effects, then the tested ones.
    ``remarks`` say which runs were taken, and how a variable was read. Other effects of the call
    split this one by the variables in ``split_elsewhere``.
    """

    name: str
    term: Term
    values: pd.DataFrame
    by: Term | None = None
    adjusted_for: tuple[str, ...] = ()
    n_adjusting: int = 0
    remarks: tuple[str, ...] = ()
    split_elsewhere: tuple[str, ...] = ()

    @classmethod
    def of_numbers(cls, numbers: pd.Series) -> "Effect":
        """Return the slope on a named series of numbers, by run, adjusted for nothing."""
        name = str(numbers.name)
        columns = numbers.dropna().to_frame()
        return cls(name=name, term=Term(name, name, None, columns), values=columns)

    @property
    def terms(self) -> list[Term]:
        """The one or two variables that the question is about."""
        return [self.term, self.by] if self.by else [self.term]

    @property
    def n_tested(self) -> int:
        """How many columns are tested together."""
        return int(np.prod([term.columns.shape[1] for term in self.terms]))

    def involves(self, variable: str) -> bool:
        """Whether the question is about this variable."""
        return any(term.variable == variable for term in self.terms)

    def unadjusted(self) -> "Effect":
        """Return the same question, adjusted for nothing."""
        values = self.values.iloc[:, self.n_adjusting :]
        return replace(self, values=values, adjusted_for=(), n_adjusting=0)

    def design(self, runs: pd.DataFrame) -> Design:
        """Set the effect up for ``runs``, or say why it cannot be tested on them."""
        positions = np.flatnonzero(runs.index.isin(self.values.index))
        rows = runs.iloc[positions]
        self._require_all_cells(rows.index)

        values = self.values.loc[rows.index].to_numpy(float)
        varies = np.ptp(values, axis=0) > 0
        varies[-self.n_tested :] = True
        people = pd.factorize(rows["participant_id"], sort=True)[0]
        sessions = pd.factorize(rows["session"].fillna(""), sort=True)[0]
        keys = np.column_stack([people, sessions, values[:, varies]])
        cells, observation = np.unique(keys, axis=0, return_inverse=True)
        design = Design(
            runs=positions,
            observation=observation.ravel(),
            covariates=cells[:, 2:],
            people=cells[:, 0].astype(int),
            is_contrast=self.term.levels is not None and not self._is_by_changing_number(rows),
            n_tested=self.n_tested,
        )
        design.test.require_estimable()
        return design

    def _is_by_changing_number(self, runs: pd.DataFrame) -> bool:
        if self.by is None or self.by.levels:
            return False
        return self.by.values[runs.index].groupby(runs["participant_id"]).nunique().max() > 1

    def _require_all_cells(self, runs: pd.Index) -> None:
        for term in self.terms:
            present = term.among(runs)
            if present.columns.empty or present.values.nunique() < 2:
                raise NotEstimableError(
                    f"{term.variable} does not vary among the runs that have it."
                )
        if not all(term.levels for term in self.terms):
            return
        found = set(zip(*(term.labels[runs] for term in self.terms), strict=True))
        for cell in pd.MultiIndex.from_product([term.levels for term in self.terms]):
            if cell not in found:
                named = zip(self.terms, cell, strict=True)
                wanted = " and ".join(f"{term.variable} {level}" for term, level in named)
                raise NotEstimableError(f"No run has {wanted}.")
