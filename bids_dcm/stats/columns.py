"""From a user's data frame to the arrays of a model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bids_dcm.arrays import Booleans, Floats, Integers
from bids_dcm.errors import InputError, NotEstimableError

_DIGITS = 12


def complete_cases(
    table: pd.DataFrame, numeric: Sequence[str], group: str
) -> tuple[Floats, Integers, pd.Index]:
    """Drop incomplete rows. Returns the ``numeric`` columns, group numbers and group names."""
    absent = [name for name in [*numeric, group] if name not in table.columns]
    if absent:
        raise InputError(f"The table has no column {absent[0]!r}; it has {list(table.columns)}.")
    rows = table.dropna(subset=[*numeric, group])
    try:
        values = rows[list(numeric)].to_numpy(dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The columns {list(numeric)} must hold numbers ({error}). Code a category as 0 and 1."
        ) from error
    if not np.isfinite(values).all():
        raise InputError(f"The columns {list(numeric)} hold an infinite value.")
    codes, names = pd.factorize(rows[group], sort=True)
    return values, codes, names


def require_independent(covariates: Floats) -> None:
    """Refuse (rows, covariates) if one is constant or a combination of the others."""
    if len(covariates) <= covariates.shape[1] + 1:
        raise NotEstimableError(
            f"{len(covariates)} complete rows are too few for {covariates.shape[1]} covariates."
        )
    if not np.ptp(covariates, axis=0).all():
        raise NotEstimableError("A covariate has the same value in every row.")
    scaled = (covariates - covariates.mean(axis=0)) / covariates.std(axis=0)
    if scaled.size and np.linalg.matrix_rank(scaled, rtol=1e-8) < scaled.shape[1]:
        raise NotEstimableError("A covariate is a linear combination of the others.")


def group_sums(values: Floats, groups: Integers) -> Floats:
    """Sum the rows of ``values`` within each group, numbered from 0."""
    if _are_single(groups):
        return values.astype(float)
    sums = np.zeros((groups.max() + 1, *values.shape[1:]))
    np.add.at(sums, groups, values)
    return sums


def within_groups(values: Floats, groups: Integers) -> Floats:
    """Subtract each group's mean from (rows, columns); exactly 0 where a group is constant."""
    # Subtracting each group's first row leaves a constant group no rounding error.
    _, first_rows = np.unique(groups, return_index=True)
    shifted = values - values[first_rows][groups]
    means = group_sums(shifted, groups) / np.bincount(groups)[:, None]
    return shifted - means[groups]


def group_means(values: Floats, groups: Integers) -> Floats:
    """Average the rows within each group, over the values that are there; NaN if none is."""
    present = np.isfinite(values)
    if _are_single(groups):
        return np.where(present, values, np.nan)
    counts = group_sums(present, groups)
    sums = group_sums(np.where(present, values, 0), groups)
    return sums / np.where(counts > 0, counts, np.nan)


def independent_columns(columns: Floats, *, constant: bool = False) -> Booleans:
    """Mark the columns of (rows, columns) that earlier ones and any ``constant`` do not span."""
    basis = np.full((len(columns), int(constant)), len(columns) ** -0.5)
    kept = np.zeros(columns.shape[1], dtype=bool)
    for number, column in enumerate(columns.T):
        own = column - basis @ (basis.T @ column)
        own -= basis @ (basis.T @ own)  # once more, for the rounding of the first
        length = np.linalg.norm(own)
        if length > 1e-8 * np.linalg.norm(column):
            basis = np.column_stack([basis, own / length])
            kept[number] = True
    return kept


def without_rounding(values: Floats, like: Floats | None = None) -> Floats:
    """Keep 12 digits of each column's largest value, so that rounding cannot pass for variation.

    A difference takes that size from the numbers that it was computed from, given as ``like``.
    """
    largest = np.max(np.nan_to_num(np.abs(values if like is None else like)), axis=0, initial=0)
    per_unit = 10.0 ** (_DIGITS - np.ceil(np.log10(np.where(largest > 0, largest, 1))))
    return np.round(values * per_unit) / per_unit + 0.0  # the sum turns −0 into 0


def _are_single(groups: Integers) -> bool:
    return np.array_equal(groups, np.arange(len(groups)))
