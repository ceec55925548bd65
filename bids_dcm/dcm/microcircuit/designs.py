"""How the bins of a microcircuit model differ: over time, between conditions, or both."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from bids_dcm.arrays import Floats, Integers
from bids_dcm.dcm import temporal
from bids_dcm.dcm.microcircuit.circuit import Bins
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
        return np.pad(self.table.to_numpy()[:, 1:], [(0, int(self.has_baseline)), (0, 0)])


def bin_designs(bins: Bins, n_bins: int) -> list[BinDesign]:
    """One design for each basis that the model names."""
    n_bins, baseline = n_bins - bool(bins.baseline), bool(bins.baseline)
    if bins.basis == ["conditions"]:
        effects = np.eye(n_bins)[:, int(not baseline) :]
        table = design_table(temporal.design(effects), np.arange(1.0, n_bins + 1))
        return [
            BinDesign(
                "conditions",
                table,
                np.ones(effects.shape[1], int),
                np.full(effects.shape[1], _CONDITION_SD),
                baseline,
            )
        ]
    nested = bins.count or any(isinstance(item, list) for item in bins.names)
    n_conditions = max(len(bins.names), 1) if nested else 1
    lengths = {len(item) if isinstance(item, list) else 1 for item in bins.names}
    n_times = n_bins // n_conditions
    if len(lengths) > 1 or n_bins % n_conditions or len(bins.times) not in (0, n_times):
        raise InputError(
            f"The model's bins.names and bins.times must give each of {n_conditions} conditions "
            f"the same bins; the data have {n_bins} in all."
        )
    times = np.array(
        bins.times or (np.arange(n_times) + 0.5) * (bins.duration or n_times) / n_times, dtype=float
    )
    if n_times < 2:
        raise InputError(
            "The model's varying needs two time bins or more; or set bins.basis to conditions."
        )
    start = max(times[0] - (times[1] - times[0]) / 2, min(times[0], 0))
    duration = bins.duration or times[-1] + (times[-1] - times[-2]) / 2 - start
    # Orthogonal contrasts of unit mean square: for two conditions, +1 and −1.
    contrasts = linalg.helmert(n_conditions).T * n_conditions**0.5 if n_conditions > 1 else None
    designs = []
    for kind in bins.basis:
        order = bins.order or temporal.default_order(kind, n_times, _DEFAULT_ORDER)
        order -= order % 2 * (kind == "fourier" and len(bins.basis) > 1)
        basis = TemporalBasis(kind, order, duration, times - start, (2 / n_times) ** 0.5)
        orders = np.tile(np.arange(order + 1), n_conditions)[1:]
        table = design_table(temporal.design(basis(times - start), contrasts), times)
        designs.append(BinDesign(kind, table, orders, np.where(orders, 1, _CONDITION_SD), baseline))
    return designs
