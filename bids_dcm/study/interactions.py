"""The columns that ask whether one variable's effect changes with another."""

from dataclasses import replace

import pandas as pd

from bids_dcm.stats.columns import without_rounding
from bids_dcm.study.variables import Term


def varies_within(values: pd.DataFrame, people: pd.Series) -> pd.Series:
    """Return whether each column changes within any person. ``people`` is by run."""
    return values.groupby(people).nunique().max() > 1


def is_within(term: Term, people: pd.Series) -> bool:
    """Return whether a term changes within any person."""
    return bool(varies_within(term.columns, people).any())


def one_number_each(by: Term, contrast: Term, people: pd.Series) -> tuple[Term, list[str]]:
    """Give each person one value of ``by``, for their change in ``contrast`` to go with.

    That is the value that they have or, if it changes between the levels, that change. Returns
    the term, on all of their runs, and a remark on how it was read.
    """
    first, second = contrast.levels or ("", "")
    by_level = by.values.groupby([people, contrast.labels]).mean().unstack()
    by_level = by_level.reindex(columns=[first, second])
    change = _exact(by_level[first] - by_level[second], by)
    if change.abs().max() > 0:
        each = change
        remarks = [f"{by.variable} is each person's change in it, {first} minus {second}."]
    else:
        # A rating that was taken once, in a session that is not compared, counts too.
        each = _exact(by_level.mean(axis=1).combine_first(by.values.groupby(people).mean()), by)
        remarks = []
        if varies_within(by.columns, people).any():
            remarks = [f"{by.variable} is each person's mean of it."]
    on_runs = people[contrast.runs].map(each).dropna()
    return replace(by, columns=on_runs.to_frame(by.variable)), remarks


def interaction_columns(term: Term, by: Term, people: pd.Series) -> pd.DataFrame:
    """Return both main effects, and then their products."""
    products = _products(_factor(term, people), _factor(by, people))
    return pd.concat([term.columns, by.columns, products], axis=1)


def adjustments_of_change(
    adjusting: pd.DataFrame, term: Term, by: Term, people: pd.Series
) -> pd.DataFrame:
    """Return the columns that adjust each person's change for what is constant in them.

    Without them, age would drop out of a comparison of changes between arms.
    """
    changing = [own for own in (term, by) if is_within(own, people)]
    if len(changing) != 1 or adjusting.empty:
        return adjusting[[]]
    constant = adjusting.loc[:, ~varies_within(adjusting, people)]
    return _products(_factor(changing[0], people), constant - constant.mean())


def _factor(term: Term, people: pd.Series) -> pd.DataFrame:
    """Centre all but groups of people. That changes no estimate, and keeps d on its usual scale."""
    if term.levels is None:
        return _exact(term.values - term.values.mean(), term).to_frame()
    if is_within(term, people):
        return term.columns - 1 / len(term.levels)
    return term.columns


def _exact(values: pd.Series, term: Term) -> pd.Series:
    """Take the rounding error out of means or differences of a term's numbers."""
    exact = without_rounding(values.to_numpy(float), like=term.values.to_numpy(float))
    return pd.Series(exact, values.index, name=values.name)


def _products(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    products = {
        f"{first} × {second}": left[first] * right[second] for first in left for second in right
    }
    return pd.DataFrame(products, left.index)
