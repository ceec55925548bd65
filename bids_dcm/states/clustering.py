"""Diametrical clustering of eigenvectors, which treats v and −v alike (Olsen et al. 2022)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from bids_dcm.arrays import Floats, Integers, as_series, kept_volumes
from bids_dcm.errors import InputError
from bids_dcm.states.replicates import MAX_ASSIGNMENTS, converge, spread_starts
from bids_dcm.states.sequences import CENSORED, assign_states, unit_rows

MAX_STATES = 100


@dataclass(frozen=True)
class States:
    """The best of several clusterings, with the states in falling order of size.

    Attributes
    ----------
    centroids
        (k, regions), of unit length, signed so that the elements sum to a positive number.
    labels
        (volumes,): each volume's state, counted from 1, or 0 for a censored volume.
    objective
        The mean squared cosine between a volume and its centroid.
    """

    centroids: Floats
    labels: Integers
    objective: float


def cluster_states(
    eigenvectors: ArrayLike, k: int, *, replicates: int = 200, seed: int = 0
) -> States:
    """Find the ``k`` axes that maximise the mean squared cosine with their nearest volumes.

    ``eigenvectors`` is (volumes, regions), pooled over runs; rows of NaN are passed over. The best
    of ``replicates`` random starts is refined in double precision.
    """
    everything = as_series(eigenvectors)
    vectors = unit_rows(everything[kept_volumes(everything)])
    if not np.isfinite(vectors).all():
        raise InputError("Eigenvectors must be finite and not zero. Drop the regions that are NaN.")
    if not 1 <= k <= min(len(vectors), MAX_STATES) or replicates < 1:
        raise InputError(
            f"k is {k} and replicates {replicates}. Both must be at least 1, and k at most "
            f"{MAX_STATES} and the number of volumes, {len(vectors)}."
        )
    single = vectors.astype(np.float32)
    starts = spread_starts(single, k, replicates, np.random.default_rng([seed, k]))
    candidates, objectives, _ = converge(single, starts)
    centroids = refine(vectors, candidates[objectives.argmax()].astype(float))
    sizes = np.bincount(assign_states(vectors, centroids), minlength=k + 1)[CENSORED + 1 :]
    centroids = centroids[np.argsort(-sizes, kind="stable")]
    centroids *= np.where(centroids.sum(axis=1, keepdims=True) < 0, -1, 1)
    return States(centroids, assign_states(everything, centroids), objective(vectors, centroids))


def objective(vectors: Floats, centroids: Floats) -> float:
    """Return the mean over unit ``vectors`` of the largest squared cosine with a centroid."""
    return float(((vectors @ centroids.T) ** 2).max(axis=1).mean())


def refine(vectors: Floats, centroids: Floats) -> Floats:
    """Set each centroid to its cluster's principal axis and reassign, until nothing changes."""
    centroids, labels = unit_rows(centroids), np.zeros(len(vectors), dtype=int)
    last = [vectors.shape[1] - 1] * 2
    for _ in range(MAX_ASSIGNMENTS):
        previous, labels = labels, np.abs(vectors @ centroids.T).argmax(axis=1) + 1
        moved = previous != labels
        if not moved.any():
            break
        for state in np.intersect1d(labels, [previous[moved], labels[moved]]):
            members = vectors[labels == state]
            centroids[state - 1] = linalg.eigh(members.T @ members, subset_by_index=last)[1][:, 0]
    return centroids
