"""Parcel means of a run that arrives one volume at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from bids_dcm.arrays import Booleans, Floats, Integers


@dataclass(frozen=True)
class Membership:
    """Pairs of a voxel, by its place in a flat volume, and a parcel. Parcels may share voxels."""

    voxels: Integers  # (pairs,)
    parcels: Integers  # (pairs,), from 0
    n_parcels: int

    @classmethod
    def of_labels(cls, labels: Integers, n_parcels: int) -> "Membership":
        """Pair each voxel of a flat volume with its label: a parcel from 0, or -1 for none."""
        voxels = np.flatnonzero(labels >= 0)
        return cls(voxels, labels[voxels], n_parcels)

    def only(self, kept: Booleans) -> "Membership":
        """Keep the marked pairs."""
        return Membership(self.voxels[kept], self.parcels[kept], self.n_parcels)


@dataclass(frozen=True)
class ParcelMeans:
    """Means over the voxels with signal, and their number."""

    series: Floats  # (volumes, parcels); NaN for a parcel without such a voxel
    n_voxels: Integers  # (parcels,)


class _Accumulator:
    """Sums over each parcel, taken as differences from the first volume.

    A constant voxel then adds nothing, so it need not be known to be constant until the end.
    """

    def __init__(self, membership: Membership) -> None:
        order = np.argsort(membership.parcels, kind="stable")
        self.voxels = membership.voxels[order]
        self.parcels = membership.parcels[order]
        self.n_parcels = membership.n_parcels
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

    def intact(self) -> Membership:
        """Return the pairs whose voxels stayed finite."""
        return Membership(self.voxels, self.parcels, self.n_parcels).only(~self.broken)

    def means(self) -> ParcelMeans:
        """Return each parcel's mean over the voxels that varied."""
        parcels = self.parcels[self.varied]
        counts = np.bincount(parcels, minlength=self.n_parcels)
        sums = np.zeros((len(self.sums), self.n_parcels))
        sums[:, self.present] = self.sums
        sums += np.bincount(parcels, weights=self.first[self.varied], minlength=self.n_parcels)
        return ParcelMeans(series=sums / np.where(counts > 0, counts, np.nan), n_voxels=counts)


def parcel_means(
    volumes: Callable[[], Iterable[np.ndarray]], atlases: list[Membership]
) -> list[ParcelMeans]:
    """Average each parcel's voxels in every volume, for several atlases in one pass.

    ``volumes()`` yields flat volumes, and may reuse its buffer. Voxels that are constant, or not
    finite in some volume, are left out; the second kind costs another pass.
    """
    accumulators = [_Accumulator(membership) for membership in atlases]
    for volume in volumes():
        for accumulator in accumulators:
            accumulator.add(volume)
    if not any(accumulator.broken.any() for accumulator in accumulators):
        return [accumulator.means() for accumulator in accumulators]
    return parcel_means(volumes, [accumulator.intact() for accumulator in accumulators])
