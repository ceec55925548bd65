"""Tests of the regional models' parameters: by region, by network, and for clusters of regions."""

import numpy as np
import pandas as pd

from bids_dcm.analyses.regional.estimates import Estimates
from bids_dcm.arrays import Floats
from bids_dcm.dcm.regional.parameters import MODEL_TITLES, PARAMETERS
from bids_dcm.derivatives.tables import Table
from bids_dcm.inputs.regions import groups_of
from bids_dcm.prose import members
from bids_dcm.study.measures import by_effect
from bids_dcm.study.regional_tests import (
    by_region_and_network,
    cluster_rows,
    cluster_table,
    gaps_note,
    neighbours_of,
)

_STATS = (
    "effect level parameter region n estimate t cohens_d p p_holm p_fdr p_holm_all contraction "
    "se ci_low ci_high f df"
).split()


def effect_tables(estimates: Estimates, notes: list[str]) -> dict[str, Table]:
    """Test every effect on one model's estimates."""
    study = estimates.study
    label = estimates.label
    regions = study.regions
    contraction = estimates.contraction
    names = list(contraction)
    neighbours = neighbours_of(study)
    stats = {}
    clusters = {}
    corrected = []
    for effect, design in study.designs(notes, MODEL_TITLES[label]):
        test = design.test
        values = design.rows(estimates.tested(design))  # (rows, parameters, regions)
        if estimates.is_corrected(design):
            corrected.append(effect.name)
        table = by_region_and_network(test, values, names, regions)
        stats[effect.name] = table.assign(contraction=_by_row(contraction, regions))
        table = cluster_rows(test, values, names, regions.index, neighbours.edges, study.settings)
        cells = zip(table["regions"], table["parameter"], strict=True)
        means = [contraction.loc[members(cell), name].mean() for cell, name in cells]
        clusters[effect.name] = table.assign(contraction=np.array(means, dtype=float))
        notes += gaps_note(effect.name, test, values, regions.index)
    if not stats:
        return {}

    about = {
        "Scales": {parameter.name: parameter.scale_name for parameter in PARAMETERS[label]},
        "CorrectedForShrinkage": corrected,
    }
    return {
        f"desc-{label}_stats": Table(
            by_effect(stats)[_STATS],
            "Tests with the person as the unit, on the scales under Scales.",
            about,
        ),
        f"desc-{label}_clusters": cluster_table(clusters, about | {"Neighbours": neighbours.rule}),
    }


def _by_row(contraction: pd.DataFrame, regions: pd.DataFrame) -> Floats:
    """Put (regions, parameters) in the order of the tests: the regions', then the networks'."""
    by_network = contraction.groupby(groups_of(regions, by_hemisphere=True), sort=False).mean()
    return np.concatenate([own.to_numpy(float).T.ravel() for own in (contraction, by_network)])
