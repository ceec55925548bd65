"""Clustering of eigenvectors: diametrical (Olsen et al. 2022), or classical k-means."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg

from bids_dcm.arrays import Floats, Integers, as_series, kept_volumes
from bids_dcm.errors import InputError
from bids_dcm.prose import counted, summed_up
from bids_dcm.states.replicates import MAX_ASSIGNMENTS, screened_search, search, spread_starts
from bids_dcm.states.sequences import assign_states, mostly_negative, state_counts, unit_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_STATES = 100
METHODS = ("diametrical", "kmeans")


@dataclass(frozen=True)
class States:
    """The best of several clusterings, with the states in falling order of size.

    Attributes
    ----------
    centroids
        (k, regions). Diametrical ones are of unit length, with most elements negative.
    labels
        (volumes,): each volume's state, counted from 1, or 0 for a censored volume.
    objective
        The mean squared cosine between a volume and its centroid; for k-means, the mean squared
        distance.
    """

    centroids: Floats
    labels: Integers
    objective: float

    def __repr__(self) -> str:
        k, n_regions = self.centroids.shape
        return summed_up(
            self,
            counted(k, "state"),
            counted(n_regions, "region"),
            counted(len(self.labels), "volume"),
        )

    def plot(self) -> "Figure":
        """Draw the centroids."""
        from bids_dcm.plotting import plots

        centroids = pd.DataFrame(self.centroids, range(1, len(self.centroids) + 1))
        return plots.matrix(centroids, "Centroid", "State", "Region")


def cluster_states(
    eigenvectors: ArrayLike,
    k: int,
    *,
    replicates: int = 200,
    seed: int = 0,
    method: str = "diametrical",
) -> States:
    """Find ``k`` states among eigenvectors, (volumes, regions), pooled over runs.

    The ``"diametrical"`` method treats v and −v alike, and maximises the mean squared cosine.
    ``"kmeans"`` makes most elements of each vector negative, and minimises Euclidean distance.
    The best of ``replicates`` random starts is kept. Rows of NaN are passed over.

    Returns
    -------
    States
        The ``centroids``, and each volume's state in ``labels``.

    Examples
    --------
    >>> vectors = bids_dcm.leading_eigenvectors(bids_dcm.simulate_pdcm(200, 2.0, n_regions=6).bold)
    >>> bids_dcm.cluster_states(vectors, k=3, replicates=10)
    <States: 3 states; 6 regions; 200 volumes>
    """
    given = as_series(eigenvectors)
    vectors = unit_rows(given)
    kept = kept_volumes(given)
    if (kept != np.isfinite(vectors).all(axis=1)).any():
        raise InputError("Eigenvectors must be finite and not zero. Drop the regions that are NaN.")
    candidates, scores = replicate(vectors[kept_volumes(vectors)], k, replicates, seed, method)
    return finish(vectors, candidates[scores.argmax()], method)


def replicate(
    vectors: Floats, k: int, count: int, seed: int, method: str, *, screened: bool = False
) -> tuple[Floats, Floats]:
    """Cluster unit vectors from ``count`` starts; returns (count, k, regions) and their scores.

    If ``screened``, only the best of each five diametrical starts is taken to its optimum.
    """
    if not 1 <= k <= min(len(vectors), MAX_STATES) or count < 1 or method not in METHODS:
        raise InputError(
            f"k is {k}, replicates {count} and method {method!r}. Both numbers must be at least 1, "
            f"k at most {MAX_STATES} and the number of volumes, {len(vectors)}, and the method "
            f"{' or '.join(METHODS)}."
        )
    euclidean = method == "kmeans"
    if euclidean:
        vectors = mostly_negative(vectors)
    vectors = vectors.astype(np.float32)
    rng = np.random.default_rng([seed, k])
    starts = spread_starts(vectors, k, count, rng, euclidean=euclidean)
    if screened and not euclidean:
        found = screened_search(vectors, starts)
    else:
        found = search(vectors, starts, euclidean=euclidean)
    return found.centroids, found.scores


def finish(vectors: Floats, centroids: Floats, method: str) -> States:
    """Refine a diametrical solution in double precision, and order the states by size."""
    kept = vectors[kept_volumes(vectors)]
    centroids = centroids.astype(float)
    if method != "kmeans":
        centroids = mostly_negative(refine(kept, centroids))
    sizes = state_counts(assign_states(kept, centroids, method), len(centroids))
    centroids = centroids[np.argsort(-sizes, kind="stable")]
    return States(
        centroids=centroids,
        labels=assign_states(vectors, centroids, method),
        objective=objective(kept, centroids, method),
    )


def objective(vectors: Floats, centroids: Floats, method: str) -> float:
    """Return the mean squared cosine, or distance, of unit ``vectors`` to their centroids."""
    nearest = centroids[assign_states(vectors, centroids, method) - 1]
    if method == "kmeans":
        return float(((mostly_negative(vectors) - nearest) ** 2).sum(axis=1).mean())
    return float(((vectors * unit_rows(nearest)).sum(axis=1) ** 2).mean())


def refine(vectors: Floats, centroids: Floats) -> Floats:
    """Set each centroid to its cluster's principal axis and reassign, until nothing changes."""
    centroids = unit_rows(centroids)
    labels = np.zeros(len(vectors), dtype=int)
    for _ in range(MAX_ASSIGNMENTS):
        previous = labels
        labels = np.abs(vectors @ centroids.T).argmax(axis=1) + 1
        moved = previous != labels
        if not moved.any():
            break
        for state in np.intersect1d(labels, [previous[moved], labels[moved]]):
            members = vectors[labels == state]
            centroids[state - 1] = _principal_axis(members)
    return centroids


def _principal_axis(vectors: Floats) -> Floats:
    """Return the unit vector with the largest sum of squared cosines to (volumes, regions)."""
    last = vectors.shape[1] - 1
    _, axes = linalg.eigh(vectors.T @ vectors, subset_by_index=[last, last])
    return axes[:, 0]
