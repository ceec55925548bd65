"""The random-intercept model y = Xβ + b + e, by maximum likelihood (not REML).

With γ the ratio of the variance of b to that of e, everything else has a closed form, so a fit
is a search over γ alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import NotEstimableError
from bids_dcm.stats.columns import complete_cases, group_sums, require_independent, within_groups

_LARGEST_ROOT = 5.0  # of log(1 + n̄γ): a variance ratio near 10¹⁰


class Solution(NamedTuple):
    """A fit in terms of arrays; the intercept comes first."""

    coefficients: Floats
    covariance: Floats
    residual_variance: float
    variance_ratio: float
    log_likelihood: float


class RandomIntercept:
    """The part of the model that does not depend on the outcome.

    ``covariates`` is (rows, covariates), without an intercept; ``groups`` counts from 0.
    """

    def __init__(self, covariates: Floats, groups: Integers) -> None:
        require_independent(covariates)
        self.groups, self.sizes = groups, np.bincount(groups)
        self._means, self._scales = covariates.mean(axis=0), covariates.std(axis=0)
        self.design = np.column_stack(
            [np.ones(len(groups)), (covariates - self._means) / self._scales]
        )

    def ratio(self, root: Floats) -> Floats:
        """Return γ from √log(1 + n̄γ), a scale on which the likelihood is smooth and even."""
        # With one row a group the two variances cannot be told apart; least squares is the fit.
        return np.expm1(root**2) / self.sizes.mean() * (self.sizes.max() > 1)

    def log_determinant(self, ratios: Floats) -> Floats:
        """Return Σ log(1 + nᵢγ) for each γ."""
        return np.log1p(np.outer(ratios, self.sizes)).sum(axis=1)

    def between_weights(self, ratios: Floats) -> Floats:
        """Return (ratios, groups): the weight of a product of group sums in ⟨a, b⟩."""
        return 1 / (self.sizes * (1 + np.outer(ratios, self.sizes)))

    def factors(self, parts: tuple[Floats, Floats], ratios: Floats) -> Floats:
        """Return the Cholesky factor of the columns' generalised cross-products for each γ."""
        within, sums = parts
        return np.linalg.cholesky(within + (sums.T * self.between_weights(ratios)[:, None]) @ sums)

    def split(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return the columns' cross-products within groups, and their sums for each group."""
        centred = within_groups(columns, self.groups)
        return centred.T @ centred, group_sums(columns, self.groups)

    def fit(self, outcome: Floats) -> Solution:
        """Maximise the likelihood: scan a grid of γ, 0 included, and refine the best point."""
        n_rows = len(outcome)
        parts = self.split(np.column_stack([self.design, outcome - outcome.mean()]))

        def deviance(roots: Floats) -> Floats:
            ratios = self.ratio(np.atleast_1d(roots))
            variance = self.factors(parts, ratios)[:, -1, -1] ** 2 / n_rows
            return n_rows * (np.log(2 * np.pi * variance) + 1) + self.log_determinant(ratios)

        grid = np.linspace(0, _LARGEST_ROOT, 51)
        try:
            best = int(deviance(grid).argmin())
        except np.linalg.LinAlgError as error:
            raise NotEstimableError("The outcome is constant, or fitted exactly.") from error
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        found = optimize.minimize_scalar(
            lambda root: deviance(root)[0], bounds=bounds, options={"xatol": 1e-7}
        )
        root = np.array([0.0 if deviance(grid[0])[0] <= found.fun + 1e-10 else found.x])
        factor = self.factors(parts, self.ratio(root))[0]
        inverse = self._unscale @ np.linalg.inv(factor[:-1, :-1]).T
        coefficients, variance = inverse @ factor[-1, :-1], factor[-1, -1] ** 2 / n_rows
        coefficients[0] += outcome.mean()
        covariance = variance * inverse @ inverse.T
        return Solution(
            coefficients, covariance, variance, self.ratio(root)[0], -deviance(root)[0] / 2
        )

    @cached_property
    def _unscale(self) -> Floats:
        """From coefficients of the standardised design to those of the covariates as given."""
        matrix = np.diag(np.append(1, 1 / self._scales))
        matrix[0, 1:] = -self._means / self._scales
        return matrix

    @cached_property
    def degrees_of_freedom(self) -> Integers:
        """Each coefficient's denominator degrees of freedom, by the rule of R's nlme."""
        inner = np.abs(within_groups(self.design, self.groups)).max(axis=0) > 0
        between = len(self.sizes) - (~inner).sum()
        within = len(self.groups) - len(self.sizes) - inner.sum()
        inner[0] = self.sizes.max() > 1
        return np.where(inner, within, between)

    def half_widths(self, solution: Solution) -> Floats:
        """Return the half-width of each coefficient's 95% interval."""
        return (
            special.stdtrit(self.degrees_of_freedom, 0.975) * solution.covariance.diagonal() ** 0.5
        )


def likelihood_ratio(full: Solution, reduced: Solution) -> tuple[float, float]:
    """Return twice the gain in log-likelihood from one covariate, and its χ² p-value."""
    ratio = max(2 * (full.log_likelihood - reduced.log_likelihood), 0.0)
    return ratio, float(stats.chi2.sf(ratio, 1))


@dataclass(frozen=True)
class MixedModelFit:
    """A random-intercept model. Series are indexed by ``"intercept"`` and the covariates.

    Attributes
    ----------
    coefficients, standard_errors
        Maximum-likelihood estimates.
    ci_low, ci_high
        95% intervals from the t distribution, with the degrees of freedom of R's nlme.
    likelihood_ratios, p_values
        For each covariate, the χ² test against the model without it.
    """

    coefficients: pd.Series
    standard_errors: pd.Series
    ci_low: pd.Series
    ci_high: pd.Series
    likelihood_ratios: pd.Series
    p_values: pd.Series
    group_variance: float
    residual_variance: float
    log_likelihood: float
    n_rows: int


def fit_mixed_model(
    table: pd.DataFrame, *, outcome: str, covariates: Sequence[str], group: str
) -> MixedModelFit:
    """Fit ``outcome ~ covariates`` with a random intercept for each value of ``group``.

    The arguments name columns of ``table``. Rows with a missing value in one are left out.
    """
    values, groups, _ = complete_cases(table, [outcome, *covariates], group)
    y, x = values[:, 0], values[:, 1:]
    model = RandomIntercept(x, groups)
    full = model.fit(y)
    tests = [
        likelihood_ratio(full, RandomIntercept(np.delete(x, column, axis=1), groups).fit(y))
        for column in range(x.shape[1])
    ]
    coefficients = pd.Series(full.coefficients, ["intercept", *covariates])
    return MixedModelFit(
        coefficients=coefficients,
        standard_errors=pd.Series(full.covariance.diagonal() ** 0.5, coefficients.index),
        ci_low=coefficients - model.half_widths(full),
        ci_high=coefficients + model.half_widths(full),
        likelihood_ratios=pd.Series([ratio for ratio, _ in tests], list(covariates), float),
        p_values=pd.Series([p for _, p in tests], list(covariates), float),
        group_variance=float(full.variance_ratio * full.residual_variance),
        residual_variance=float(full.residual_variance),
        log_likelihood=float(full.log_likelihood),
        n_rows=len(y),
    )
