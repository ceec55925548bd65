"""Regression of confounds, and filtering across gaps. Censored volumes are rows of NaN."""

import numpy as np
from scipy import interpolate, linalg, signal

from bids_dcm.arrays import Band, Booleans, Floats, kept_volumes
from bids_dcm.errors import InputError
from bids_dcm.signal.passband import butterworth

MIN_DEGREES_OF_FREEDOM = 10
_FILTER_ORDER = 2


def nuisance_basis(kept: Booleans, confounds: Floats | None = None) -> Floats:
    """Return an orthonormal basis of a constant, a linear trend and the ``confounds``.

    ``confounds`` is (volumes, regressors). The basis is (volumes, rank), and 0 where censored.
    """
    time = np.arange(len(kept), dtype=float)[:, None]
    regressors = time if confounds is None else np.hstack([time, confounds])
    regressors = regressors[kept]
    n_regressors = regressors.shape[1] + 1
    if kept.sum() < n_regressors + MIN_DEGREES_OF_FREEDOM:
        raise InputError(
            f"{kept.sum()} volumes remain for {n_regressors} regressors (mean and trend included), "
            f"and at least {MIN_DEGREES_OF_FREEDOM} more are needed. Use fewer regressors or a "
            "longer run."
        )
    regressors = regressors[:, np.ptp(regressors, axis=0) > 0]
    scaled = (regressors - regressors.mean(axis=0)) / regressors.std(axis=0)
    columns = linalg.orth(np.column_stack([np.ones(len(scaled)), scaled]), rcond=1e-9)
    basis = np.zeros((len(kept), columns.shape[1]))
    basis[kept] = columns
    return basis


def regress_confounds(series: Floats, confounds: Floats) -> Floats:
    """Remove a linear trend and the ``confounds`` from the kept volumes, leaving the mean in.

    Nothing is interpolated, so an artefact in a censored volume reaches no other volume.
    """
    kept = kept_volumes(series)
    basis = nuisance_basis(kept, confounds)[kept]
    values = series[kept]
    cleaned = series.copy()
    cleaned[kept] = values - basis @ (basis.T @ values) + values.mean(axis=0)
    return cleaned


def without_columns(series: Floats, columns: Floats) -> Floats:
    """Regress exactly these (volumes, regressors) out of the kept volumes, as SPM does."""
    kept = kept_volumes(series)
    cleaned = series.copy()
    cleaned[kept] -= columns[kept] @ (np.linalg.pinv(columns[kept]) @ series[kept])
    return cleaned


def bridge_gaps(series: Floats) -> tuple[Floats, slice]:
    """Interpolate censored volumes inside the run, and trim those at its ends.

    Returns the unbroken series and its place in the run. The interpolant is shape-preserving,
    because a cubic spline overshoots without bound across a long gap.
    """
    kept = np.flatnonzero(kept_volumes(series))
    span = slice(kept[0], kept[-1] + 1)
    if len(kept) == span.stop - span.start:
        return series[span], span
    bridge = interpolate.PchipInterpolator(kept, series[kept])
    return bridge(np.arange(span.start, span.stop)), span


def band_pass(series: Floats, tr: float, band: Band) -> Floats:
    """Detrend an unbroken series and filter it: second-order Butterworth, forward and back."""
    series = signal.detrend(series, axis=0)
    sections = butterworth(band, tr, _FILTER_ORDER)
    if sections is None:
        return series
    return signal.sosfiltfilt(sections, series, axis=0, padtype="even", padlen=len(series) - 1)
