"""Test-retest reliability of (people, measures) at two times. NaN is a gap."""

import warnings

import numpy as np

from bids_dcm.arrays import Floats

FEWEST_PEOPLE = 3
_FEWEST_TO_IDENTIFY = 3  # measures
_VALUES_AT_ONCE = 2_000_000


def icc(first: Floats, second: Floats, weights: Floats | None = None) -> Floats:
    """Return each measure's ICC(3,1), the consistency of single scans (Shrout and Fleiss 1979).

    For two scans it is 2 cov / (var + var). With ``weights``, (draws, people), how often each
    person counts, it returns (draws, measures).
    """
    counts = np.ones(len(first)) if weights is None else weights
    is_whole = np.isfinite(first) & np.isfinite(second)
    n = counts @ is_whole

    def squares(values: Floats) -> Floats:
        origin = values[is_whole.argmax(axis=0), np.arange(values.shape[1])]  # spares rounding
        shifted = np.where(is_whole, values - origin, 0)
        return counts @ shifted**2 - (counts @ shifted) ** 2 / n

    with np.errstate(invalid="ignore", divide="ignore"):
        between, within = squares(first + second), squares(first - second)
        return np.where(n >= FEWEST_PEOPLE, (between - within) / (between + within), np.nan)


def median_icc(first: Floats, second: Floats, draws: int, seed: int) -> tuple[float, float, float]:
    """Return the median ICC over measures, and its 95% interval from resampling people."""
    n_people, n_measures = first.shape
    rng = np.random.default_rng(seed)
    weights = rng.multinomial(n_people, np.full(n_people, 1 / n_people), draws).astype(float)
    parts = np.array_split(weights, min(draws, 1 + draws * n_measures // _VALUES_AT_ONCE))
    with warnings.catch_warnings(action="ignore"):  # a kind may have no value at all
        medians = np.concatenate([np.nanmedian(icc(first, second, own), axis=1) for own in parts])
        low, high = np.nanpercentile(medians, [2.5, 97.5])
        return float(np.nanmedian(icc(first, second))), float(low), float(high)


def identified(first: Floats, second: Floats) -> float:
    """Return the share of scans that correlate most with the same person's other scan."""
    is_whole = np.isfinite(first + second).all(axis=0)
    if is_whole.sum() < _FEWEST_TO_IDENTIFY:
        return np.nan
    people = np.arange(len(first))
    with np.errstate(invalid="ignore", divide="ignore"):
        likeness = np.corrcoef(first[:, is_whole], second[:, is_whole])[
            : len(people), len(people) :
        ]
    likeness = np.nan_to_num(likeness, nan=-1)
    own = likeness[people, people].copy()
    likeness[people, people] = -np.inf
    return float(np.mean([own > likeness.max(axis=axis) for axis in (0, 1)]))
