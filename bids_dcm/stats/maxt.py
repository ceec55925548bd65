"""The max-T permutation test over several random-intercept models (Lee and Braun 2012).

Residuals of each null model are whitened, permuted together across all rows, and coloured again.
A refit needs only a few sums of the new outcome, and all else depends on the variance ratio
alone, so that part is tabulated once on a grid.
"""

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
    whiten = np.linalg.inv(model.factors(parts, ratios))  # L⁻¹, where LLᵀ = ⟨X, X⟩
    between = model.between_weights(ratios)
    # L⁻¹⟨X, y⟩ is linear in the group sums of y and in its products with X within groups.
    from_group_sums = whiten @ parts.sums.T * between[:, None]  # (grid, columns, groups)
    return Tables(
        within=np.ascontiguousarray(within_groups(model.design, model.groups).T),
        between=between,
        loadings=np.concatenate([from_group_sums, whiten], axis=2),
        penalty=np.exp(model.log_determinant(ratios) / len(model.groups)),
    )


def max_t_test(
    outcomes: Floats, covariates: Floats, groups: Integers, *, permutations: int, seed: int
) -> pd.DataFrame:
    """Test the last of (rows, covariates) on each of (rows, outcomes), adjusting for the others.

    Returns a row for each outcome: ``estimate``, ``se``, ``ci_low``, ``ci_high``, ``intercept``,
    ``lr``, the χ² ``p`` and the family-wise ``p_fwe``. A constant outcome's row is NaN.
    """
    nuisance = covariates[:, :-1]
    full = RandomIntercept(covariates, groups)
    null = RandomIntercept(nuisance, groups)
    rows = {}
    null_fits = []
    for column, outcome in enumerate(outcomes.T):
        try:
            fit = full.fit(outcome)
            null_fit = null.fit(outcome)
        except NotEstimableError:
            continue
        rows[column] = _effect(full, fit, null_fit, nuisance)
        null_fits.append(null_fit)
    if not rows:
        raise NotEstimableError("Every outcome is constant, or fitted exactly.")
    table = pd.DataFrame.from_dict(rows, orient="index")
    refits = Refits(full, nuisance, outcomes[:, list(rows)], null_fits)
    table["p_fwe"] = permutation_p(table["lr"].to_numpy(), refits.maxima(permutations, seed))
    return table.reindex(range(outcomes.shape[1]))


def _effect(
    model: RandomIntercept, fit: Solution, null_fit: Solution, nuisance: Floats
) -> dict[str, float]:
    """Describe the last covariate's effect. The intercept is at the mean of the others."""
    estimate = fit.coefficients[-1]
    margin = model.half_widths(fit)[-1]
    ratio, p = likelihood_ratio(fit, null_fit)
    return {
        "estimate": estimate,
        "se": fit.covariance[-1, -1] ** 0.5,
        "ci_low": estimate - margin,
        "ci_high": estimate + margin,
        "intercept": fit.coefficients[0] + fit.coefficients[1:-1] @ nuisance.mean(axis=0),
        "lr": ratio,
        "p": p,
    }


class Refits:
    """Likelihood ratios of outcomes rebuilt from permuted residuals of their null fits.

    The null model's fitted values stay in place, where they change no ratio, so they are omitted.
    """

    def __init__(
        self, model: RandomIntercept, nuisance: Floats, outcomes: Floats, fits: list[Solution]
    ) -> None:
        self.model = model
        self.tables = tabulate(model)
        design = np.column_stack([np.ones(len(nuisance)), nuisance])
        # Each is (outcomes, rows). A column of the Cholesky factor of I + γ11ᵀ holds only one
        # value below the diagonal, so two numbers a row describe the factor.
        self.residuals = np.zeros(outcomes.T.shape)  # whitened
        self.diagonal = np.zeros(outcomes.T.shape)
        self.below = np.zeros(outcomes.T.shape)
        for column, fit in enumerate(fits):
            residual = outcomes[:, column] - design @ fit.coefficients
            factor = np.linalg.cholesky(np.eye(model.sizes.max()) + fit.variance_ratio)
            for group, size in enumerate(model.sizes):
                rows = model.groups == group
                own = factor[:size, :size]
                self.residuals[column, rows] = linalg.solve_triangular(
                    own, residual[rows], lower=True, check_finite=False
                )
                self.diagonal[column, rows] = own.diagonal()
                self.below[column, rows] = own[-1]

    def maxima(self, permutations: int, seed: int) -> Floats:
        """Return the largest ratio over outcomes in each permutation.

        An infinity comes first. It stands for the data as they are, which always count.
        """
        rng = np.random.default_rng(seed)
        rows = np.arange(len(self.model.groups))
        maxima = [np.array([np.inf])]
        for done in range(0, permutations, _PERMUTATIONS_AT_ONCE):
            count = min(_PERMUTATIONS_AT_ONCE, permutations - done)
            orders = rng.permuted(np.tile(rows, (count, 1)), axis=1)
            maxima.append(self.likelihood_ratios(orders).max(axis=1))
        return np.concatenate(maxima)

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
    """Return (rows, draws): permuted white residuals, times each group's Cholesky factor."""
    outcomes = np.empty(sources.shape)
    carried = np.zeros((groups.max() + 1, sources.shape[1]))
    for row in range(len(sources)):
        group = groups[row]
        own = diagonal[row]
        shared = below[row]
        for draw in range(sources.shape[1]):
            # An unsigned index spares the compiled loop its check for negative ones.
            value = residual[np.uint64(sources[row, draw])]
            outcomes[row, draw] = own * value + carried[group, draw]
            carried[group, draw] += shared * value
    return outcomes


@compiled
def _sums(
    outcomes: Floats, groups: Integers, sizes: Integers, within: Floats
) -> tuple[Floats, Floats]:
    """Reduce (rows, draws) to the sums that a refit needs.

    The first result is (groups + columns, draws): the sum in each group, then the product with
    each column of ``within``. The second is (draws,): the sum of squares within groups.
    """
    n_groups = len(sizes)
    n_draws = outcomes.shape[1]
    sums = np.zeros((n_groups + len(within), n_draws))
    squares = np.zeros(n_draws)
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
    null = between  # overwritten, to save a copy
    full = np.empty_like(between)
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
    """Return each column's minimum, refined by a parabola through its neighbours.

    The values are even about the first point, so a minimum there needs no refining.
    """
    n_points, n_draws = values.shape
    least = values[0].copy()
    where = np.zeros(n_draws, np.int64)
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
    return least
