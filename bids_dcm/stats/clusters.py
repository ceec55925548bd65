"""Cluster permutation tests over regions (Maris and Oostenveld 2007).

The numbers are those of MNE-Python's tests. Whole blocks of permutations are clustered as one
graph here, and one pass gives both the test for each parameter and the joint test.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import InputError
from bids_dcm.stats.corrections import permutation_p
from bids_dcm.stats.linear import LinearTest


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
        (permutations, parameters): the largest absolute mass. The first row is the observed one.
    """

    clusters: pd.DataFrame
    t: Floats
    threshold: float
    null: Floats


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
        (people,): a continuous variable, or 0 and 1 for two groups. People are then shuffled.
    permutations
        How many to make, the observed one included. All are made if there are no more signs.
    """
    data = np.asarray(values, dtype=float)
    data = data[:, None] if data.ndim == 2 else data
    links = sparse.coo_array(adjacency)
    if data.ndim != 3 or links.shape != (data.shape[-1],) * 2 or permutations < 1:
        raise InputError(
            f"values {np.shape(values)} must end in the regions of adjacency {links.shape}, and "
            "permutations must be positive."
        )
    ones = np.ones((len(data), 1))
    if covariate is None:
        test = LinearTest(ones[:, 0], ones[:, :0], paired=True)
    else:
        test = LinearTest(np.asarray(covariate, dtype=float), ones, paired=False)
        if test.tested.shape != (len(data),) or not np.isfinite(test.tested).all():
            raise InputError(f"covariate must hold a number for each of the {len(data)} people.")
    return permute_clusters(test, data, np.column_stack(links.nonzero()), permutations, seed)


def permute_clusters(
    test: LinearTest, values: Floats, edges: Integers, permutations: int, seed: int
) -> ClusterTest:
    """Run ``test`` on (people, parameters, regions), with neighbours in ``edges``, (edges, 2)."""
    n_people, n_parameters, n_regions = values.shape
    edges = np.unique(np.sort(edges, axis=1), axis=0)
    threshold = float(special.stdtrit(test.degrees_of_freedom, 0.975))
    residual = test.residual(
        np.where(np.isfinite(values).all(axis=0), values, 0).reshape(n_people, -1)
    )
    null = []
    for bases in test.rearrangements(permutations, seed):
        maps = test.t_values(residual, bases).reshape(-1, n_regions)
        nodes, cluster, mass = _find_clusters(maps, threshold, edges)
        largest = np.zeros(len(maps))
        np.maximum.at(largest, nodes // n_regions, np.abs(mass)[cluster])
        null.append(largest.reshape(-1, n_parameters))
    t = test.t_values(residual).reshape(n_parameters, n_regions)
    return ClusterTest(
        _observed(t, threshold, edges, np.vstack(null)), t, threshold, np.vstack(null)
    )


def _find_clusters(
    maps: Floats, threshold: float, edges: Integers
) -> tuple[Integers, Integers, Floats]:
    """Return the flat positions in (maps, regions) that pass, their clusters, and the masses."""
    signs = (maps > threshold).astype(np.int8) - (maps < -threshold)
    nodes = np.flatnonzero(signs)
    by_region = np.ascontiguousarray(signs.T)
    edge, image = np.nonzero(by_region[edges[:, 0]] * by_region[edges[:, 1]] > 0)
    ends = np.searchsorted(nodes, image * maps.shape[1] + edges[edge].T)
    graph = sparse.coo_array((np.ones(len(edge), dtype=bool), tuple(ends)), (len(nodes),) * 2)
    cluster = connected_components(graph, directed=False)[1]
    return nodes, cluster, np.bincount(cluster, maps.ravel()[nodes]).astype(float)


def _observed(t: Floats, threshold: float, edges: Integers, null: Floats) -> pd.DataFrame:
    nodes, cluster, masses = _find_clusters(t, threshold, edges)
    rows = []
    for number, mass in enumerate(masses):
        parameters, regions = np.divmod(nodes[cluster == number], t.shape[1])
        p_fwe = float(permutation_p(abs(mass), null[:, parameters[0]]))
        rows.append((parameters[0], regions.tolist(), mass, p_fwe))
    table = pd.DataFrame(rows, columns=["parameter", "regions", "mass", "p_fwe"])
    table["p_joint"] = permutation_p(np.abs(masses), null.max(axis=1))
    return table
