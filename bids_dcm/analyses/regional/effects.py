"""Tests of the regional models' parameters: by region, by network, and for clusters of regions."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.analyses.regional.estimates import Estimates
from bids_dcm.analyses.regional.models import joined
from bids_dcm.analyses.regional.options import RegionalOptions
from bids_dcm.arrays import Floats, Integers
from bids_dcm.dcm.regional.parameters import MODEL_TITLES, PARAMETERS
from bids_dcm.derivatives.tables import Table
from bids_dcm.inputs.anatomy import network_cliques, touching
from bids_dcm.inputs.regions import groups_of
from bids_dcm.prose import listing
from bids_dcm.settings import Settings
from bids_dcm.stats.clusters import permute_clusters
from bids_dcm.stats.linear import LinearTest
from bids_dcm.study.measures import Correction, Measures
from bids_dcm.study.study import Study

_STATS = (
    "effect level parameter region n estimate t cohens_d p p_holm p_fdr p_holm_all contraction "
    "se ci_low ci_high f df"
).split()
_CLUSTERS = "scope parameter regions n_regions mass p_fwe contraction".split()


class Neighbours(NamedTuple):
    """The pairs of regions, (pairs, 2), that can be in one cluster, and the rule in words."""

    edges: Integers
    rule: str


def effect_tables(estimates: Estimates, notes: list[str]) -> dict[str, Table]:
    """Test every effect on one model's estimates."""
    study = estimates.study
    label = estimates.label
    contraction = _mean_contraction(label, estimates.aligned)
    neighbours = _neighbours(study)

    stats = []
    clusters = []
    corrected = []
    for effect, design in study.designs(notes, MODEL_TITLES[label]):
        test = design.test
        by_person = design.rows(estimates.tested(design))  # (rows, parameters, regions)
        if estimates.is_corrected(design):
            corrected.append(effect.name)
        table = _by_region_and_network(test, by_person, contraction, study.regions)
        stats.append(table.assign(effect=effect.name))
        table = _clusters(test, by_person, contraction, neighbours.edges, study.settings)
        clusters.append(table.assign(effect=effect.name))

        partly_fitted = study.regions.index[np.isnan(by_person[test.informative]).any(axis=(0, 1))]
        if len(partly_fitted):
            notes.append(
                f"{effect.name}: {listing(partly_fitted)} could not be fitted in everyone. They "
                "are tested in the people who have them, and take no part in clusters."
            )
    if not stats:
        return {}

    about = {
        "Scales": {parameter.name: parameter.scale_name for parameter in PARAMETERS[label]},
        "CorrectedForShrinkage": corrected,
    }
    found = [table for table in clusters if len(table)] or clusters[:1]
    return {
        f"desc-{label}_stats": Table(
            pd.concat(stats)[_STATS],
            "Tests with the person as the unit, on the scales under Scales.",
            about,
        ),
        f"desc-{label}_clusters": Table(
            pd.concat(found)[["effect", *_CLUSTERS]],
            "Clusters of neighbouring regions with p < 0.05. The mass is their summed t or, for "
            "more than two levels, the summed root of Wald's statistic.",
            about | {"Neighbours": neighbours.rule},
        ),
    }


def _mean_contraction(label: str, fits: list[pd.DataFrame]) -> pd.DataFrame:
    """Return (regions, parameters); NaN for the published estimator, which has no posterior."""
    names = [parameter.name for parameter in PARAMETERS[label]]
    columns = [f"{name}_contraction" for name in names]
    stacked = pd.concat([table.reindex(columns=columns) for table in fits])
    return stacked.groupby(level=0, sort=False).mean().set_axis(names, axis=1)


def _neighbours(study: Study) -> Neighbours:
    wanted = study.settings.of(RegionalOptions).cluster_neighbours
    if study.image is not None and wanted != "networks":
        parcels, _ = study.image
        return Neighbours(touching(parcels), "regions that touch")
    edges = network_cliques(study.regions)
    if len(edges):
        return Neighbours(edges, "regions of one network and hemisphere")
    return Neighbours(edges, "none, so each region stands alone")


def _by_region_and_network(
    test: LinearTest, values: Floats, contraction: pd.DataFrame, regions: pd.DataFrame
) -> pd.DataFrame:
    """Test (rows, parameters, regions), and their means over each network of a hemisphere."""
    by_region = pd.DataFrame(values.reshape(-1, len(regions)).T, regions.index)
    tables = [_tests(test, by_region, contraction).assign(level="region")]
    networks = groups_of(regions, by_hemisphere=True)
    if len(networks):
        by_network = by_region.groupby(networks, sort=False).mean()
        informed = contraction.groupby(networks, sort=False).mean()
        tables.append(_tests(test, by_network, informed).assign(level="network"))
    return pd.concat(tables)


def _tests(test: LinearTest, values: pd.DataFrame, contraction: pd.DataFrame) -> pd.DataFrame:
    """Test ``values``, which has a row for each place and a column by row and parameter."""
    n_places, n_parameters = contraction.shape
    names = {
        "parameter": np.repeat(contraction.columns, n_places),
        "region": np.tile(values.index, n_parameters),
        "contraction": contraction.to_numpy().T.ravel(),
    }
    measures = Measures(
        values.to_numpy().T.reshape(-1, n_parameters * n_places), pd.DataFrame(names)
    )
    return measures.test_rows(test, Correction(("p_holm", "p_fdr", "p_holm_all"), "parameter"))


def _clusters(
    test: LinearTest, values: Floats, contraction: pd.DataFrame, edges: Integers, settings: Settings
) -> pd.DataFrame:
    found = permute_clusters(
        test, values, edges, settings.cluster_permutations, settings.random_seed
    )
    rows = []
    for cluster in found.clusters.itertuples():
        row = {
            "parameter": contraction.columns[cluster.parameter],
            "regions": joined(contraction.index[cluster.regions]),
            "n_regions": len(cluster.regions),
            "mass": cluster.mass,
            "contraction": contraction.iloc[cluster.regions, cluster.parameter].mean(),
        }
        rows.append(row | {"scope": "parameter", "p_fwe": cluster.p_fwe})
        rows.append(row | {"scope": "joint", "p_fwe": cluster.p_joint})
    table = pd.DataFrame(rows, columns=_CLUSTERS)
    return table.sort_values(["scope", "p_fwe"], ascending=[False, True], kind="stable")
