"""Whether a question is one within people or between them, and the rows that answer it."""

from dataclasses import dataclass

import numpy as np

from bids_dcm.arrays import Floats, Integers
from bids_dcm.stats.columns import group_means, independent_columns, within_groups, without_rounding
from bids_dcm.stats.linear import MIN_PEOPLE, LinearTest


@dataclass(frozen=True)
class PersonLevel:
    """A test, and the ``row`` of it that each observation goes into."""

    test: LinearTest
    row: Integers

    def __call__(self, values: Floats) -> Floats:
        """Average (observations, measures) into the test's rows."""
        return group_means(values, self.row)


def person_level(
    covariates: Floats, people: Integers, *, contrast: bool, n_tested: int = 1
) -> PersonLevel:
    """Set up the test of the last ``n_tested`` of (observations, covariates).

    What varies within people, beyond the other covariates, is tested on their changes. People in
    whom it is constant still inform the others, as a placebo arm tells how much of a change is
    time. For a ``contrast`` of categories, each person's like observations are first averaged, so
    that everyone counts once. Anything else is tested on the people's means.
    """
    if not _is_within(covariates, people, n_tested):
        means = group_means(covariates, people)
        differences = without_rounding(means - means[0], like=covariates)
        columns = np.column_stack([np.ones(len(means)), differences])
        return PersonLevel(LinearTest(columns, np.arange(len(means)), n_tested), people)

    apart = np.zeros(len(people)) if contrast else np.arange(len(people))
    keys = np.column_stack([people, apart, covariates]).astype(float)
    rows, row = np.unique(keys, axis=0, return_inverse=True)
    test = LinearTest(rows[:, 2:], rows[:, 0].astype(int), n_tested, within=True)
    return PersonLevel(test, row.ravel())


def _is_within(covariates: Floats, people: Integers, n_tested: int) -> bool:
    centred = within_groups(covariates, people)
    if not independent_columns(centred)[-n_tested:].all():
        return False
    # One or two who changed groups do not make a study of groups into one of changes.
    changes = group_means(np.abs(centred[:, -n_tested:]), people).any(axis=1)
    steady = without_rounding(group_means(covariates[:, -n_tested:], people))[~changes]
    return changes.sum() >= MIN_PEOPLE or len(np.unique(steady, axis=0)) < 2
