"""Many replicates of k-means at once, diametrical or Euclidean, in single precision.

The centroids of all unfinished replicates are stacked, so that nearly all the work is one matrix
product with each block of volumes. A compiled pass then picks the winners and sums their volumes.

For Euclidean distance, volumes get a last element of 1 and centroids one of 1.5 − |μ|² / 2.
Every product is then positive, and largest for the nearest centroid.
"""

from typing import NamedTuple

import numpy as np

from bids_dcm.arrays import Floats, Integers
from bids_dcm.compiled import compiled
from bids_dcm.states.sequences import unit_rows

STARTS_A_REPEAT = 5  # the best of these counts as one clustering
MAX_ASSIGNMENTS = 500
MOMENTUM = 0.9  # on real data this about halves the steps, and ends at better optima
# A block of cosines, 256 x 512 in single precision, stays in the second-level cache.
_CENTROIDS_AT_ONCE = 256
_COSINES_AT_ONCE = 256 * 512
_MOST_VOLUMES_AT_ONCE = 1280
_STARTS_AT_ONCE = 64
_REGISTER = 16  # single-precision numbers in a vector register
_LIFT = 1.5  # keeps the Euclidean products positive
_SETTLED = 1e-3  # of the volumes; the last few take a third of the steps, for 1e-4 in score
_ROUGHLY_SETTLED = 5e-3
_LEAST_SCREENED = 100  # volumes for each state
_LEAST_AXES = 32
_LEAST_PROJECTED = 10  # fewer starts do not repay finding the axes


class Replicates(NamedTuple):
    """Where the clustering ended from each start."""

    centroids: Floats  # (replicates, k, regions)
    scores: Floats  # (replicates,): the mean squared cosine, or minus the mean squared distance
    assignments: Integers  # (replicates,): how often the volumes were assigned


def spread_starts(
    vectors: Floats, k: int, replicates: int, rng: np.random.Generator, *, euclidean: bool = False
) -> Floats:
    """Draw (replicates, k, regions) starts, each volume by its distance from the earlier ones."""
    draws = rng.random((replicates, k))
    starts = np.empty((replicates, k, vectors.shape[1]), dtype=vectors.dtype)
    for first in range(0, replicates, _STARTS_AT_ONCE):
        batch = slice(first, first + _STARTS_AT_ONCE)
        distance = np.ones((len(draws[batch]), len(vectors)), dtype=vectors.dtype)
        for state in range(k):
            starts[batch, state] = vectors[_draw_weighted(distance, draws[batch, state])]
            cosines = starts[batch, state] @ vectors.T
            np.minimum(distance, 1 - (cosines if euclidean else cosines**2), out=distance)
    return starts


@compiled
def _draw_weighted(weights: Floats, draws: Floats) -> Integers:
    """Choose a column in each row of ``weights``, in proportion to them, by uniform ``draws``."""
    chosen = np.empty(len(weights), dtype=np.int64)
    for row in range(len(weights)):
        remaining = draws[row] * weights[row].sum()
        column = 0
        while column < weights.shape[1] - 1 and remaining > weights[row, column]:
            remaining -= weights[row, column]
            column += 1
        chosen[row] = column
    return chosen


def search(vectors: Floats, starts: Floats, *, euclidean: bool = False) -> Replicates:
    """Take starts to their optima, most of the way among the data's leading principal axes.

    A step there costs under half as much. Every fifth start keeps all dimensions throughout, for
    a small state that those axes miss. The arguments are those of ``converge``.
    """
    count, k, _ = starts.shape
    if (axes := _leading_axes(vectors, count, k)) is not None:
        projected = np.arange(count) % STARTS_A_REPEAT > 0
        rough = converge(
            vectors @ axes,
            starts[projected] @ axes,
            euclidean=euclidean,
            momentum=MOMENTUM,
            settled=_ROUGHLY_SETTLED,
        )
        starts = starts.copy()
        starts[projected] = np.nan_to_num(rough.centroids) @ axes.T
    return converge(vectors, starts, euclidean=euclidean, momentum=MOMENTUM)


def screened_search(vectors: Floats, starts: Floats) -> Replicates:
    """Take diametrical starts most of the way on parts of the volumes, and finish the best of five.

    That is all which the best solution and its stability rest on. The others keep their rough
    centroids, and a score below their group's best.
    """
    count, k, _ = starts.shape
    if len(vectors) < _LEAST_SCREENED * k or count == 1:
        return search(vectors, starts)
    rough = starts.copy()
    axes = _leading_axes(vectors, count, k)
    is_projected = (np.arange(count) % STARTS_A_REPEAT > 0) & (axes is not None)
    if axes is not None:
        moved = _wandered(vectors @ axes, starts[is_projected] @ axes, steps=24, n_parts=4)
        rough[is_projected] = moved @ axes.T
    rough[~is_projected] = _wandered(vectors, starts[~is_projected], steps=12, n_parts=4)
    rough = _wandered(vectors, rough, steps=2, n_parts=2, momentum=0)
    found = converge(vectors, rough, settled=1)  # one assignment, for the scores
    firsts = range(0, count, STARTS_A_REPEAT)
    best = [first + int(found.scores[first : first + STARTS_A_REPEAT].argmax()) for first in firsts]
    for whole, finished in zip(
        found, converge(vectors, rough[best], momentum=MOMENTUM), strict=True
    ):
        whole[best] = finished
    return found


def _leading_axes(vectors: Floats, count: int, k: int) -> Floats | None:
    """Return (regions, axes), unless there are too few starts or regions to repay them."""
    n_axes = max(_LEAST_AXES, k + _REGISTER // 2)
    if count < _LEAST_PROJECTED or vectors.shape[1] < 2 * n_axes:
        return None
    _, axes = np.linalg.eigh(vectors.T @ vectors)
    return axes[:, -n_axes:]


def _wandered(
    vectors: Floats, starts: Floats, steps: int, n_parts: int, momentum: float = MOMENTUM
) -> Floats:
    """Update diametrical centroids some times, each time from the next part of the volumes."""
    _, k, width = starts.shape
    parts = [_padded(vectors[first::n_parts], width) for first in range(n_parts)]
    updates = _padded(starts, width)
    at_once = max(1, _CENTROIDS_AT_ONCE // k)
    for first in range(0, len(starts), at_once):
        update = updates[first : first + at_once]
        centroids = update.copy()
        every = np.arange(len(update))
        labels = np.zeros((len(update), len(parts[0])), dtype=np.int8)
        for step in range(steps):
            part = parts[step % n_parts]
            sums, _, _ = _assign(part, width, centroids, labels, every, euclidean=False)
            latest = unit_rows(_refilled(part, sums, centroids))
            centroids = unit_rows(latest + np.float32(momentum) * (latest - update))
            update[:] = latest
    return np.nan_to_num(updates[..., :width])


def converge(
    vectors: Floats,
    starts: Floats,
    *,
    euclidean: bool = False,
    momentum: float = 0.0,
    settled: float = _SETTLED,
) -> Replicates:
    """Alternate assignment and update (one power step, or the mean) until hardly a label changes.

    ``vectors`` is (volumes, regions), of unit length, and ``starts`` (replicates, k, regions).
    While its score rises, a replicate goes beyond each update by ``momentum`` times the change
    since the last (Nesterov's rule). It ends only after a plain update, so at the same kind of
    optimum as without, in which at most the share ``settled`` of the labels changed.
    """
    n_replicates, k, n_regions = starts.shape
    width = n_regions + 1 if euclidean else n_regions
    padded = _padded(vectors, width)
    centroids = _padded(starts, width)
    if euclidean:
        padded[:, n_regions] = 1
        centroids[..., n_regions] = 1
    updates = centroids.copy()  # the latest of each replicate, before any momentum
    if euclidean:
        centroids = _means(centroids, n_regions)
    labels = np.full((n_replicates, len(vectors)), -1, dtype=np.int8)
    scores = np.zeros(n_replicates)
    assignments = np.zeros(n_replicates, dtype=int)
    pushed = np.zeros(n_replicates, dtype=bool)
    waiting = list(range(n_replicates))
    active = np.zeros(0, dtype=int)
    while waiting or len(active):
        room = max(1, _CENTROIDS_AT_ONCE // k) - len(active)
        active = np.append(active, waiting[:room]).astype(int)
        waiting = waiting[room:]
        earlier_scores = scores[active]
        sums, scores[active], moved = _assign(padded, width, centroids, labels, active, euclidean)
        assignments[active] += 1
        unsettled = moved > settled * len(vectors)
        unfinished = (unsettled | pushed[active]) & (assignments[active] < MAX_ASSIGNMENTS)
        rising = (scores[active] > earlier_scores) & (assignments[active] > 1)
        pushed[active] = unsettled & rising & (momentum > 0)

        active = active[unfinished]
        sums = _refilled(padded, sums[unfinished], centroids[active])
        update = sums / sums[..., n_regions, None] if euclidean else unit_rows(sums)
        push = np.float32(momentum) * pushed[active, None, None]
        ahead = update + push * (update - updates[active])
        updates[active] = update
        centroids[active] = _means(ahead, n_regions) if euclidean else unit_rows(ahead)
    if euclidean:
        scores = 2 * scores - 1 - 2 * _LIFT  # from the mean product to −|v − μ|²
    return Replicates(centroids[..., :n_regions], scores, assignments)


def _padded(values: Floats, width: int) -> Floats:
    """Append zeros to the last axis, up to the whole number of registers that holds ``width``.

    Whole registers make the sums faster than the zeros make the product slower.
    """
    padded_width = width + (-width) % _REGISTER
    padding = [(0, 0) for _ in values.shape]
    padding[-1] = (0, padded_width - values.shape[-1])
    return np.pad(values.astype(np.float32), padding)


def _means(sums: Floats, n_regions: int) -> Floats:
    """Return Euclidean centroids from sums of volumes, in which the extra element is the count."""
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
    """Assign every volume in each ``active`` replicate, and update ``labels`` in place.

    Returns, for each of these replicates, the weighted sum of each state's volumes, the mean
    score, and the number of labels that changed.
    """
    sums = np.zeros_like(centroids[active])
    stacked = centroids[active].reshape(-1, vectors.shape[1])[:, :width]
    totals = np.zeros(len(active))
    moved = np.zeros(len(active), dtype=np.int64)
    at_once = min(_COSINES_AT_ONCE // len(stacked), _MOST_VOLUMES_AT_ONCE)
    at_once -= at_once % 128  # whole turns of the vectorised loops
    for start in range(0, len(vectors), at_once):
        block = vectors[start : start + at_once]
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
    """Give each volume of a block to its best centroid, and add it, weighted, to that sum.

    ``cosines`` is (active replicates, k, volumes), for the volumes from ``start`` on. The results
    go into ``labels``, ``sums``, ``totals`` (of the scores) and ``moved``.
    """
    n_volumes, n_regions = block.shape
    best = np.empty(n_volumes, np.float32)
    winner = np.empty(n_volumes, np.int32)
    for slot in range(len(active)):
        best[:] = 0
        winner[:] = 0
        for state in range(cosines.shape[1]):
            for volume in range(n_volumes):
                cosine = cosines[slot, state, volume]
                wins = abs(cosine) > abs(best[volume])
                best[volume] = cosine if wins else best[volume]
                winner[volume] = np.int32(state) if wins else winner[volume]
        previous = labels[active[slot], start : start + n_volumes]
        total = np.float32(0)
        changes = 0
        for volume in range(n_volumes):
            weight = np.float32(1) if euclidean else best[volume]
            total += weight * best[volume]
            best[volume] = weight
            changes += previous[volume] != winner[volume]
            previous[volume] = winner[volume]
        totals[slot] += total
        moved[slot] += changes
        for volume in range(n_volumes):
            state = winner[volume]
            weight = best[volume]
            for region in range(n_regions):
                sums[slot, state, region] += weight * block[volume, region]


def _refilled(vectors: Floats, sums: Floats, previous: Floats) -> Floats:
    """Start an empty cluster again at the volume that is fitted worst."""
    empty = np.abs(sums).max(axis=2) == 0
    for replicate in np.flatnonzero(empty.sum(axis=1)):
        fit = np.abs(vectors @ previous[replicate].T).max(axis=1)
        sums[replicate, empty[replicate]] = vectors[np.argsort(fit)[: empty[replicate].sum()]]
    return sums
