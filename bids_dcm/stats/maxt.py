"""The max-T permutation test over several random-intercept models (Lee and Braun 2012).

Residuals of each null model are whitened, permuted together across all rows, and coloured again.
A refit needs only a few sums of the new outcome, and all else depends on the variance ratio
alone, so that part is tabulated once on a grid.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from bids_dcm.arrays import Floats, Integers
from bids_dcm.compiled import compiled
from bids_dcm.errors import NotEstimableError
from bids_dcm.stats.columns import within_groups
from bids_dcm.stats.corrections import permutation_p
from bids_dcm.stats.mixed import RandomIntercept, Solution, likelihood_ratio

_GRID = np.linspace(0, np.sqrt(10), 64)  # of √log(1 + n̄γ); errs by about 0.002 in the ratio
_PERMUTATIONS_AT_ONCE = 1024


class Tables(NamedTuple):
    """What a refit needs at each point of the grid; the tested covariate is the last column."""

    within: Floats  # (columns, rows): the design, less its group means
    between: Floats  # (grid, groups): weights of the squared group sums of the outcome
    loadings: Floats  # (grid, columns, groups + columns): from the sums to whitened projections
    penalty: Floats  # (grid,): Π (1 + nᵢγ)^(1/rows)


def tabulate(model: RandomIntercept) -> Tables:
    """Tabulate the full model, whose leading columns are the null model."""
    ratios = model.ratio(_GRID)
    parts = model.split(model.design)
    whiten = np.linalg.inv(model.factors(parts, ratios))
    between = model.between_weights(ratios)
    return Tables(
        within=np.ascontiguousarray(within_groups(model.design, model.groups).T),
        between=between,
        loadings=np.concatenate([whiten @ parts[1].T * between[:, None], whiten], axis=2),
        penalty=np.exp(model.log_determinant(ratios) / len(model.groups)),
    )


def max_t_test(
    outcomes: Floats, covariates: Floats, groups: Integers, *, permutations: int, seed: int
) -> pd.DataFrame:
    """Test the last of (rows, covariates) on each of (rows, outcomes), adjusting for the others.

    Returns a row for each outcome: ``estimate``, ``se``, ``ci_low``, ``ci_high``, ``intercept``,
    ``lr``, the χ² ``p`` and the family-wise ``p_fwe``. A constant outcome's row is NaN.
    """
    full, null = RandomIntercept(covariates, groups), RandomIntercept(covariates[:, :-1], groups)
    rows, null_fits = {}, {}
    for column, outcome in enumerate(outcomes.T):
        with suppress(NotEstimableError):
            fit, null_fits[column] = full.fit(outcome), null.fit(outcome)
            estimate, margin = fit.coefficients[-1], full.half_widths(fit)[-1]
            rows[column] = (
                *(estimate, fit.covariance[-1, -1] ** 0.5, estimate - margin, estimate + margin),
                fit.coefficients[0] + fit.coefficients[1:-1] @ covariates[:, :-1].mean(axis=0),
                *likelihood_ratio(fit, null_fits[column]),
            )
    if not rows:
        raise NotEstimableError("Every outcome is constant, or fitted exactly.")
    names = ["estimate", "se", "ci_low", "ci_high", "intercept", "lr", "p"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=names)
    refits = Refits(full, covariates[:, :-1], outcomes[:, list(rows)], list(null_fits.values()))
    rng, maxima = np.random.default_rng(seed), [np.array([np.inf])]
    for done in range(0, permutations, _PERMUTATIONS_AT_ONCE):
        count = min(_PERMUTATIONS_AT_ONCE, permutations - done)
        orders = rng.permuted(np.tile(np.arange(len(groups)), (count, 1)), axis=1)
        maxima.append(refits.likelihood_ratios(orders).max(axis=1))
    table["p_fwe"] = permutation_p(table["lr"].to_numpy(), np.concatenate(maxima))
    return table.reindex(range(outcomes.shape[1]))


class Refits:
    """Likelihood ratios of outcomes rebuilt from permuted residuals of their null fits.

    The null model's fitted values stay in place, where they change no ratio, so they are omitted.
    """

    def __init__(
        self, model: RandomIntercept, nuisance: Floats, outcomes: Floats, fits: list[Solution]
    ) -> None:
        self.model, self.tables = model, tabulate(model)
        design = np.column_stack([np.ones(len(nuisance)), nuisance])
        # In a Cholesky factor of I + γ11ᵀ, a column holds one value below the diagonal.
        self.residuals, self.diagonal, self.below = np.zeros((3, *outcomes.T.shape))
        for column, fit in enumerate(fits):
            residual = outcomes[:, column] - design @ fit.coefficients
            factor = np.linalg.cholesky(np.eye(model.sizes.max()) + fit.variance_ratio)
            for group, size in enumerate(model.sizes):
                rows, own = model.groups == group, factor[:size, :size]
                self.residuals[column, rows] = linalg.solve_triangular(
                    own, residual[rows], lower=True, check_finite=False
                )
                self.diagonal[column, rows], self.below[column, rows] = own.diagonal(), own[-1]

    def likelihood_ratios(self, orders: Integers) -> Floats:
        """Return (permutations, outcomes); row j receives the residual of row ``orders[:, j]``."""
        sources = np.ascontiguousarray(orders.T)
        ratios = []
        for residual, diagonal, below in zip(
            self.residuals, self.diagonal, self.below, strict=True
        ):
            outcomes = _colour(residual, sources, diagonal, below, self.model.groups)
            ratios.append(grid_likelihood_ratios(outcomes, self.model, self.tables))
        return np.column_stack(ratios)


def grid_likelihood_ratios(outcomes: Floats, model: RandomIntercept, tables: Tables) -> Floats:
    """Refit both models to each of (rows, outcomes) on the grid, and return their ratios."""
    sums, squares = _sums(outcomes, model.groups, model.sizes, tables.within)
    projections = tables.loadings.reshape(-1, len(sums)) @ sums
    between = tables.between @ sums[: len(model.sizes)] ** 2
    projections = projections.reshape(len(_GRID), -1, outcomes.shape[1])
    null, full = _least_residuals(squares, between, projections, tables.penalty)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.nan_to_num(len(outcomes) * np.log(null / full), nan=0.0)


@compiled
def _colour(
    residual: Floats, sources: Integers, diagonal: Floats, below: Floats, groups: Integers
) -> Floats:
    outcomes = np.empty(sources.shape)
    carried = np.zeros((groups.max() + 1, sources.shape[1]))
    for row in range(len(sources)):
        group, own, shared = groups[row], diagonal[row], below[row]
        for draw in range(sources.shape[1]):
            value = residual[np.uint64(sources[row, draw])]
            outcomes[row, draw] = own * value + carried[group, draw]
            carried[group, draw] += shared * value
    return outcomes


@compiled
def _sums(
    outcomes: Floats, groups: Integers, sizes: Integers, within: Floats
) -> tuple[Floats, Floats]:
    """Return the group sums above the within-group products, and the within-group squares."""
    n_groups, n_draws = len(sizes), outcomes.shape[1]
    sums, squares = np.zeros((n_groups + len(within), n_draws)), np.zeros(n_draws)
    for row in range(len(outcomes)):
        group = groups[row]
        for draw in range(n_draws):
            sums[group, draw] += outcomes[row, draw]
            squares[draw] += outcomes[row, draw] ** 2
        for column in range(1, len(within)):
            weight = within[column, row]
            for draw in range(n_draws):
                sums[n_groups + column, draw] += weight * outcomes[row, draw]
    for group in range(n_groups):
        share = 1 / sizes[group]
        for draw in range(n_draws):
            squares[draw] -= share * sums[group, draw] ** 2
    return sums, squares


@compiled
def _least_residuals(
    squares: Floats, between: Floats, projections: Floats, penalty: Floats
) -> tuple[Floats, Floats]:
    """Return the least penalised sum of squares over the grid, for the null and the full model."""
    n_points, n_columns, n_draws = projections.shape
    null, full = between, np.empty_like(between)
    for point in range(n_points):
        for column in range(n_columns - 1):
            for draw in range(n_draws):
                null[point, draw] -= projections[point, column, draw] ** 2
        scale = penalty[point]
        for draw in range(n_draws):
            residual = null[point, draw] + squares[draw]
            null[point, draw] = scale * residual
            full[point, draw] = scale * (residual - projections[point, n_columns - 1, draw] ** 2)
    return _parabolic_minima(null), _parabolic_minima(full)


@compiled
def _parabolic_minima(values: Floats) -> Floats:
    """Refine each column's minimum through its neighbours, mirrored at the first point."""
    n_points, n_draws = values.shape
    least, where = values[0].copy(), np.zeros(n_draws, np.int64)
    for point in range(1, n_points):
        for draw in range(n_draws):
            lower = values[point, draw] < least[draw]
            least[draw] = values[point, draw] if lower else least[draw]
            where[draw] = point if lower else where[draw]
    for draw in range(n_draws):
        if 0 < where[draw] < n_points - 1:
            before, after = values[where[draw] - 1, draw], values[where[draw] + 1, draw]
            least[draw] -= (after - before) ** 2 / (8 * (after + before - 2 * least[draw]))
    return least
