import inspect

import mne
import numpy as np
import pytest
from pytest import approx
from scipy import sparse

from bids_dcm import cluster_test
from bids_dcm.errors import InputError
from tests.references import numbers, shared, table

CHAIN = sparse.eye_array(30, k=1)
MEASURES = ["connectivity", "autocorrelation", "planted"]


def found(clusters, p):
    return {tuple(row.regions): (row.mass, getattr(row, p)) for row in clusters.itertuples()}


@pytest.mark.parametrize("neighbours", ["thesis", "touching"])
def test_matches_stored_mne_results(neighbours):
    folder = shared("reference/stats")
    differences = table(folder / "cluster_differences.tsv").set_index(["measure", "subject"])
    if neighbours == "thesis":
        groups = table(folder / "cluster_parcels.tsv").thesis_group.to_numpy()
        adjacency = (groups[:, None] == groups) & (groups > 0)
    else:
        adjacency = np.zeros((100, 100))
        adjacency[tuple(table(folder / "cluster_edges_touching.tsv").to_numpy().T - 1)] = 1
    result = cluster_test(np.stack([differences.loc[m] for m in MEASURES], axis=1), adjacency)

    joint = result.clusters.copy()
    joint["regions"] = [100 * row.parameter + np.array(row.regions) for row in joint.itertuples()]
    ours = {"joint": (found(joint, "p_joint"), result.null.max(axis=1))}
    for number, name in enumerate(MEASURES):
        own = result.clusters[result.clusters.parameter == number]
        ours[name] = (found(own, "p_fwe"), result.null[:, number])
    for name, expected in numbers(folder / "cluster_tests.json")["tests"][neighbours].items():
        clusters, null = ours[name]
        assert len(clusters) == len(expected["clusters"])
        for cluster in expected["clusters"]:
            members = tuple(np.array(cluster["members"]) - 1)
            assert clusters[members] == approx((cluster["mass"], cluster["p"]))
        assert np.sort(null) == approx(expected["null_max_abs_mass_sorted"], abs=1e-6)


@pytest.mark.parametrize("paired", [True, False])
def test_matches_mne(rng, paired):
    values = rng.normal(size=(16, 30))
    values[:8, 5:10] += 1.5
    options = {"adjacency": sparse.coo_matrix(CHAIN + CHAIN.T), "verbose": False, "tail": 0}
    if paired:
        ours = cluster_test(values[:8], CHAIN)
        theirs = mne.stats.permutation_cluster_1samp_test(values[:8], **options)
    else:
        ours = cluster_test(values, CHAIN, covariate=np.arange(16) < 8, permutations=4000)
        takes_rng = "rng" in inspect.signature(mne.stats.permutation_cluster_test).parameters
        options["rng" if takes_rng else "seed"] = np.random.default_rng(0)
        theirs = mne.stats.permutation_cluster_test(
            [values[:8], values[8:]],
            ours.threshold,
            4000,
            stat_fun=mne.stats.ttest_ind_no_p,
            **options,
        )
    t, members, p, _ = theirs
    assert ours.t[0] == approx(t)
    assert len(ours.clusters) == len(members) > 0
    for (regions,), expected in zip(members, p, strict=True):
        mass, p_fwe = found(ours.clusters, "p_fwe")[tuple(sorted(regions))]
        assert mass == approx(t[regions].sum())
        assert p_fwe == approx(expected, abs=1 / 128 if paired else 0.035)


def test_a_covariate_without_effect_is_rarely_found(rng):
    rejected = [
        cluster_test(
            rng.normal(size=(12, 30)), CHAIN, covariate=rng.exponential(size=12), permutations=100
        ).clusters.p_fwe.min()
        <= 0.05
        for _ in range(400)
    ]
    assert 0.02 < np.mean(rejected) < 0.08


def test_a_missing_region_splits_its_cluster(rng):
    values = 5 + rng.normal(size=(8, 30))
    values[0, 10] = np.nan
    assert [len(regions) for regions in cluster_test(values, CHAIN).clusters.regions] == [10, 19]


def test_no_cluster_and_wrong_shapes():
    values = np.tile([[1.0], [-1.0]], (3, 30))
    assert cluster_test(values, CHAIN).clusters.empty
    with pytest.raises(InputError, match="must end in the regions"):
        cluster_test(values.T, CHAIN)
