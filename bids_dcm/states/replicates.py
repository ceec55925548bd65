"""Many replicates of k-means at once, diametrical or Euclidean, in single precision.

The centroids of all unfinished replicates are stacked, so that nearly all the work is one matrix
product with each block of volumes. A compiled pass then picks the winners and sums their volumes.

For Euclidean distance, volumes get a last element of 1 and centroids one of 1.5 − |μ|² / 2.
Every product is then positive, and largest for the nearest centroid.
"""

import numpy as np

from bids_dcm.arrays import Floats, Integers
from bids_dcm.compiled import compiled
from bids_dcm.states.sequences import unit_rows

MAX_ASSIGNMENTS = 500
# A block of cosines, 256 x 512 in single precision, stays in the second-level cache.
_CENTROIDS_AT_ONCE = 256
_VOLUMES_AT_ONCE = 512
_LIFT = 1.5
_SETTLED = 1e-3  # of the volumes; the last few take a third of the steps, for 1e-4 in score


def spread_starts(
    vectors: Floats, k: int, replicates: int, rng: np.random.Generator, *, euclidean: bool = False
) -> Floats:
    """Draw (replicates, k, regions) starts, each volume by its distance from the earlier ones."""
    draws = rng.random((replicates, k))
    starts = np.empty((replicates, k, vectors.shape[1]), dtype=vectors.dtype)
    for first in range(0, replicates, _CENTROIDS_AT_ONCE // 4):
        batch = slice(first, first + _CENTROIDS_AT_ONCE // 4)
        distance = np.ones((len(draws[batch]), len(vectors)), dtype=vectors.dtype)
        for state in range(k):
            starts[batch, state] = vectors[_draw_weighted(distance, draws[batch, state])]
            cosines = starts[batch, state] @ vectors.T
            np.minimum(distance, 1 - (cosines if euclidean else cosines**2), out=distance)
    return starts


@compiled
def _draw_weighted(weights: Floats, draws: Floats) -> Integers:
    chosen = np.empty(len(weights), dtype=np.int64)
    for row in range(len(weights)):
        remaining, column = draws[row] * weights[row].sum(), 0
        while column < weights.shape[1] - 1 and remaining > weights[row, column]:
            remaining -= weights[row, column]
            column += 1
        chosen[row] = column
    return chosen


def converge(
    vectors: Floats, starts: Floats, *, euclidean: bool = False
) -> tuple[Floats, Floats, Integers]:
    """Alternate assignment and update (one power step, or the mean) until hardly a label changes.

    ``vectors`` is (volumes, regions), of unit length, and ``starts`` (replicates, k, regions).
    Returns each replicate's centroids, score and number of assignments. The score is the mean
    squared cosine, or minus the mean squared distance.
    """
    n_replicates, k, n_regions = starts.shape
    # Whole vector registers make the sums faster than the zeros make the product slower.
    width = n_regions + euclidean
    padding = width + -width % 16 - n_regions
    padded = np.pad(vectors.astype(np.float32), [(0, 0), (0, padding)])
    centroids = np.pad(starts.astype(np.float32), [(0, 0), (0, 0), (0, padding)])
    if euclidean:
        padded[:, n_regions] = centroids[..., n_regions] = 1
        centroids = _means(centroids, n_regions)
    labels = np.full((n_replicates, len(vectors)), -1, dtype=np.int8)
    scores, assignments = np.zeros(n_replicates), np.zeros(n_replicates, dtype=int)
    waiting, active = list(range(n_replicates)), np.zeros(0, dtype=int)
    while waiting or len(active):
        room = max(1, _CENTROIDS_AT_ONCE // k) - len(active)
        active, waiting = np.append(active, waiting[:room]).astype(int), waiting[room:]
        sums, scores[active], moved = _assign(padded, width, centroids, labels, active, euclidean)
        assignments[active] += 1
        unfinished = (moved > _SETTLED * len(vectors)) & (assignments[active] < MAX_ASSIGNMENTS)
        active = active[unfinished]
        sums = _refilled(padded, sums[unfinished], centroids[active])
        centroids[active] = _means(sums, n_regions) if euclidean else unit_rows(sums)
    return (
        centroids[..., :n_regions],
        2 * scores - 1 - 2 * _LIFT if euclidean else scores,
        assignments,
    )


def _means(sums: Floats, n_regions: int) -> Floats:
    means = sums / sums[..., n_regions, None]
    means[..., n_regions] = _LIFT - (means[..., :n_regions] ** 2).sum(axis=-1) / 2
    return means


def _assign(
    vectors: Floats,
    width: int,
    centroids: Floats,
    labels: Integers,
    active: Integers,
    euclidean: bool,
) -> tuple[Floats, Floats, Integers]:
    sums = np.zeros_like(centroids[active])
    stacked = centroids[active].reshape(-1, vectors.shape[1])[:, :width]
    totals, moved = np.zeros(len(active)), np.zeros(len(active), dtype=np.int64)
    for start in range(0, len(vectors), _VOLUMES_AT_ONCE):
        block = vectors[start : start + _VOLUMES_AT_ONCE]
        cosines = (stacked @ block[:, :width].T).reshape(len(active), -1, len(block))
        _tally(cosines, block, start, active, labels, sums, totals, moved, euclidean)
    return sums, totals / len(vectors), moved


@compiled
def _tally(
    cosines: Floats,
    block: Floats,
    start: int,
    active: Integers,
    labels: Integers,
    sums: Floats,
    totals: Floats,
    moved: Integers,
    euclidean: bool,
) -> None:
    """Give each volume of a block to its best centroid, and add it, weighted, to that sum."""
    n_volumes, n_regions = block.shape
    best, winner = np.empty(n_volumes, np.float32), np.empty(n_volumes, np.int32)
    for slot in range(len(active)):
        best[:], winner[:] = 0, 0
        for state in range(cosines.shape[1]):
            for volume in range(n_volumes):
                cosine = cosines[slot, state, volume]
                wins = abs(cosine) > abs(best[volume])
                best[volume] = cosine if wins else best[volume]
                winner[volume] = np.int32(state) if wins else winner[volume]
        previous = labels[active[slot], start : start + n_volumes]
        total, changes = np.float32(0), 0
        for volume in range(n_volumes):
            weight = np.float32(1) if euclidean else best[volume]
            total += weight * best[volume]
            best[volume] = weight
            changes += previous[volume] != winner[volume]
            previous[volume] = winner[volume]
        totals[slot] += total
        moved[slot] += changes
        for volume in range(n_volumes):
            state, weight = winner[volume], best[volume]
            for region in range(n_regions):
                sums[slot, state, region] += weight * block[volume, region]


def _refilled(vectors: Floats, sums: Floats, previous: Floats) -> Floats:
    """Start an empty cluster again at the volume that is fitted worst."""
    empty = np.abs(sums).max(axis=2) == 0
    for replicate in np.flatnonzero(empty.sum(axis=1)):
        fit = np.abs(vectors @ previous[replicate].T).max(axis=1)
        sums[replicate, empty[replicate]] = vectors[np.argsort(fit)[: empty[replicate].sum()]]
    return sums
