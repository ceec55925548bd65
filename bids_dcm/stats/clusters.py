"""Cluster permutation tests over regions (Maris and Oostenveld 2007).

For paired data the numbers are those of MNE-Python's tests. Whole blocks of permutations are
clustered as one graph here, and one pass gives both the test for each parameter and the joint test.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import InputError
from bids_dcm.prose import counted, summed_up
from bids_dcm.stats.corrections import ALPHA, permutation_p
from bids_dcm.stats.linear import LinearTest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class ClusterTest:
    """The clusters of neighbouring regions whose t passes the threshold with one sign.

    Attributes
    ----------
    clusters
        A row for each: ``parameter`` and ``regions`` (positions from 0), ``mass`` (the sum of t),
        ``p_fwe`` (corrected over regions) and ``p_joint`` (over regions and parameters).
    t
        (parameters, regions); NaN where someone's value is missing.
    threshold
        The t of a two-sided test at 0.05.
    null
        (permutations, parameters): the largest absolute mass under sign flips. The first row is
        the observed one.
    """

    clusters: pd.DataFrame
    t: Floats
    threshold: float
    null: Floats

    def __repr__(self) -> str:
        n_found = (self.clusters["p_joint"] < ALPHA).sum()
        return summed_up(self, counted(len(self.clusters), "cluster"), f"{n_found} significant")

    def plot(self) -> "Figure":
        """Draw each region's t, with dots on the clusters that the joint test finds."""
        from bids_dcm.plotting import plots
        from bids_dcm.plotting.style import mark

        figure = plots.matrix(pd.DataFrame(self.t), "t", "Parameter", "Region")
        found = np.zeros(self.t.shape, dtype=bool)
        for cluster in self.clusters[self.clusters["p_joint"] < ALPHA].itertuples():
            found[cluster.parameter, cluster.regions] = True
        mark(figure.axes[0], found)
        return figure


class _Clusters(NamedTuple):
    """The clusters in a stack of t maps, (maps, regions)."""

    positions: Integers  # flat positions in the stack of the values that pass the threshold
    labels: Integers  # the cluster of each position, from 0
    masses: Floats  # (clusters,): the sum of t


def cluster_test(
    values: ArrayLike,
    adjacency: ArrayLike,
    *,
    covariate: ArrayLike | None = None,
    permutations: int = 5000,
    seed: int = 0,
) -> ClusterTest:
    """Test for clusters of regions, with control of the family-wise error rate.

    Parameters
    ----------
    values
        (people, regions) or (people, parameters, regions). Without a ``covariate`` these are
        paired differences, tested against 0 by flipping their signs.
    adjacency
        (regions, regions), dense or sparse: not 0 where two regions are neighbours.
    covariate
        (people,): a continuous variable, or 0 and 1 for two groups. Variances are then
        not pooled, and p is the larger of those from flipping and from shuffling residuals.
    permutations
        How many to make, the observed one included. All are made if there are no more signs.

    Returns
    -------
    ClusterTest
        With a row of ``clusters`` for each.

    Examples
    --------
    >>> changes = np.tile([[0.1], [-0.1]], (5, 4)) + [1, 1, 0, 0]
    >>> bids_dcm.cluster_test(changes, adjacency=np.eye(4, k=1)).clusters["regions"].tolist()
    [[0, 1]]
    """
    data = np.asarray(values, dtype=float)
    data = data[:, None] if data.ndim == 2 else data
    links = sparse.coo_array(adjacency)
    if data.ndim != 3 or links.shape != (data.shape[-1],) * 2 or permutations < 1:
        raise InputError(
            f"values {np.shape(values)} must end in the regions of adjacency {links.shape}, and "
            "permutations must be positive."
        )
    test = _linear_test(len(data), covariate)
    test.require_estimable()
    edges = np.column_stack(links.nonzero())
    return permute_clusters(test, data, edges, permutations, seed)


def _linear_test(n_people: int, covariate: ArrayLike | None) -> LinearTest:
    """Return the test of the mean against 0 or, given a covariate, of its slope."""
    if covariate is None:
        return LinearTest.against_zero(n_people)
    tested = np.asarray(covariate, dtype=float)
    if tested.shape != (n_people,) or not np.isfinite(tested).all():
        raise InputError(f"covariate must hold a number for each of the {n_people} people.")
    return LinearTest(np.column_stack([np.ones(n_people), tested]), np.arange(n_people))


def permute_clusters(
    test: LinearTest, values: Floats, edges: Integers, permutations: int, seed: int
) -> ClusterTest:
    """Run ``test`` on (rows, parameters, regions), with neighbours in ``edges``, (edges, 2)."""
    n_rows, n_parameters, n_regions = values.shape
    edges = np.unique(np.sort(edges, axis=1), axis=0)
    threshold = test.threshold(0.05)
    residual = test.residual(values.reshape(n_rows, -1))

    def largest(statistics: Floats) -> Floats:
        masses = _largest_masses(statistics.reshape(-1, n_regions), threshold, edges)
        return masses.reshape(-1, n_parameters)

    nulls = test.nulls(residual, largest, permutations, seed)
    t = test.statistics(residual).reshape(n_parameters, n_regions)
    clusters = _cluster_table(t, threshold, edges, nulls)
    return ClusterTest(clusters=clusters, t=t, threshold=threshold, null=nulls[0])


def _find_clusters(maps: Floats, threshold: float, edges: Integers) -> _Clusters:
    """Join neighbours that pass the threshold with one sign, in each of (maps, regions)."""
    n_regions = maps.shape[1]
    signs = (maps > threshold).astype(np.int8) - (maps < -threshold)
    positions = np.flatnonzero(signs)
    by_region = np.ascontiguousarray(signs.T)
    same_sign = by_region[edges[:, 0]] * by_region[edges[:, 1]] > 0  # (edges, maps)
    edge, in_map = np.nonzero(same_sign)
    # One graph holds all maps. Its nodes are the positions that pass.
    starts, ends = np.searchsorted(positions, in_map * n_regions + edges[edge].T)
    links = np.ones(len(edge), dtype=bool)
    graph = sparse.coo_array((links, (starts, ends)), shape=(len(positions), len(positions)))
    _, labels = connected_components(graph, directed=False)
    masses = np.bincount(labels, weights=maps.ravel()[positions]).astype(float)
    return _Clusters(positions, labels, masses)


def _largest_masses(maps: Floats, threshold: float, edges: Integers) -> Floats:
    """Return the largest absolute mass in each of (maps, regions), or 0 if it has no cluster."""
    found = _find_clusters(maps, threshold, edges)
    in_map = found.positions // maps.shape[1]
    largest = np.zeros(len(maps))
    np.maximum.at(largest, in_map, np.abs(found.masses)[found.labels])
    return largest


def _cluster_table(
    t: Floats, threshold: float, edges: Integers, nulls: list[Floats]
) -> pd.DataFrame:
    """List the clusters of the observed t, (parameters, regions), with their largest p-values."""
    found = _find_clusters(t, threshold, edges)
    rows = []
    for label, mass in enumerate(found.masses):
        parameters, regions = np.divmod(found.positions[found.labels == label], t.shape[1])
        parameter = parameters[0]  # no cluster spans two
        p_fwe = max(float(permutation_p(abs(mass), null[:, parameter])) for null in nulls)
        rows.append((parameter, regions.tolist(), mass, p_fwe))
    table = pd.DataFrame(rows, columns=["parameter", "regions", "mass", "p_fwe"])
    joint = [permutation_p(np.abs(found.masses), null.max(axis=1)) for null in nulls]
    table["p_joint"] = np.max(joint, axis=0)
    return table
