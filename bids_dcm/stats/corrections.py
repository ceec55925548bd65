"""Corrections for multiple tests, over those tests of a family that could be made."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import false_discovery_control

from bids_dcm.arrays import Floats

ALPHA = 0.05
"""A corrected p below this is a finding."""


def holm(p: ArrayLike) -> Floats:
    """Control the family-wise error rate by Holm's step-down rule.

    statsmodels' version runs the garbage collector at every call, which takes longer than a test.
    """
    corrected = np.array(p, dtype=float)
    n_tests = np.isfinite(corrected).sum()
    order = np.argsort(corrected)[:n_tests]  # NaN sorts last
    steps = corrected[order] * np.arange(n_tests, 0, -1)
    corrected[order] = np.minimum(np.maximum.accumulate(steps), 1)
    return corrected


def fdr(p: ArrayLike) -> Floats:
    """Control the false discovery rate by Benjamini and Hochberg's rule."""
    corrected = np.array(p, dtype=float)
    tested = np.isfinite(corrected)
    corrected[tested] = false_discovery_control(corrected[tested])
    return corrected


def permutation_p(observed: Floats, null: Floats) -> Floats:
    """Return the share of ``null`` that reaches each observed value, allowing for rounding.

    ``null`` must hold the statistic of the data as they are, so that p is never 0.
    """
    n_below = np.searchsorted(np.sort(null), observed - 1e-9 * np.abs(observed))
    n_reaching = np.maximum(len(null) - n_below, 1)
    return np.where(np.isnan(observed), np.nan, n_reaching / len(null))
