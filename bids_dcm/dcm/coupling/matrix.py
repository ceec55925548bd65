"""The coupling matrix K: how large it may be, and what follows from it without a fit."""

import numpy as np

from bids_dcm.arrays import Floats
from bids_dcm.errors import InputError

MOST_REGIONS = 1100
"""A fit's time grows with the cube of the regions, and its tables with the square."""
MOST_REGIONS_BY_DEFAULT = 450
COLLAPSED_NOISE_SHARE = 0.9
"""Above this share a fit has taken the data for noise, and its K is little but the prior's 0."""


def require_size(n_regions: int) -> None:
    """Refuse more regions than can be fitted."""
    if n_regions > MOST_REGIONS:
        raise InputError(
            f"Coupling takes up to {MOST_REGIONS:,} regions, and there are {n_regions:,}. Use a "
            "coarser atlas, and check that volumes are in rows."
        )


def direct_coupling(coupling: Floats) -> Floats:
    """Return Aᵢⱼ / √(Aᵢᵢ Aⱼⱼ) from K, (regions, regions): 0 where no link joins a pair.

    It is NaN on the diagonal, and wherever K is.
    """
    kappa, modes = np.linalg.eigh(np.nan_to_num(coupling))
    connectivity = -(modes * np.exp(-kappa)) @ modes.T
    scale = np.sqrt(-connectivity.diagonal())
    direct = np.where(np.isnan(coupling), np.nan, connectivity / np.outer(scale, scale))
    np.fill_diagonal(direct, np.nan)
    return direct
