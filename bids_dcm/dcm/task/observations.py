"""A run's series made ready for a task model: kept volumes, scale and confounds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from bids_dcm.arrays import Booleans, Floats, as_series, kept_volumes, usable_regions
from bids_dcm.dcm.recording import checked_confounds
from bids_dcm.errors import InputError
from bids_dcm.prose import listing
from bids_dcm.signal.cleaning import MIN_DEGREES_OF_FREEDOM

_LARGEST_RANGE = 4.0  # percent
_NEARLY_SPANNED = 0.05  # the root mean square of what the confounds leave of a constant 1
_REDUNDANT = 1e-8  # the share of a column's length that the others leave


@dataclass(frozen=True)
class Observations:
    """The kept volumes of a run."""

    regions: list[str]
    kept: Booleans  # (volumes,)
    series: Floats  # (regions, kept volumes), less their means and times ``scale``
    scale: float
    confounds: Floats  # (kept volumes, columns), of full rank

    def without_confounds(self, values: Floats) -> Floats:
        """Project the confounds out of (..., kept volumes)."""
        rows = values.reshape(-1, values.shape[-1])
        return (rows - (rows @ self._basis) @ self._basis.T).reshape(values.shape)

    @cached_property
    def _basis(self) -> Floats:
        return np.linalg.qr(self.confounds)[0]


def prepare_observations(series: ArrayLike, confounds: ArrayLike | None) -> Observations:
    """Check a run, and scale it as SPM does: by one factor, to a range of at most 4."""
    values = as_series(series)
    regions = [str(name) for name in getattr(series, "columns", range(values.shape[1]))]
    kept = kept_volumes(values)
    usable = usable_regions(values)
    if not usable.all():
        raise InputError(
            "A task model needs every region. Constant or with missing values: "
            f"{listing(np.array(regions)[~usable])}. To censor a volume, make its whole row NaN."
        )
    given = checked_confounds(confounds, kept)
    columns = _independent(np.empty((kept.sum(), 0)) if given is None else given[kept])
    if not _spans_a_constant(columns):
        columns = np.column_stack([columns, np.ones(len(columns))])
    if len(columns) < columns.shape[1] + MIN_DEGREES_OF_FREEDOM:
        raise InputError(
            f"{len(columns)} volumes remain for {columns.shape[1]} confounds (the mean included), "
            f"and at least {MIN_DEGREES_OF_FREEDOM} more are needed. Use fewer confounds or a "
            "longer run."
        )
    centred = values[kept] - values[kept].mean(axis=0)
    scale = _LARGEST_RANGE / max(float(np.ptp(centred)), _LARGEST_RANGE)
    run = Observations(regions, kept, scale * centred.T, scale, columns)
    _require_signal(run)
    return run


def _independent(columns: Floats) -> Floats:
    """Drop the columns that are 0, or that the others span."""
    columns = columns[:, columns.any(axis=0)]
    if not columns.size:
        return columns
    unit = columns / np.linalg.norm(columns, axis=0)
    triangle, order = linalg.qr(unit, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > _REDUNDANT)
    return columns[:, np.sort(order[:rank])]


def _spans_a_constant(columns: Floats) -> bool:
    basis = np.linalg.qr(columns)[0]
    left = 1 - basis @ basis.sum(axis=0)
    return bool(np.sqrt(np.mean(left**2)) < _NEARLY_SPANNED)


def _require_signal(run: Observations) -> None:
    left = np.linalg.norm(run.without_confounds(run.series), axis=1)
    emptied = left < _REDUNDANT * np.linalg.norm(run.series, axis=1)
    if emptied.any():
        raise InputError(
            f"The confounds leave nothing of {listing(np.array(run.regions)[emptied])}. Remove "
            "the regions' own series from them."
        )
