"""Array types, and the one check of a time-series argument."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bids_dcm.errors import InputError

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]
Band = tuple[float, float]
"""Lower and upper frequency, in Hz."""

# A series that varies by less than this share of its size holds nothing but rounding error.
_CONSTANT = 1e-9


def as_series(series: ArrayLike) -> Floats:
    """Return ``series`` as a float64 array of shape (volumes, regions); 1-D is one region."""
    try:
        values = np.array(series, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"series must hold numbers only ({error}).") from error
    if values.ndim not in (1, 2) or values.size == 0:
        raise InputError(f"series must have shape (volumes, regions), not {values.shape}.")
    return values.reshape(len(values), -1)


def kept_volumes(series: Floats) -> Booleans:
    """Mark the volumes that are not censored. A censored volume is a row of NaN."""
    return np.logical_not(np.isnan(series).all(axis=1))


def usable_regions(series: Floats) -> Booleans:
    """Mark the regions that are finite and vary over the kept volumes."""
    kept = series[kept_volumes(series)]
    if not len(kept):
        return np.zeros(series.shape[1], dtype=bool)
    kept = np.where(np.isfinite(kept).all(axis=0), kept, 0.0)
    return np.ptp(kept, axis=0) > _CONSTANT * np.abs(kept).max(axis=0)
