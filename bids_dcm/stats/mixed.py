"""The random-intercept model y = Xβ + b + e, by maximum likelihood (not REML).

With γ the ratio of the variance of b to that of e, everything else has a closed form, so a fit
is a search over γ alone. Group i has nᵢ rows, and n̄ is their mean. Generalised least squares uses
the product ⟨a, b⟩ = aᵀV⁻¹b, where V = I + γ11ᵀ in each group. That is the plain product within
groups, plus Σ (sum of a)(sum of b) / (nᵢ (1 + nᵢγ)) over groups.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import NotEstimableError
from bids_dcm.prose import counted, listing, summed_up
from bids_dcm.stats.columns import complete_cases, group_sums, require_independent, within_groups

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LARGEST_ROOT = 5.0  # of log(1 + n̄γ): a variance ratio near 10¹⁰


class Solution(NamedTuple):
    """A fit in terms of arrays; the intercept comes first."""

    coefficients: Floats
    covariance: Floats
    residual_variance: float
    variance_ratio: float
    log_likelihood: float


class Parts(NamedTuple):
    """What the products ⟨a, b⟩ of some columns need, at any γ."""

    within: Floats  # (columns, columns): cross-products about the group means
    sums: Floats  # (groups, columns)


class RandomIntercept:
    """The part of the model that does not depend on the outcome.

    ``covariates`` is (rows, covariates), without an intercept; ``groups`` counts from 0.
    """

    def __init__(self, covariates: Floats, groups: Integers) -> None:
        require_independent(covariates)
        self.groups = groups
        self.sizes = np.bincount(groups)
        self._means = covariates.mean(axis=0)
        self._scales = covariates.std(axis=0)
        self.design = np.column_stack(
            [np.ones(len(groups)), (covariates - self._means) / self._scales]
        )

    def ratio(self, root: Floats) -> Floats:
        """Return γ from √log(1 + n̄γ), a scale on which the likelihood is smooth and even."""
        if self.sizes.max() == 1:
            # With one row a group the two variances cannot be told apart; least squares is the fit.
            return np.zeros_like(root)
        return np.expm1(root**2) / self.sizes.mean()

    def log_determinant(self, ratios: Floats) -> Floats:
        """Return Σ log(1 + nᵢγ) for each γ."""
        return np.log1p(np.outer(ratios, self.sizes)).sum(axis=1)

    def between_weights(self, ratios: Floats) -> Floats:
        """Return (ratios, groups): the weight of a product of group sums in ⟨a, b⟩."""
        return 1 / (self.sizes * (1 + np.outer(ratios, self.sizes)))

    def factors(self, parts: Parts, ratios: Floats) -> Floats:
        """Return (ratios, columns, columns): Cholesky factors of the columns' products ⟨a, b⟩."""
        between = (parts.sums.T * self.between_weights(ratios)[:, None]) @ parts.sums
        return np.linalg.cholesky(parts.within + between)

    def split(self, columns: Floats) -> Parts:
        """Split (rows, columns) into what varies within groups and between them."""
        centred = within_groups(columns, self.groups)
        return Parts(within=centred.T @ centred, sums=group_sums(columns, self.groups))

    def fit(self, outcome: Floats) -> Solution:
        """Maximise the likelihood of ``outcome``, (rows,)."""
        parts = self.split(np.column_stack([self.design, outcome - outcome.mean()]))
        root = self._best_root(parts)
        ratios = self.ratio(np.array([root]))
        # The factor for [X y] is [[L, 0], [zᵀ, ρ]]. Then β = L⁻ᵀz, and ρ² is the sum of squares.
        factor = self.factors(parts, ratios)[0]
        inverse = self._unscale @ np.linalg.inv(factor[:-1, :-1]).T  # L⁻ᵀ, in the given units
        coefficients = inverse @ factor[-1, :-1]
        coefficients[0] += outcome.mean()
        variance = factor[-1, -1] ** 2 / len(outcome)
        return Solution(
            coefficients=coefficients,
            covariance=variance * inverse @ inverse.T,
            residual_variance=variance,
            variance_ratio=ratios[0],
            log_likelihood=-self._deviance(parts, root)[0] / 2,
        )

    def _deviance(self, parts: Parts, roots: Floats | float) -> Floats:
        """Return −2 log-likelihood at each √log(1 + n̄γ), for the best β and residual variance."""
        n_rows = len(self.groups)
        ratios = self.ratio(np.atleast_1d(roots))
        variance = self.factors(parts, ratios)[:, -1, -1] ** 2 / n_rows
        return n_rows * (np.log(2 * np.pi * variance) + 1) + self.log_determinant(ratios)

    def _best_root(self, parts: Parts) -> float:
        """Return the √log(1 + n̄γ) of least deviance: scan a grid from 0, and refine its best."""
        grid = np.linspace(0, _LARGEST_ROOT, 51)
        try:
            best = int(self._deviance(parts, grid).argmin())
        except np.linalg.LinAlgError as error:
            raise NotEstimableError("The outcome is constant, or fitted exactly.") from error
        low = grid[max(best - 1, 0)]
        high = grid[min(best + 1, len(grid) - 1)]
        found = optimize.minimize_scalar(
            lambda root: self._deviance(parts, root)[0], bounds=(low, high), options={"xatol": 1e-7}
        )
        zero_is_as_good = self._deviance(parts, 0.0)[0] <= found.fun + 1e-10
        return 0.0 if zero_is_as_good else found.x

    @cached_property
    def _unscale(self) -> Floats:
        """From coefficients of the standardised design to those of the covariates as given."""
        matrix = np.diag(np.append(1, 1 / self._scales))
        matrix[0, 1:] = -self._means / self._scales
        return matrix

    @cached_property
    def degrees_of_freedom(self) -> Integers:
        """Each coefficient's denominator degrees of freedom, by the rule of R's nlme."""
        varies_within = np.abs(within_groups(self.design, self.groups)).max(axis=0) > 0
        between = len(self.sizes) - (~varies_within).sum()
        within = len(self.groups) - len(self.sizes) - varies_within.sum()
        freedom = np.where(varies_within, within, between)
        if self.sizes.max() > 1:
            freedom[0] = within  # nlme tests the intercept within groups
        return freedom

    def half_widths(self, solution: Solution) -> Floats:
        """Return the half-width of each coefficient's 95% interval."""
        errors = solution.covariance.diagonal() ** 0.5
        return special.stdtrit(self.degrees_of_freedom, 0.975) * errors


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

    def __repr__(self) -> str:
        return summed_up(self, listing(self.coefficients.index, 4), counted(self.n_rows, "row"))

    def plot(self) -> "Figure":
        """Draw the coefficients with their 95% confidence intervals."""
        from bids_dcm.plotting import plots

        return plots.intervals(self.coefficients, self.ci_low, self.ci_high, "Coefficient")


def fit_mixed_model(
    table: pd.DataFrame, *, outcome: str, covariates: Sequence[str], group: str
) -> MixedModelFit:
    """Fit ``outcome ~ covariates`` with a random intercept for each value of ``group``.

    The arguments name columns of ``table``. Rows with a missing value in one are left out.

    Returns
    -------
    MixedModelFit
        The ``coefficients``, with their intervals and tests.

    Examples
    --------
    >>> table = pd.DataFrame({"person": np.repeat(range(8), 3), "dose": [0, 1, 2] * 8})
    >>> table["y"] = 2 * table["dose"] + table["person"] + 0.01 * np.sin(table.index)
    >>> fit = bids_dcm.fit_mixed_model(table, outcome="y", covariates=["dose"], group="person")
    >>> print(fit.coefficients["dose"].round(1))
    2.0
    """
    values, groups, _ = complete_cases(table, [outcome, *covariates], group)
    y = values[:, 0]
    x = values[:, 1:]
    model = RandomIntercept(x, groups)
    full = model.fit(y)
    tests = []
    for column in range(x.shape[1]):
        reduced = RandomIntercept(np.delete(x, column, axis=1), groups).fit(y)
        tests.append(likelihood_ratio(full, reduced))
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
