"""Tests of a frailty Cox fit: by the jackknife, by permutation, and of proportional hazards."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bids_dcm.arrays import Floats, Integers
from bids_dcm.stats.columns import within_groups
from bids_dcm.stats.corrections import permutation_p
from bids_dcm.stats.cox import FrailtyCoxFit, FrailtyModel
from bids_dcm.stats.partial_likelihood import RiskTable

FEWEST_PEOPLE = 4
"""With fewer, the jackknife gives too many false positives, and so no p or interval."""
_NUMBERS_AT_ONCE = 2**18


class JackknifeTest(NamedTuple):
    """Wald's F with its denominator's degrees of freedom; NaN if a refit failed."""

    f: float
    df: float
    p: float
    margin: float  # half the 95% interval of a single log hazard ratio


def jackknife_test(fit: FrailtyCoxFit, n_tested: int, design_df: float) -> JackknifeTest:
    """Test the last ``n_tested`` coefficients together, by their jackknife covariance.

    ``design_df`` are the denominator degrees of freedom of a linear test of the same design. They
    are fewer than the refits' where a few people carry the effect, as in a small group.
    """
    refits = fit.refits.to_numpy()[:, -n_tested:]
    df = min(design_df, len(refits) - n_tested)
    deviations = refits - refits.mean(axis=0)
    covariance = deviations.T @ deviations * (len(refits) - 1) / len(refits)
    if not np.isfinite(covariance).all() or np.linalg.matrix_rank(covariance) < n_tested:
        return JackknifeTest(f=np.nan, df=np.nan, p=np.nan, margin=np.nan)

    estimates = fit.coefficients.to_numpy()[-n_tested:]
    wald = estimates @ np.linalg.solve(covariance, estimates)
    f = wald * df / (n_tested * (df + n_tested - 1))  # Hotelling's scaling
    margin = special.stdtrit(df, 0.975) * np.sqrt(covariance[-1, -1])
    return JackknifeTest(f=f, df=df, p=special.fdtrc(n_tested, df, f), margin=margin)


def proportional_hazards_p(
    risk: RiskTable, covariates: Floats, groups: Integers, fit: FrailtyCoxFit
) -> float:
    """Test whether the last covariate's Schoenfeld residuals drift with log duration.

    This is Grambsch and Therneau's (1994) test, with the frailties and other covariates as offsets.
    """
    predictor = covariates @ fit.coefficients.to_numpy() + fit.log_frailties.to_numpy()[groups]
    predictor -= predictor.mean()
    terms = risk.terms(predictor)
    tested = covariates[:, -1] - covariates[:, -1].mean()
    information = terms.expected @ tested**2 - np.sum((terms.overlap @ tested) ** 2)
    events = risk.events.sum(axis=1)  # (times,)
    log_times = np.log(risk.times)
    drift = log_times - np.average(log_times, weights=events)
    score = drift @ risk.residuals(predictor) @ tested
    variance = information * np.average(drift**2, weights=events)  # of the score
    return float(stats.chi2.sf(score**2 / variance, df=1)) if variance > 1e-12 else np.nan


def within_person_p(
    risk: RiskTable, covariates: Floats, groups: Integers, permutations: int, seed: int
) -> float:
    """Return a p-value from shuffling the last covariate within groups, against a fit without it.

    The statistic is |Σ (x − its group's mean) × (observed − expected events)|, so nothing is
    refitted. NaN if the covariate does not vary within groups.
    """
    tested = within_groups(covariates, groups)[:, -1]
    others = covariates[:, :-1]
    if not tested.any():
        return np.nan
    standardised = (others - others.mean(axis=0)) / others.std(axis=0)
    peak = FrailtyModel(risk, standardised, groups).fit()
    by_group = np.argsort(groups, kind="stable")
    surplus = (risk.cell_events - peak.terms.expected)[by_group]
    null = [np.atleast_1d(tested[by_group] @ surplus)]  # the observed comes first
    rng = np.random.default_rng(seed)
    at_once = max(1, _NUMBERS_AT_ONCE // len(groups))
    for done in range(1, permutations, at_once):
        # Sorting by the group's number plus a random fraction shuffles the cells within each group.
        keys = groups + rng.random((min(at_once, permutations - done), len(groups)))
        null.append(tested[np.argsort(keys)] @ surplus)
    statistics = np.abs(np.concatenate(null))
    return float(permutation_p(statistics[0], statistics))
