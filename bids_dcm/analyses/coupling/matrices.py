"""A run's two matrices of all regions: how they are named, and how they are read back."""

from typing import NamedTuple

import pandas as pd

from bids_dcm.arrays import Floats
from bids_dcm.derivatives.store import Store

STEP = "coupling"
COUPLING = "coupling"
CORRELATION = "correlation"
MATRICES = {COUPLING: "stat-coupling_relmat", CORRELATION: "stat-pearsoncorrelation_relmat"}
"""Each measure's table in a run."""

STATS = "desc-coupling_stats"
AVERAGE = "desc-coupling_average"
VALUES = "desc-coupling_values"
FITS = "desc-coupling_fits"
CHECKS = "desc-couplingChecks_stats"


class Quality(NamedTuple):
    """How a fit went. A run's sidecar has these under the same names."""

    NoiseShare: float
    Converged: bool
    Collapsed: bool
    KeptDuration: float  # s


def read_matrix(store: Store, measure: str, regions: pd.Index) -> Floats:
    """Return (regions, regions) in that order, with NaN for a region that the run lacks."""
    matrix = store.read(MATRICES[measure])
    matrix = matrix.set_axis(matrix.columns).reindex(index=regions, columns=regions)
    return matrix.to_numpy(float)
