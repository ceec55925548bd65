"""Tests of several parameters in every region: by region, by network, and for clusters."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats, Integers
from bids_dcm.derivatives.tables import Table
from bids_dcm.inputs.anatomy import network_cliques, touching
from bids_dcm.inputs.regions import groups_of
from bids_dcm.prose import joined, listing
from bids_dcm.settings import Settings
from bids_dcm.stats.clusters import permute_clusters
from bids_dcm.stats.linear import LinearTest
from bids_dcm.study.measures import Correction, Measures
from bids_dcm.study.study import Study

_CLUSTERS = "scope parameter regions n_regions mass p_fwe".split()


class Neighbours(NamedTuple):
    """The pairs of regions, (pairs, 2), that can be in one cluster, and the rule in words."""

    edges: Integers
    rule: str


def neighbours_of(study: Study) -> Neighbours:
    """Return the neighbours that the atlas and ``--cluster-neighbours`` give."""
    wanted = study.settings.cluster_neighbours
    if study.image is not None and wanted != "networks":
        parcels, _ = study.image
        return Neighbours(touching(parcels), "regions that touch")
    edges = network_cliques(study.regions)
    if len(edges):
        return Neighbours(edges, "regions of one network and hemisphere")
    return Neighbours(edges, "none, so each region stands alone")


def by_region_and_network(
    test: LinearTest, values: Floats, parameters: list[str], regions: pd.DataFrame
) -> pd.DataFrame:
    """Test (rows, parameters, regions), and their means over each network of a hemisphere."""
    by_region = pd.DataFrame(values.reshape(-1, len(regions)).T, regions.index)
    tables = [_tests(test, by_region, parameters).assign(level="region")]
    networks = groups_of(regions, by_hemisphere=True)
    if len(networks):
        by_network = by_region.groupby(networks, sort=False).mean()
        tables.append(_tests(test, by_network, parameters).assign(level="network"))
    return pd.concat(tables, ignore_index=True)


def _tests(test: LinearTest, values: pd.DataFrame, parameters: list[str]) -> pd.DataFrame:
    """Test ``values``, which has a row for each place and a column by row and parameter."""
    names = pd.MultiIndex.from_product([parameters, values.index], names=["parameter", "region"])
    measures = Measures(values.to_numpy().T.reshape(-1, len(names)), names.to_frame(index=False))
    return measures.test_rows(test, Correction(("p_holm", "p_fdr", "p_holm_all"), "parameter"))


def cluster_rows(
    test: LinearTest,
    values: Floats,
    parameters: list[str],
    regions: pd.Index,
    edges: Integers,
    settings: Settings,
) -> pd.DataFrame:
    """List each cluster of (rows, parameters, regions) twice: within its parameter, and jointly."""
    found = permute_clusters(
        test, values, edges, settings.cluster_permutations, settings.random_seed
    )
    rows = []
    for cluster in found.clusters.itertuples():
        row = {
            "parameter": parameters[cluster.parameter],
            "regions": joined(regions[cluster.regions]),
            "n_regions": len(cluster.regions),
            "mass": cluster.mass,
        }
        rows.append(row | {"scope": "parameter", "p_fwe": cluster.p_fwe})
        rows.append(row | {"scope": "joint", "p_fwe": cluster.p_joint})
    table = pd.DataFrame(rows, columns=_CLUSTERS)
    return table.sort_values(["scope", "p_fwe"], ascending=[False, True], kind="stable")


def cluster_table(by_effect: dict[str, pd.DataFrame], about: dict) -> Table:
    """Stack each effect's clusters."""
    frames = [rows.assign(effect=effect)[["effect", *rows]] for effect, rows in by_effect.items()]
    return Table(
        pd.concat([frame for frame in frames if len(frame)] or frames[:1]),
        "Clusters of neighbouring regions with p < 0.05. The mass is their summed t or, for "
        "more than two levels, the summed root of Wald's statistic.",
        about,
    )


def gaps_note(effect: str, test: LinearTest, values: Floats, regions: pd.Index) -> list[str]:
    """Name the regions in which someone lacks one of (rows, parameters, regions)."""
    lacking = regions[np.isnan(values[test.informative]).any(axis=(0, 1))]
    if lacking.empty:
        return []
    return [
        f"{effect}: {listing(lacking)} could not be fitted in everyone. They are tested in the "
        "people who have them, and take no part in clusters."
    ]
