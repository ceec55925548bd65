"""Which one of many parameters lies behind an effect on their estimates.

Everything is in units of the prior SD. The resolution R is I less the posterior covariance: a true
change β in parameter j moves the estimates by β R eⱼ, which is that parameter's pattern.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bids_dcm.arrays import Booleans, Floats
from bids_dcm.stats.joint import JointEffect

LEAST_RESOLUTION = 0.05
"""A direction is informed if the estimates follow more than this share of a change along it."""
CREDIBLE = 0.9
_N_PRECISIONS = 32  # the points of an integral
_TAIL = 1e-4


@dataclass(frozen=True)
class Attribution:
    """Arrays over parameters, which all suppose that exactly one of them changed.

    ``change`` is what each would have changed by; NaN if several columns were tested.
    ``p_single`` tests that supposition for the parameter that fits best; NaN with one direction.
    """

    probability: Floats
    change: Floats
    p_single: float

    @property
    def credible(self) -> Booleans:
        """The fewest parameters that hold 90% of the probability, and any that tie with them."""
        ranked = np.sort(self.probability)[::-1]
        last_needed = ranked[np.searchsorted(ranked.cumsum(), CREDIBLE)]
        return self.probability >= last_needed * (1 - 1e-6)


def informed_directions(resolution: Floats, ignored: Floats) -> Floats:
    """Return orthonormal (parameters, directions), best informed first.

    A true change along ``ignored``, (parameters,), moves the estimates along none of them.
    """
    moved = resolution @ ignored
    without = np.eye(len(moved)) - np.outer(moved, moved) / (moved @ moved)
    shares, directions = np.linalg.eigh(without @ resolution @ without)
    return directions[:, shares > LEAST_RESOLUTION][:, ::-1]


def attribute(effect: JointEffect, patterns: Floats, size_sds: Floats | float = 1) -> Attribution:
    """Weigh the parameters as the cause of an effect on directions.

    ``patterns`` is (draws, directions, parameters), over equally likely draws. In each, a tested
    column's β is N(0, s²), with s from ``size_sds``, and a pattern p has the evidence
    N(y; 0, V + s² p pᵀ). V was estimated from people, so it is integrated over its scale, which
    makes the errors Student's t.
    """
    sds = np.resize(size_sds, len(patterns))[:, None]  # taken in turn
    n_columns = len(effect.estimate)
    whitener = np.linalg.inv(np.linalg.cholesky(effect.covariance))
    whitened = whitener @ effect.estimate.ravel()
    # X, (draws, parameters, whitened effects, columns): from each column's β to the effect.
    by_column = whitener.reshape(len(whitened), n_columns, -1)
    loadings = np.einsum("ecd,mdp->mpec", by_column, sds[..., None] * patterns)
    # In the eigenvectors of XᵀX the columns' β are independent: (draws, parameters, columns).
    strengths, rotation = np.linalg.eigh(loadings.mT @ loadings)
    scores = whitened @ (loadings @ rotation)
    wald = float(whitened @ whitened)

    # w is the true precision over the estimated one. Axes: w, draws, parameters, columns.
    precisions = _precisions(effect, wald)
    w = precisions[:, None, None, None]
    sizes = w * scores / (1 + w * strengths)  # the posterior mean of β / s
    log_ratio = (w * scores * sizes - np.log1p(w * strengths)).sum(axis=-1) / 2
    degrees = effect.wishart_degrees
    log_null = ((degrees + 1) * np.log(precisions) - (degrees + wald) * precisions) / 2
    log_evidence = log_ratio + log_null[:, None, None]
    probability = special.softmax(log_evidence, axis=None).sum(axis=(0, 1))

    change = np.full(len(probability), np.nan)
    if n_columns == 1:
        given_parameter = special.softmax(log_evidence, axis=(0, 1))
        change = (given_parameter * sds * sizes[..., 0]).sum(axis=(0, 1))
    explained = (scores**2 / np.maximum(strengths, np.finfo(float).tiny)).sum(axis=-1)
    return Attribution(probability, change, _p_single(effect, unexplained=wald - explained))


def _precisions(effect: JointEffect, wald: float) -> Floats:
    """Return a grid, even in the log, from where nothing is explained to where all of it is."""
    degrees = effect.wishart_degrees
    low = special.chdtri(degrees + 1, 1 - _TAIL) / (degrees + wald)
    high = special.chdtri(degrees + 1, _TAIL) / degrees
    return np.geomspace(low, high, _N_PRECISIONS)


def _p_single(effect: JointEffect, unexplained: Floats) -> float:
    """Test what each pattern leaves of Wald's statistic, (draws, parameters), at its best size."""
    n_left = effect.estimate.size - len(effect.estimate)
    if not n_left:
        return np.nan
    degrees = effect.wishart_degrees - n_left + 1
    f = np.maximum(unexplained, 0) * degrees / (n_left * effect.wishart_degrees)
    return float(special.fdtrc(n_left, degrees, f).mean(axis=0).max())
