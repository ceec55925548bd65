"""t tests of one effect on many measures, with one row for each person."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, special

from bids_dcm.arrays import Booleans, Floats, Integers
from bids_dcm.errors import NotEstimableError
from bids_dcm.stats.columns import group_sums, within_groups
from bids_dcm.stats.corrections import permutation_p

MIN_PEOPLE = 3
_PERMUTATIONS_AT_ONCE = 256


@dataclass(frozen=True)
class LinearTest:
    """The test of β in y = β·tested + nuisance·γ + error.

    Under the null the errors can change sign if ``paired``, and can otherwise be shuffled.
    """

    tested: Floats  # (people,)
    nuisance: Floats  # (people, columns); holds the intercept unless paired
    paired: bool

    @cached_property
    def _basis(self) -> Floats:
        """(people, rank): the nuisance, and last what is left of the tested column; orthonormal."""
        lengths = np.linalg.norm(self.nuisance, axis=0)
        nuisance = linalg.orth(self.nuisance[:, lengths > 0] / lengths[lengths > 0], rcond=1e-9)
        needed = max(MIN_PEOPLE, nuisance.shape[1] + 2)
        if len(self.tested) < needed:
            raise NotEstimableError(f"It needs {needed} people, and has {len(self.tested)}.")
        own = self.tested - nuisance @ (nuisance.T @ self.tested)
        if np.linalg.norm(own) <= 1e-8 * np.linalg.norm(self.tested):
            raise NotEstimableError("The variable is constant, or explained by the adjustment.")
        return np.column_stack([nuisance, own / np.linalg.norm(own)])

    @property
    def degrees_of_freedom(self) -> int:
        """Of the error."""
        return self._basis.shape[0] - self._basis.shape[1]

    def of_people(self, chosen: Booleans) -> "LinearTest":
        """Return the same test among the chosen people."""
        return LinearTest(self.tested[chosen], self.nuisance[chosen], self.paired)

    def residual(self, values: Floats) -> Floats:
        """Remove the nuisance from (people, measures)."""
        return values - self._basis[:, :-1] @ (self._basis[:, :-1].T @ values)

    def t_values(self, residual: Floats, bases: Floats | None = None) -> Floats:
        """Return t for each measure, under each of the rearranged ``bases`` if given."""
        projections = (self._basis if bases is None else bases).mT @ residual
        total = (residual**2).sum(axis=0)
        error = np.maximum(total - (projections**2).sum(axis=-2), 1e-14 * total)
        scale = np.sqrt(error / self.degrees_of_freedom)
        return projections[..., -1, :] / np.where(scale > 0, scale, np.nan)

    def rearrangements(self, budget: int, seed: int) -> Iterator[Floats]:
        """Yield blocks of bases under the null, the unchanged one first (Freedman and Lane 1983).

        Sign patterns are enumerated when the budget covers them all.
        """
        rng, n_people = np.random.default_rng(seed), len(self.tested)
        if not self.paired:
            patterns = rng.permuted(np.tile(np.arange(n_people), (budget, 1)), axis=1)
            patterns[0] = np.arange(n_people)
        elif 2 ** (n_people - 1) <= budget:
            patterns = 1 - 2 * (np.arange(2 ** (n_people - 1))[:, None] >> np.arange(n_people) & 1)
        else:
            patterns = rng.choice([-1, 1], (budget, n_people))
            patterns[0] = 1
        for start in range(0, len(patterns), _PERMUTATIONS_AT_ONCE):
            block = patterns[start : start + _PERMUTATIONS_AT_ONCE]
            yield block[..., None] * self._basis if self.paired else self._basis[block]

    def max_t_p(self, values: Floats, budget: int, seed: int) -> Floats:
        """Return p for each of (people, measures), corrected by the largest |t| under the null."""
        residual = self.residual(values)
        null = [
            np.fmax.reduce(np.abs(self.t_values(residual, bases)), axis=1)
            for bases in self.rearrangements(budget, seed)
        ]
        return permutation_p(np.abs(self.t_values(residual)), np.concatenate(null))

    def table(self, values: Floats) -> pd.DataFrame:
        """Test each of (people, measures) among the people who have it; a row for each measure.

        ``cohens_d`` is the effect over the residual SD. For a continuous covariate the effect is
        that of one SD of it, or of its root-mean-square change within a person.
        """
        result = np.full((values.shape[1], 5), np.nan)
        patterns, pattern = np.unique(np.isfinite(values), axis=1, return_inverse=True)
        for number, present in enumerate(patterns.T):
            measures = pattern.ravel() == number
            result[measures, 0] = present.sum()
            try:
                result[measures, 1:] = self.of_people(present)._statistics(
                    values[present][:, measures]
                )
            except NotEstimableError:
                continue
        return pd.DataFrame(result, columns=["n", "estimate", "t", "cohens_d", "p"]).astype(
            {"n": int}
        )

    def _statistics(self, values: Floats) -> Floats:
        residual = self.residual(values)
        residual[:, np.linalg.norm(residual, axis=0) <= 1e-12 * np.linalg.norm(values, axis=0)] = 0
        t, length = self.t_values(residual), self._basis[:, -1] @ self.tested
        if self.paired:
            unit = np.sqrt(np.mean(self.tested**2))
        else:
            unit = np.ptp(self.tested) if len(set(self.tested)) == 2 else self.tested.std(ddof=1)
        p = 2 * special.stdtr(self.degrees_of_freedom, -np.abs(t))
        return np.column_stack([self._basis[:, -1] @ residual / length, t, t * unit / length, p])


@dataclass(frozen=True)
class PersonLevel:
    """A way to turn several observations of a person into one number, and the test of those."""

    test: LinearTest
    weights: Floats  # (observations,)
    people: Integers  # (observations,), from 0
    included: Booleans  # (people,)

    def __call__(self, values: Floats) -> Floats:
        """Reduce (observations, measures) to (included people, measures)."""
        weighted = np.where(self.weights[:, None] != 0, self.weights[:, None] * values, 0)
        return group_sums(weighted, self.people)[self.included]


def person_level(covariates: Floats, people: Integers, *, contrast: bool) -> PersonLevel:
    """Set up the test of the last of (observations, covariates), adjusted for the others.

    A variable that is constant within people is tested on their means. One that varies is tested
    on its changes within people, among those in whom it does: on each person's difference for a
    ``contrast`` coded 0 and 1, and otherwise by the within-person regression.
    """
    centred = within_groups(covariates, people)
    spread = group_sums(centred[:, -1] ** 2, people)
    paired = bool(spread.any())
    if paired:
        included = spread > 0
        scale = np.where(included, spread if contrast else np.sqrt(spread), 1)
        weights = centred[:, -1] / scale[people]
        columns = group_sums(weights[:, None] * centred, people)[included]
    else:
        included, weights = spread == 0, 1 / np.bincount(people)[people]
        columns = group_sums(weights[:, None] * covariates, people)
        columns = np.column_stack([np.ones(len(columns)), columns]).round(12)
    return PersonLevel(
        LinearTest(columns[:, -1], columns[:, :-1], paired), weights, people, included
    )
