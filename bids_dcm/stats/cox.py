"""The Cox model with a shared gamma frailty, as R's ``coxph`` fits it (Therneau et al. 2003).

The hazard of group i is zᵢ λ₀(t) exp(βx), where zᵢ has mean 1 and variance θ.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from bids_dcm.arrays import Booleans, Floats, Integers
from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.prose import counted, listing, summed_up
from bids_dcm.stats.columns import complete_cases, independent_columns, require_independent
from bids_dcm.stats.frailty_step import newton_step
from bids_dcm.stats.partial_likelihood import RiskTable, Terms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOG_LEAST_VARIANCE = np.log(1e-6)
_LOG_VARIANCES = (_LOG_LEAST_VARIANCE, np.log(100))
_MOST_REFITS = 40
_MOST_STEPS = 100
_LONGEST_STEP = 3  # in any one coefficient or log frailty
_ROUNDING = 1e-12  # relative, of a log-likelihood that sums millions of events
_RUNAWAY = 12.0  # log hazard ratio for one SD of a covariate


class Peak(NamedTuple):
    """The maximum of the penalised likelihood at one frailty variance."""

    variance: float
    position: Floats  # coefficients of the standardised covariates, then log frailties
    value: float  # the penalised log-likelihood
    information: Floats  # the inverse of the coefficients' covariance
    terms: Terms  # of the partial likelihood, without the penalty


class FrailtyModel:
    """The penalised partial likelihood of cells of episodes, and its maximisation.

    ``covariates`` is (cells, covariates), and ``groups`` gives each cell's group, from 0. A
    position holds the coefficients β and then each group's log frailty ω. The cells' linear
    predictors are η = Xβ + Zω, where Z marks their groups. Time and memory are linear in groups.
    """

    def __init__(self, table: RiskTable, covariates: Floats, groups: Integers) -> None:
        self.table = table
        self.covariates = covariates
        self.groups = groups
        self.n_covariates = covariates.shape[1]
        self.n_groups = int(groups.max()) + 1

    def maximise(self, variance: float, start: Floats) -> Peak:
        """Climb by Newton steps with halving. At a variance of 0 the frailties are fixed at 1."""
        position = start.copy()
        if not variance:
            position[self.n_covariates :] = 0
        value, terms = self._penalised(position, variance)
        for _ in range(_MOST_STEPS):
            log_frailties = position[self.n_covariates :]
            step, gain, information = newton_step(
                self.covariates, self.groups, self.table.cell_events, terms, log_frailties, variance
            )
            if gain < 1e-13:
                return Peak(variance, position, value, information, terms)
            step /= max(1, np.abs(step).max() / _LONGEST_STEP)
            least_accepted = value - 1e-8 - _ROUNDING * abs(value)
            value, terms = self._penalised(position + step, variance)
            while value < least_accepted:
                step /= 2
                value, terms = self._penalised(position + step, variance)
            position = position + step
            if np.abs(position[: self.n_covariates]).max(initial=0) > _RUNAWAY:
                break
        raise NotEstimableError("The hazard ratio is infinite: a covariate separates the episodes.")

    def _penalised(self, position: Floats, variance: float) -> tuple[float, Terms]:
        """Return the log partial likelihood plus Σ (ω − exp(ω) + 1) / θ, and the former's terms."""
        coefficients = position[: self.n_covariates]
        log_frailties = position[self.n_covariates :]
        terms = self.table.terms(self.covariates @ coefficients + log_frailties[self.groups])
        if not variance:
            return terms.value, terms
        penalty = (log_frailties - np.expm1(log_frailties)).sum() / variance
        return terms.value + penalty, terms

    def integrated(self, peak: Peak) -> float:
        """Return the log-likelihood with the frailties integrated out."""
        if not peak.variance:
            return peak.value
        shape = 1 / peak.variance  # ν, of the gamma distribution
        events = np.bincount(self.groups, weights=self.table.cell_events)  # D, (groups,)
        # Σ log(1 + jθ) over a group's events is log Γ(ν + D) − log Γ(ν) − D log ν, without loss.
        rising = np.append(0, np.cumsum(np.log1p(np.arange(events.max()) * peak.variance)))
        spread = events - (shape + events) * np.log1p(events * peak.variance)
        return peak.value + float((spread + rising[events.astype(int)]).sum())

    def fit(self) -> Peak:
        """Search the frailty variance in the log, and compare the best with no frailty."""
        peaks = [self.maximise(variance=0, start=np.zeros(self.n_covariates + self.n_groups))]

        def deviance(log_variance: float) -> float:
            peaks.append(self.maximise(float(np.exp(log_variance)), peaks[-1].position))
            return -self.integrated(peaks[-1])

        # Most states have no frailty, which a look at the least variance shows without a search.
        if self.n_groups > 1 and -deviance(_LOG_LEAST_VARIANCE) > self.integrated(peaks[0]):
            optimize.minimize_scalar(deviance, bounds=_LOG_VARIANCES, options={"xatol": 1e-4})
        return max(peaks, key=self.integrated)

    def leave_out(self, peak: Peak) -> Floats:
        """Refit without each group in turn, holding the variance; returns (refits, covariates).

        Many groups are left out several at a time, so that the refits do not grow in number.
        """
        folds = np.arange(self.n_groups) % _MOST_REFITS
        estimates = np.full((folds.max() + 1, self.n_covariates), np.nan)
        if self.n_groups == 1:
            return estimates
        for fold in range(len(estimates)):
            with suppress(NotEstimableError):
                estimates[fold] = self._refit(peak, kept_groups=folds != fold)
        return estimates

    def _refit(self, peak: Peak, kept_groups: Booleans) -> Floats:
        """Return the coefficients that some of the groups give, at the variance of ``peak``."""
        kept_cells = kept_groups[self.groups]
        table = self.table.of_cells(kept_cells)
        if not len(table.times):
            raise NotEstimableError("No episode of these groups was seen to end.")
        renumbered = np.cumsum(kept_groups) - 1
        groups = renumbered[self.groups[kept_cells]]
        covariates = self.covariates[kept_cells]
        # A covariate that only the groups left out inform, as a site of one, is dropped.
        free = independent_columns(covariates, constant=True)
        model = FrailtyModel(table, covariates[:, free], groups)
        start = peak.position[np.append(free, kept_groups)]
        coefficients = np.full(self.n_covariates, np.nan)
        coefficients[free] = model.maximise(peak.variance, start).position[: free.sum()]
        if free.all():
            return coefficients
        return np.where(_identified(covariates), coefficients, np.nan)


def _identified(covariates: Floats) -> Booleans:
    """Mark the columns that all the others and a constant do not span."""
    each_last = (np.roll(covariates, -1 - n, axis=1) for n in range(covariates.shape[1]))
    return np.array([independent_columns(columns, constant=True)[-1] for columns in each_last])


@dataclass(frozen=True)
class FrailtyCoxFit:
    """A gamma-frailty Cox model. A positive coefficient means shorter episodes.

    Attributes
    ----------
    coefficients, standard_errors, p_wald
        Log hazard ratios by covariate, with the model's own errors and Wald test. That test
        rejects too often when runs of one person differ for reasons that the model lacks.
    jackknife_errors, ci_low, ci_high, p_jackknife
        From refits without each group (or each fortieth of many), on t with one degree of freedom
        fewer than refits. Prefer these, though that is too many where a small group varies more
        than a large one. The 95% interval is for the log hazard ratio.
    frailty_variance, log_frailties
        θ, and log zᵢ by group.
    baseline_hazard
        The cumulative hazard by duration, at covariates of 0 and a frailty of 1.
    log_likelihood
        With the frailties integrated out.
    refits
        The log hazard ratios of the jackknife, with a row for each refit.
    """

    coefficients: pd.Series
    standard_errors: pd.Series
    p_wald: pd.Series
    jackknife_errors: pd.Series
    ci_low: pd.Series
    ci_high: pd.Series
    p_jackknife: pd.Series
    frailty_variance: float
    log_frailties: pd.Series
    log_likelihood: float
    _log_hazard: pd.Series = field(repr=False)
    refits: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)

    @property
    def baseline_hazard(self) -> pd.Series:
        return np.exp(self._log_hazard)

    def survival(self, covariates: Sequence[float]) -> pd.Series:
        """Return the share of episodes that outlast each duration, averaged over the groups."""
        risks = self.log_frailties.to_numpy() + self.coefficients.to_numpy() @ covariates
        hazards = np.exp(self._log_hazard.to_numpy()[:, None] + risks)
        return pd.Series(np.exp(-hazards).mean(axis=1), self._log_hazard.index)

    def __repr__(self) -> str:
        return summed_up(
            self, listing(self.coefficients.index, 4), counted(len(self.log_frailties), "group")
        )

    def plot(self) -> "Figure":
        """Draw the log hazard ratios with the jackknife's 95% confidence intervals."""
        from bids_dcm.plotting import plots

        return plots.intervals(self.coefficients, self.ci_low, self.ci_high, "Log hazard ratio")


def fit_frailty_cox(
    table: pd.DataFrame, *, duration: str, event: str, covariates: Sequence[str], group: str
) -> FrailtyCoxFit:
    """Fit episodes, one a row, with Efron's ties and a frailty for each value of ``group``.

    The arguments name columns of ``table``. ``event`` is 1 where the episode's end was seen and 0
    where it is right-censored. Rows with a missing value are left out.

    Returns
    -------
    FrailtyCoxFit
        The log hazard ratios in ``coefficients``, with their intervals and tests.

    Examples
    --------
    >>> table = pd.DataFrame({"person": np.repeat(range(8), 40), "drug": [0, 1] * 160, "ended": 1})
    >>> table["time"] = np.random.default_rng(0).exponential(np.exp(-table["drug"]))
    >>> columns = {"duration": "time", "event": "ended", "group": "person"}
    >>> fit = bids_dcm.fit_frailty_cox(table, covariates=["drug"], **columns)
    >>> print(fit.coefficients["drug"].round())
    1.0
    """
    values, groups, names = complete_cases(table, [duration, event, *covariates], group)
    durations = values[:, 0]
    ended = values[:, 1]
    predictors = values[:, 2:]
    if not np.isin(ended, (0, 1)).all() or (durations < 0).any():
        raise InputError(f"{event!r} must be 0 or 1, and {duration!r} cannot be negative.")
    # Episodes that share their group and covariates form a cell.
    cells, cell_of = np.unique(np.column_stack([groups, predictors]), axis=0, return_inverse=True)
    require_independent(predictors)
    return summarise(
        risk_table(durations, ended == 1, cell_of, n_cells=len(cells)),
        covariates=cells[:, 1:],
        groups=cells[:, 0].astype(int),
        names=list(covariates),
        group_names=names,
    )


def risk_table(durations: Floats, ended: Booleans, cells: Integers, n_cells: int) -> RiskTable:
    """Tabulate episodes, of which at least two must have ended."""
    if ended.sum() < 2:
        raise NotEstimableError("Fewer than two episodes were seen to end.")
    return RiskTable.count(durations, ended, cells, n_cells)


def summarise(
    risk: RiskTable, covariates: Floats, groups: Integers, names: list[str], group_names: pd.Index
) -> FrailtyCoxFit:
    """Fit the model to tabulated cells, with Wald and jackknife tests of each covariate.

    ``covariates`` is (cells, covariates), and ``groups`` gives each cell's group, from 0.
    """
    means = covariates.mean(axis=0)
    scales = covariates.std(axis=0)
    if not scales.all():
        raise NotEstimableError("A covariate has the same value in every episode.")
    model = FrailtyModel(risk, (covariates - means) / scales, groups)
    peak = model.fit()
    count = len(names)
    coefficients = pd.Series(peak.position[:count] / scales, names)
    errors = np.linalg.inv(peak.information).diagonal() ** 0.5 / scales
    refits = model.leave_out(peak)
    freedom = len(refits) - 1
    jackknife = pd.Series(np.sqrt(freedom * refits.var(axis=0)) / scales, names)
    margin = special.stdtrit(freedom, 0.975) * jackknife
    log_hazard = np.log(peak.terms.hazard.cumsum()) - coefficients @ means
    return FrailtyCoxFit(
        coefficients=coefficients,
        standard_errors=pd.Series(errors, names),
        p_wald=2 * special.ndtr(-coefficients.abs() / errors),
        jackknife_errors=jackknife,
        ci_low=coefficients - margin,
        ci_high=coefficients + margin,
        p_jackknife=2 * special.stdtr(freedom, -coefficients.abs() / jackknife),
        frailty_variance=peak.variance,
        log_frailties=pd.Series(peak.position[count:], group_names),
        log_likelihood=model.integrated(peak),
        _log_hazard=pd.Series(log_hazard, pd.Index(risk.times, name="duration")),
        refits=pd.DataFrame(refits / scales, columns=names),
    )
