"""Tests of the regional models' parameters: by region, by network, and for clusters of regions."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.regional.comparison import compare_models
from bids_dcm.arrays import Floats, Integers
from bids_dcm.dcm.regional.parameters import PARAMETERS, Parameter
from bids_dcm.derivatives.store import Result
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError
from bids_dcm.inputs.anatomy import network_cliques, touching
from bids_dcm.inputs.regions import groups_of
from bids_dcm.prose import listing
from bids_dcm.settings import Settings
from bids_dcm.stats.clusters import permute_clusters
from bids_dcm.stats.corrections import fdr, holm
from bids_dcm.stats.linear import LinearTest
from bids_dcm.study.cohort import missing_results
from bids_dcm.study.study import Study

_STATS = (
    "effect level parameter region n estimate t cohens_d p p_holm p_fdr p_holm_all contraction"
).split()
_CLUSTERS = "effect scope parameter regions n_regions mass p_fwe contraction".split()


def prepare(name: str, studies: list[Study], settings: Settings) -> Callable[[Study], None]:
    """Check what can be checked before any work, and return the analysis."""
    if settings.cluster_neighbours == "touching" and any(study.image is None for study in studies):
        raise InputError(
            "--cluster-neighbours touching needs the atlas's image. Run bids-dcm-atlases and the "
            "participant level again, or use --cluster-neighbours networks."
        )
    return partial(analyse, name)


def analyse(model: str, everyone: Study) -> None:
    """Test one model's parameters, from either estimator, for every effect."""
    settings = everyone.settings.pick("cluster_permutations", "cluster_neighbours", "random_seed")
    for label in (model, f"{model}Optuna"):
        if (study := everyone.having(label)).members:
            compute = partial(
                _tests, study, label, PARAMETERS[label], missing_results(everyone, label)
            )
            study.do(
                label,
                settings,
                [study.versions(label), study.questions, study.image is None],
                compute,
                "design",
            )
        else:
            everyone.store.discard(label)
    compare_models(everyone)


def _tests(study: Study, label: str, parameters: tuple[Parameter, ...], notes: list[str]) -> Result:
    frames = [store.read(f"desc-{label}_params") for store in study.stores]
    aligned = [frame.set_index("region").reindex(study.regions.index) for frame in frames]
    values = np.array(
        [[p.fitted_scale(frame[p.name].to_numpy(float)) for p in parameters] for frame in aligned]
    )
    names = [parameter.name for parameter in parameters]
    stacked = pd.concat(
        [frame.reindex(columns=[f"{n}_contraction" for n in names]) for frame in aligned]
    )
    contraction = stacked.groupby(level=0, sort=False).mean().set_axis(names, axis=1)
    edges, neighbours = _neighbours(study)
    notes += study.band_warning(f"desc-{label}_params")

    stats, clusters = [], []
    for effect, design in study.designs(notes):
        test = design.by_person.test
        by_person = design.by_person(design.pooled(values.reshape(len(values), -1))).reshape(
            -1, *values.shape[1:]
        )
        stats.append(
            _by_region_and_network(test, by_person, contraction, study.regions).assign(
                effect=effect.name
            )
        )
        clusters.append(
            _clusters(test, by_person, contraction, edges, study.settings).assign(
                effect=effect.name
            )
        )
        if (partly := np.isnan(by_person).any(axis=(0, 1))).any():
            notes.append(
                f"{effect.name}: {listing(study.regions.index[partly])} could not be fitted in "
                "everyone. They are tested in the people who have them, and take no part in "
                "clusters."
            )
    tables = _long_tables(study, label, frames)
    if stats:
        about = {"Scales": {parameter.name: parameter.scale_name for parameter in parameters}}
        found = [frame for frame in clusters if len(frame)] or clusters[:1]
        tables[f"desc-{label}_stats"] = Table(
            pd.concat(stats)[_STATS],
            "t tests on one value a person, on the scales under Scales.",
            about,
        )
        tables[f"desc-{label}_clusters"] = Table(
            pd.concat(found)[_CLUSTERS],
            "Clusters of neighbouring regions whose t passes p < 0.05.",
            about | {"Neighbours": neighbours},
        )
    return Result(tables, notes)


def _long_tables(study: Study, label: str, frames: list[pd.DataFrame]) -> dict[str, Table]:
    means = []
    for store in study.stores:
        spectra = (
            store.read(f"desc-{label}_spectra").drop(columns="region").groupby("spectrum").mean().T
        )
        means.append(
            spectra.set_axis(spectra.index.astype(float)).rename_axis("frequency").reset_index()
        )
    tables = {
        f"desc-{label}_values": Table(study.long_table(frames), "Every run's estimates."),
        f"desc-{label}_means": Table(
            study.long_table(means), "Every run's spectra, averaged over regions."
        ),
    }
    if "Optuna" in label:
        repeats = study.long_table([store.read(f"desc-{label}_reseeded") for store in study.stores])
        curves = {
            s.run: s.read(f"desc-{label}_losses").set_index(["stage", "step"]).median(axis=1)
            for s in study.stores
        }
        tables[f"desc-{label}_repeats"] = Table(
            repeats, "The fits that were repeated with another seed."
        )
        tables[f"desc-{label}_curves"] = Table(
            pd.DataFrame(curves).reset_index(),
            "Loss curves.",
            wide="That run's median loss over regions.",
        )
    return tables


def _neighbours(study: Study) -> tuple[Integers, str]:
    if study.image is not None and study.settings.cluster_neighbours != "networks":
        return touching(study.image[0]), "regions that touch"
    edges = network_cliques(study.regions)
    return edges, "regions of one network and hemisphere" if len(
        edges
    ) else "none, so each region stands alone"


def _by_region_and_network(
    test: LinearTest, values: Floats, contraction: pd.DataFrame, regions: pd.DataFrame
) -> pd.DataFrame:
    """``values`` is (people, parameters, regions), and ``contraction`` (regions, parameters)."""
    by_region = pd.DataFrame(values.reshape(-1, len(regions)).T, regions.index)
    levels, networks = {"region": (by_region, contraction)}, groups_of(regions, by_hemisphere=True)
    if len(networks):
        levels["network"] = (
            by_region.groupby(networks, sort=False).mean(),
            contraction.groupby(networks, sort=False).mean(),
        )
    tables = []
    for level, (means, informed) in levels.items():
        table = test.table(means.to_numpy().T.reshape(len(values), -1))
        table["parameter"], table["region"] = (
            np.repeat(informed.columns, len(means)),
            np.tile(means.index, informed.shape[1]),
        )
        families = table.groupby("parameter")["p"]
        corrected = {
            "p_holm": families.transform(holm),
            "p_fdr": families.transform(fdr),
            "p_holm_all": holm(table["p"]),
        }
        tables.append(
            table.assign(level=level, contraction=informed.to_numpy().T.ravel(), **corrected)
        )
    return pd.concat(tables)


def _clusters(
    test: LinearTest, values: Floats, contraction: pd.DataFrame, edges: Integers, settings: Settings
) -> pd.DataFrame:
    found = permute_clusters(
        test, values, edges, settings.cluster_permutations, settings.random_seed
    ).clusters
    rows = [
        {
            "scope": scope,
            "parameter": contraction.columns[cluster.parameter],
            "regions": ",".join(contraction.index[cluster.regions]),
            "n_regions": len(cluster.regions),
            "mass": cluster.mass,
            "p_fwe": p,
            "contraction": contraction.iloc[cluster.regions, cluster.parameter].mean(),
        }
        for cluster in found.itertuples()
        for scope, p in (("parameter", cluster.p_fwe), ("joint", cluster.p_joint))
    ]
    return pd.DataFrame(rows, columns=_CLUSTERS[1:]).sort_values(
        ["scope", "p_fwe"], ascending=[False, True], kind="stable"
    )
