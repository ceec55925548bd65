"""Checks beside a frailty Cox fit: proportional hazards, and a permutation test."""

import numpy as np
from scipy import stats

from bids_dcm.arrays import Floats, Integers
from bids_dcm.stats.columns import within_groups
from bids_dcm.stats.corrections import permutation_p
from bids_dcm.stats.cox import FrailtyCoxFit, FrailtyModel
from bids_dcm.stats.partial_likelihood import RiskTable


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
    surplus = risk.cell_events - peak.terms.expected
    # Sorting by the group's number plus a random fraction shuffles the cells within each group.
    keys = groups + np.random.default_rng(seed).random((permutations - 1, len(groups)))
    by_group = np.argsort(groups, kind="stable")
    arrangements = np.vstack([tested[by_group], tested[np.argsort(keys)]])  # the observed first
    null = np.abs(arrangements @ surplus[by_group])
    return float(permutation_p(null[0], null))
