"""The max-T permutation test over several random-intercept models (Lee and Braun 2012).

Residuals of each null model are whitened, permuted together across all rows, and coloured again.
"""

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import NotEstimableError
from bids_dcm.stats.corrections import permutation_p
from bids_dcm.stats.mixed import RandomIntercept, Solution, likelihood_ratio
from bids_dcm.stats.mixed_grid import balanced_inverses, coloured_ratios, tabulate

_AT_ONCE = (64, 4096)  # the least and the most permutations in a block
_ROWS_AT_ONCE = 2**19  # over all of a block's permutations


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
        self.balanced = balanced_inverses(self.tables)
        design = np.column_stack([np.ones(len(nuisance)), nuisance])
        coefficients = np.array([fit.coefficients for fit in fits])
        ratios = np.array([[fit.variance_ratio] for fit in fits])
        rows = self.tables.rows
        starts = (self.tables.ends - model.sizes)[model.groups[rows]]
        earlier = np.arange(len(rows)) - starts  # rows of the same group before each
        # Each is (outcomes, rows). A column of the Cholesky factor of I + γ11ᵀ holds only one
        # value below the diagonal, so two numbers a row describe the factor.
        unknown = ratios / (1 + earlier * ratios)  # the intercept's variance, given those rows
        self.diagonal = np.sqrt(1 + unknown)
        self.below = unknown / self.diagonal
        residuals = (outcomes.T - coefficients @ design.T)[:, rows]
        running = residuals.cumsum(axis=1) - residuals
        predicted = unknown * (running - running[:, starts])
        self.residuals = np.empty(residuals.shape)  # whitened, and in the table's order
        self.residuals[:, rows] = (residuals - predicted) / self.diagonal

    def maxima(self, permutations: int, seed: int) -> Floats:
        """Return the largest ratio over outcomes in each permutation.

        An infinity comes first. It stands for the data as they are, which always count.
        """
        rng = np.random.default_rng(seed)
        rows = np.arange(len(self.model.groups))
        maxima = [np.array([np.inf])]
        at_once = int(np.clip(_ROWS_AT_ONCE // len(rows), *_AT_ONCE))
        for done in range(0, permutations, at_once):
            count = min(at_once, permutations - done)
            orders = rng.permuted(np.tile(rows, (count, 1)), axis=1)
            maxima.append(self.likelihood_ratios(orders).max(axis=1))
        return np.concatenate(maxima)

    def likelihood_ratios(self, orders: Integers) -> Floats:
        """Return (permutations, outcomes); row j receives the residual of row ``orders[:, j]``."""
        sources = np.ascontiguousarray(orders.T[self.tables.rows], dtype=np.uint32)
        factors = zip(self.residuals, self.diagonal, self.below, strict=True)
        ratios = [coloured_ratios(*own, sources, self.tables, self.balanced) for own in factors]
        return np.array(ratios).T
