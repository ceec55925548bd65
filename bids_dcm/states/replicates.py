"""Many replicates of diametrical k-means at once, in single precision.

The centroids of all unfinished replicates are stacked, so that nearly all the work is one matrix
product with each block of volumes. A compiled pass then picks the winners and sums their volumes.
"""

import numpy as np

from bids_dcm.arrays import Floats, Integers
from bids_dcm.compiled import compiled

MAX_ASSIGNMENTS = 500
# A block of cosines, 256 x 512 in single precision, stays in the second-level cache.
_CENTROIDS_AT_ONCE = 256
_VOLUMES_AT_ONCE = 512


def spread_starts(vectors: Floats, k: int, replicates: int, rng: np.random.Generator) -> Floats:
    """Draw (replicates, k, regions) starts, each volume by its distance from the earlier ones."""
    draws = rng.random((replicates, k))
    starts = np.empty((replicates, k, vectors.shape[1]), dtype=vectors.dtype)
    for first in range(0, replicates, _CENTROIDS_AT_ONCE // 4):
        batch = slice(first, first + _CENTROIDS_AT_ONCE // 4)
        distance = np.ones((len(draws[batch]), len(vectors)), dtype=vectors.dtype)
        for state in range(k):
            starts[batch, state] = vectors[_draw_weighted(distance, draws[batch, state])]
            np.minimum(distance, 1 - (starts[batch, state] @ vectors.T) ** 2, out=distance)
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


def converge(vectors: Floats, starts: Floats) -> tuple[Floats, Floats, Integers]:
    """Alternate assignment and one power step until no label changes.

    ``vectors`` is (volumes, regions) and ``starts`` (replicates, k, regions). Returns each
    replicate's centroids, mean squared cosine and number of assignments.
    """
    n_replicates, k, n_regions = starts.shape
    # Whole vector registers make the sums faster than the zeros make the product slower.
    padding = -n_regions % 16
    padded = np.pad(vectors.astype(np.float32), [(0, 0), (0, padding)])
    centroids = np.pad(starts.astype(np.float32), [(0, 0), (0, 0), (0, padding)])
    labels = np.full((n_replicates, len(vectors)), -1, dtype=np.int8)
    objectives, assignments = np.zeros(n_replicates), np.zeros(n_replicates, dtype=int)
    waiting, active = list(range(n_replicates)), np.zeros(0, dtype=int)
    while waiting or len(active):
        room = max(1, _CENTROIDS_AT_ONCE // k) - len(active)
        active, waiting = np.append(active, waiting[:room]).astype(int), waiting[room:]
        sums, objectives[active], moved = _assign(padded, n_regions, centroids, labels, active)
        assignments[active] += 1
        unfinished = (moved > 0) & (assignments[active] < MAX_ASSIGNMENTS)
        active = active[unfinished]
        centroids[active] = _power_step(padded, sums[unfinished], centroids[active])
    return centroids[..., :n_regions], objectives, assignments


def _assign(
    vectors: Floats, n_regions: int, centroids: Floats, labels: Integers, active: Integers
) -> tuple[Floats, Floats, Integers]:
    sums = np.zeros_like(centroids[active])
    stacked = centroids[active].reshape(-1, vectors.shape[1])[:, :n_regions]
    totals, moved = np.zeros(len(active)), np.zeros(len(active), dtype=np.int64)
    for start in range(0, len(vectors), _VOLUMES_AT_ONCE):
        block = vectors[start : start + _VOLUMES_AT_ONCE]
        cosines = (stacked @ block[:, :n_regions].T).reshape(len(active), -1, len(block))
        _tally(cosines, block, start, active, labels, sums, totals, moved)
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
) -> None:
    """Give each volume of a block to its best centroid, and add cosine × volume to that sum."""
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
            total += best[volume] * best[volume]
            changes += previous[volume] != winner[volume]
            previous[volume] = winner[volume]
        totals[slot] += total
        moved[slot] += changes
        for volume in range(n_volumes):
            state, weight = winner[volume], best[volume]
            for region in range(n_regions):
                sums[slot, state, region] += weight * block[volume, region]


def _power_step(vectors: Floats, sums: Floats, previous: Floats) -> Floats:
    """Normalise the sums. An empty cluster starts again at the volume that is fitted worst."""
    for replicate in np.flatnonzero(~sums.any(axis=2).all(axis=1)):
        empty = ~sums[replicate].any(axis=1)
        fit = np.abs(vectors @ previous[replicate].T).max(axis=1)
        sums[replicate, empty] = vectors[np.argsort(fit)[: empty.sum()]]
    return sums / np.linalg.norm(sums, axis=2, keepdims=True)
