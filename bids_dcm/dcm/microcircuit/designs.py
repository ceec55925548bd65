"""How the bins of a microcircuit model differ: over time, between conditions, or by regressors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from bids_dcm.arrays import Floats, Integers
from bids_dcm.dcm import temporal
from bids_dcm.dcm.microcircuit.circuit import Bins
from bids_dcm.dcm.microcircuit.regressors import regressor_matrix
from bids_dcm.dcm.temporal import TemporalBasis
from bids_dcm.dcm.trajectories import design_table
from bids_dcm.errors import InputError

_DEFAULT_ORDER = 5
_CONDITION_SD = 8**-0.5


@dataclass(frozen=True)
class BinDesign:
    """``table`` has a row for each bin, the baseline aside, and the constant as column 0."""

    kind: str
    table: pd.DataFrame
    orders: Integers  # each later column's order in the basis
    prior_sd: Floats  # of each later column's coefficients
    has_baseline: bool

    @property
    def matrix(self) -> Floats:
        """(bins, columns), without the constant. A baseline is a last row of zeros."""
        columns = self.table.to_numpy()[:, 1:]
        n_baselines = 1 if self.has_baseline else 0
        return np.pad(columns, [(0, n_baselines), (0, 0)])


def bin_designs(bins: Bins, n_bins: int) -> list[BinDesign]:
    """Return one design for each basis that the model names. ``n_bins`` counts the baseline."""
    has_baseline = bool(bins.baseline)
    if has_baseline:
        n_bins -= 1
    if bins.regressors:
        return [_regressors_design(bins, n_bins)]
    if bins.basis == ["conditions"]:
        return [_conditions_design(n_bins, has_baseline)]
    n_conditions = _count_conditions(bins, n_bins)
    times = _mid_times(bins, n_bins // n_conditions)
    return [_temporal_design(kind, bins, times, n_conditions) for kind in bins.basis]


def _conditions_design(n_bins: int, has_baseline: bool) -> BinDesign:
    """Let each bin differ from the baseline, or without one from the first bin."""
    effects = np.eye(n_bins) if has_baseline else np.eye(n_bins)[:, 1:]
    n_effects = effects.shape[1]
    return BinDesign(
        kind="conditions",
        table=design_table(temporal.design(effects), times=np.arange(1.0, n_bins + 1)),
        orders=np.ones(n_effects, int),
        prior_sd=np.full(n_effects, _CONDITION_SD),
        has_baseline=has_baseline,
    )


def _regressors_design(bins: Bins, n_bins: int) -> BinDesign:
    """Take the user's regressors as they are, without centring.

    Each one's largest modulation has a prior SD of 1, so that its units do not matter. They have no
    order among them, so they are compared with the static model all together.
    """
    has_baseline = bool(bins.baseline)
    columns = regressor_matrix(bins.regressors, n_bins, has_baseline)
    n_times = n_bins // _count_conditions(bins, n_bins)
    return BinDesign(
        kind="regressors",
        table=design_table(temporal.design(columns), times=np.arange(1.0, n_times + 1)),
        orders=np.ones(columns.shape[1], int),
        prior_sd=1 / np.abs(columns).max(axis=0),
        has_baseline=has_baseline,
    )


def _count_conditions(bins: Bins, n_bins: int) -> int:
    """Return how many conditions share the bins, after checking that they do so equally."""
    names_are_conditions = bins.count or any(isinstance(item, list) for item in bins.names)
    n_conditions = max(len(bins.names), 1) if names_are_conditions else 1
    lengths = {len(item) if isinstance(item, list) else 1 for item in bins.names}
    n_times, left_over = divmod(n_bins, n_conditions)
    if len(lengths) > 1 or left_over or len(bins.times) not in (0, n_times):
        raise InputError(
            f"The model's bins.names and bins.times must give each of {n_conditions} conditions "
            f"the same bins; the data have {n_bins} in all."
        )
    return n_conditions


def _mid_times(bins: Bins, n_times: int) -> Floats:
    """Return the middle of each of a condition's bins, which are even unless times are given."""
    if n_times < 2:
        raise InputError(
            "The model's varying needs two time bins or more; or set bins.basis to conditions."
        )
    if bins.times:
        return np.array(bins.times, dtype=float)
    duration = bins.duration or n_times
    return (np.arange(n_times) + 0.5) * duration / n_times


def _temporal_design(kind: str, bins: Bins, times: Floats, n_conditions: int) -> BinDesign:
    """Return the design of one basis over the bins' mid-times, crossed with the conditions."""
    first_edge = times[0] - (times[1] - times[0]) / 2
    last_edge = times[-1] + (times[-1] - times[-2]) / 2
    start = max(first_edge, min(times[0], 0))  # not before 0, unless the times are
    duration = bins.duration or last_edge - start
    order = bins.order or temporal.default_order(kind, len(times), _DEFAULT_ORDER)
    if kind == "fourier" and len(bins.basis) > 1:
        order -= order % 2  # an odd order is meant for the cosines
    basis = TemporalBasis(kind, order, duration, bins=times - start, scale=(2 / len(times)) ** 0.5)

    contrasts = None
    if n_conditions > 1:
        # Orthogonal contrasts of unit mean square: for two conditions, +1 and −1.
        contrasts = linalg.helmert(n_conditions).T * n_conditions**0.5
    orders = np.tile(np.arange(order + 1), n_conditions)[1:]
    return BinDesign(
        kind=kind,
        table=design_table(temporal.design(basis(basis.bins), contrasts), times),
        orders=orders,
        prior_sd=np.where(orders > 0, 1, _CONDITION_SD),
        has_baseline=bool(bins.baseline),
    )
