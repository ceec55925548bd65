"""Parcel means of a run that arrives one volume at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from bids_dcm.arrays import Booleans, Floats, Integers


@dataclass(frozen=True)
class ParcelMeans:
    """Means over the voxels with signal, and their number."""

    series: Floats  # (volumes, parcels); NaN for a parcel without such a voxel
    n_voxels: Integers  # (parcels,)


class _Accumulator:
    """Sums over each parcel, taken as differences from the first volume.

    A constant voxel then adds nothing, so it need not be known to be constant until the end.
    """

    def __init__(self, parcels: Integers, n_parcels: int) -> None:
        voxels = np.flatnonzero(parcels >= 0)
        self.voxels = voxels[np.argsort(parcels[voxels], kind="stable")]
        self.parcels = parcels[self.voxels]
        self.n_parcels = n_parcels
        self.present, self.starts = np.unique(self.parcels, return_index=True)
        self.varied: Booleans = np.zeros(len(self.voxels), dtype=bool)
        self.broken: Booleans = np.zeros(len(self.voxels), dtype=bool)
        self.sums: list[Floats] = []

    def add(self, volume: np.ndarray) -> None:
        """Add a flat volume's sums, and note which voxels varied or stopped being finite."""
        values = volume.take(self.voxels).astype(np.float64)
        if not self.sums:
            self.absent = ~np.isfinite(values)
            self.first = np.where(self.absent, 0, values)
        values[self.absent] = 0
        values -= self.first
        self.varied |= values != 0
        with np.errstate(invalid="ignore"):
            self.sums.append(np.add.reduceat(values, self.starts))
        if not np.isfinite(self.sums[-1]).all():
            self.broken |= ~np.isfinite(values)

    def means(self) -> ParcelMeans:
        """Return each parcel's mean over the voxels that varied."""
        parcels = self.parcels[self.varied]
        counts = np.bincount(parcels, minlength=self.n_parcels)
        sums = np.zeros((len(self.sums), self.n_parcels))
        sums[:, self.present] = self.sums
        sums += np.bincount(parcels, weights=self.first[self.varied], minlength=self.n_parcels)
        return ParcelMeans(series=sums / np.where(counts > 0, counts, np.nan), n_voxels=counts)


def parcel_means(
    volumes: Callable[[], Iterable[np.ndarray]], atlases: list[tuple[Integers, int]]
) -> list[ParcelMeans]:
    """Average each parcel's voxels in every volume, for several atlases in one pass.

    ``volumes()`` yields flat volumes, and may reuse its buffer. Each atlas is the parcel of every
    voxel (from 0, or -1 for none) and its number of parcels. Voxels that are constant, or not
    finite in some volume, are left out; the second kind costs another pass.
    """
    accumulators = [_Accumulator(parcels, n_parcels) for parcels, n_parcels in atlases]
    for volume in volumes():
        for accumulator in accumulators:
            accumulator.add(volume)
    if not any(accumulator.broken.any() for accumulator in accumulators):
        return [accumulator.means() for accumulator in accumulators]
    intact = []
    for (parcels, n_parcels), accumulator in zip(atlases, accumulators, strict=True):
        without_broken = parcels.copy()
        without_broken[accumulator.voxels[accumulator.broken]] = -1
        intact.append((without_broken, n_parcels))
    return parcel_means(volumes, intact)
