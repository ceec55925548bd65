"""Corrections for multiple tests, over those tests of a family that could be made."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import false_discovery_control

from bids_dcm.arrays import Floats


def holm(p: ArrayLike) -> Floats:
    """Control the family-wise error rate by Holm's step-down rule.

    statsmodels' version runs the garbage collector at every call, which takes longer than a test.
    """
    corrected = np.array(p, dtype=float)
    order = np.argsort(corrected)[: np.isfinite(corrected).sum()]
    steps = corrected[order] * np.arange(len(order), 0, -1)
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
    below = np.searchsorted(np.sort(null), observed - 1e-9 * np.abs(observed))
    return np.where(np.isnan(observed), np.nan, np.maximum(len(null) - below, 1) / len(null))
