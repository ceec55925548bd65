"""Refits of a random-intercept model to many outcomes, on a grid of the variance ratio.

A refit needs only a few sums of the new outcome, and all else depends on the ratio alone, so that
part is tabulated once. Groups of one size weigh the same at every ratio, so their sums are pooled,
and the search of the grid does not grow with the number of groups.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bids_dcm.arrays import Floats, Integers
from bids_dcm.compiled import compiled, inlined
from bids_dcm.stats.columns import group_sums, within_groups
from bids_dcm.stats.mixed import RandomIntercept

_GRID = np.linspace(0, np.sqrt(10), 64)  # of √log(1 + n̄γ); errs by about 0.002 in the ratio
_MOST_RATIO = np.exp(_GRID[-1] ** 2)
_RANK_TOLERANCE = 1e-7
_DRAWS_IN_CACHE = 64


class Tables(NamedTuple):
    """What a refit needs at each point of the grid; the tested covariate is the last column.

    The rows are taken in order of group, and group i has those before ``ends[i]``.
    """

    rows: Integers  # (rows,): that order
    ends: Integers  # (groups,)
    size_class: Integers  # (groups,): the position of each one's size among the distinct sizes
    within: Floats  # (rows, columns): the design, less its group means
    totals: Floats  # (groups, columns): the design's sum in each group
    weights: Floats  # (grid, sizes + 1): of products of group sums, and then 1 for those within
    whiten: Floats  # (grid, columns, columns): L⁻¹, where LLᵀ = ⟨X, X⟩
    penalty: Floats  # (grid,): Π (1 + nᵢγ)^(1/rows)


def tabulate(model: RandomIntercept) -> Tables:
    """Tabulate the full model, whose leading columns are the null model."""
    ratios = model.ratio(_GRID)
    rows = np.argsort(model.groups, kind="stable")
    _, examples, size_class = np.unique(model.sizes, return_index=True, return_inverse=True)
    between = model.between_weights(ratios).take(examples, axis=1)
    return Tables(
        rows=rows,
        ends=np.cumsum(model.sizes),
        size_class=size_class,
        within=within_groups(model.design, model.groups)[rows],
        totals=group_sums(model.design, model.groups),
        weights=np.column_stack([between, np.ones(len(ratios))]),
        whiten=np.linalg.inv(model.factors(model.split(model.design), ratios)).copy(),
        penalty=np.exp(model.log_determinant(ratios) / len(model.groups)),
    )


def grid_likelihood_ratios(outcomes: Floats, tables: Tables) -> Floats:
    """Refit both models to each of (rows, outcomes) on the grid, and return their ratios."""
    places = np.arange(outcomes.size, dtype=np.uint32).reshape(outcomes.shape)
    ones = np.ones(len(outcomes))
    return coloured_ratios(outcomes.flatten(), ones, 0 * ones, places[tables.rows], tables)


def coloured_ratios(
    white: Floats,
    diagonal: Floats,
    below: Floats,
    sources: Integers,
    tables: Tables,
    balanced: Floats | None = None,
) -> Floats:
    """Return the likelihood ratio of each of (rows, draws) of ``white[sources]``, coloured.

    ``diagonal`` and ``below`` describe the groups' Cholesky factors. The rows are ``tables.rows``.
    With the result of ``balanced_inverses``, no grid is searched.
    """
    sums = _sums(white, diagonal, below, sources, tables)
    if balanced is None:
        null, full = _least_residuals(*sums, tables)
    else:
        null, full = (_least_balanced(*sums, inverses, tables.ends[0]) for inverses in balanced)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(len(sources) * np.log(null / full), nan=0.0)


def balanced_inverses(tables: Tables) -> Floats | None:
    """Return the inverses of XᵀX, (null and full, between and within, columns, columns).

    None unless groups are of one size, and each model parts into effects between groups and
    effects within them. Only then has the best variance ratio a closed form.
    """
    if tables.size_class.any():
        return None
    n_columns = tables.within.shape[1]
    scale = np.linalg.norm(np.vstack([tables.totals, tables.within]), axis=0)
    inverses = np.zeros((2, 2, n_columns, n_columns))
    for model, used in enumerate((n_columns - 1, n_columns)):
        parts = [(part / scale)[:, :used] for part in (tables.totals, tables.within)]
        if sum(np.linalg.matrix_rank(part, tol=_RANK_TOLERANCE) for part in parts) != used:
            return None
        for place, part in enumerate(parts):
            inverses[model, place, :used, :used] = linalg.pinvh(
                part.T @ part, atol=_RANK_TOLERANCE**2
            )
    return inverses / np.outer(scale, scale)


def _least_balanced(squares: Floats, products: Floats, inverses: Floats, size: int) -> Floats:
    """Minimise (W + B / λ) λ^(1/n) over λ = 1 + nγ, for residual sums of squares W and B."""
    totals, within = np.maximum(squares - ((inverses @ products) * products).sum(axis=1), 0)
    between = totals / size
    if size == 1:
        return between
    ratio = np.maximum((size - 1) * between / np.maximum(within, 1e-300), 1).clip(max=_MOST_RATIO)
    return (within + between / ratio) * ratio ** (1 / size)


@compiled
def _sums(
    white: Floats, diagonal: Floats, below: Floats, sources: Integers, tables: Tables
) -> tuple[Floats, Floats]:
    """Colour each draw by its groups' Cholesky factors, and return the sums that a refit needs.

    These are the parts of ⟨y, y⟩, (sizes + 1, draws), and of ⟨X, y⟩, (sizes + 1, columns, draws):
    the products of group sums for each size of group, and last the products within groups.
    """
    n_draws = sources.shape[1]
    n_columns = tables.within.shape[1]
    n_sizes = tables.weights.shape[1] - 1
    squares = np.zeros((n_sizes + 1, n_draws))
    products = np.zeros((n_sizes + 1, n_columns, n_draws))
    outcome = np.zeros(n_draws)
    carried = np.zeros(n_draws)
    total = np.zeros(n_draws)
    start = 0
    for group, end in enumerate(tables.ends):
        for row in range(start, end):
            own = diagonal[row]
            shared = below[row]
            for draw in range(n_draws):
                outcome[draw] = white[sources[row, draw]]
            for draw in range(n_draws):
                value = outcome[draw]
                outcome[draw] = own * value + carried[draw]
                carried[draw] += shared * value
                total[draw] += outcome[draw]
                squares[n_sizes, draw] += outcome[draw] ** 2
            _add_products(products, n_sizes, tables.within, row, outcome)
        size = tables.size_class[group]
        _add_products(products, size, tables.totals, group, total)
        share = 1 / (end - start)
        for draw in range(n_draws):
            squares[size, draw] += total[draw] ** 2
            squares[n_sizes, draw] -= share * total[draw] ** 2
            total[draw] = 0
            carried[draw] = 0
        start = end
    return squares, products


@inlined
def _add_products(products: Floats, part: int, design: Floats, row: int, values: Floats) -> None:
    """Add each column of a row of ``design``, times the draws' ``values``, to one part."""
    for column in range(design.shape[1]):
        weight = design[row, column]
        if weight != 0:
            for draw in range(len(values)):
                products[part, column, draw] += weight * values[draw]


@compiled
def _least_residuals(squares: Floats, products: Floats, tables: Tables) -> tuple[Floats, Floats]:
    """Return the least penalised sum of squares over the grid, for the null and the full model."""
    n_points, n_parts = tables.weights.shape
    _, n_columns, n_draws = products.shape
    rows = products.reshape(n_parts * n_columns, n_draws)
    least_null = np.zeros(n_draws)
    least_full = np.zeros(n_draws)
    null = np.zeros((n_points, _DRAWS_IN_CACHE))
    full = np.zeros((n_points, _DRAWS_IN_CACHE))
    residual = np.zeros(_DRAWS_IN_CACHE)
    projection = np.zeros(_DRAWS_IN_CACHE)  # a row of L⁻¹⟨X, y⟩
    for start in range(0, n_draws, _DRAWS_IN_CACHE):
        count = min(_DRAWS_IN_CACHE, n_draws - start)
        first = np.uint64(start)  # an unsigned index spares the loops their check for negative ones
        for point in range(n_points):
            for part in range(n_parts):
                _add_row(residual, tables.weights[point, part], squares, part, first, count)
            scale = tables.penalty[point]
            for column in range(n_columns):
                _project(projection, tables, point, column, rows, first, count)
                for draw in range(count):
                    null[point, draw] = scale * residual[draw]  # as it is before the last column
                    residual[draw] -= projection[draw] ** 2
                    projection[draw] = 0
            for draw in range(count):
                full[point, draw] = scale * residual[draw]
                residual[draw] = 0
        _parabolic_minima(null, least_null[start : start + count])
        _parabolic_minima(full, least_full[start : start + count])
    return least_null, least_full


@inlined
def _project(
    total: Floats,
    tables: Tables,
    point: int,
    column: int,
    rows: Floats,
    first: np.uint64,
    count: int,
) -> None:
    """Add one row of L⁻¹⟨X, y⟩ at a point of the grid, for ``count`` draws from ``first`` on."""
    n_columns = tables.whiten.shape[1]
    for part in range(tables.weights.shape[1]):
        for other in range(column + 1):
            factor = tables.weights[point, part] * tables.whiten[point, column, other]
            _add_row(total, factor, rows, part * n_columns + other, first, count)


@inlined
def _add_row(
    total: Floats, factor: float, values: Floats, row: int, first: np.uint64, count: int
) -> None:
    for draw in range(count):
        total[draw] += factor * values[row, first + np.uint64(draw)]


@compiled
def _parabolic_minima(values: Floats, least: Floats) -> None:
    """Fill ``least`` with each column's minimum, refined by a parabola through its neighbours.

    The values are even about the first point, so a minimum there needs no refining.
    """
    n_points = len(values)
    n_draws = len(least)
    where = np.zeros(n_draws, np.int64)
    for draw in range(n_draws):
        least[draw] = values[0, draw]
    for point in range(1, n_points):
        for draw in range(n_draws):
            lower = values[point, draw] < least[draw]
            least[draw] = values[point, draw] if lower else least[draw]
            where[draw] = point if lower else where[draw]
    for draw in range(n_draws):
        if 0 < where[draw] < n_points - 1:
            before = values[where[draw] - 1, draw]
            after = values[where[draw] + 1, draw]
            least[draw] -= (after - before) ** 2 / (8 * (after + before - 2 * least[draw]))
