import numpy as np
import pandas as pd
from pytest import approx

from bids_dcm.analyses.states.report import group_methods
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.derivatives.store import Store
from bids_dcm.states.sequences import assign_states
from tests.studies import one

LONG_TABLES = ("leida_values", "leida_episodes", "leida_transitions", "Watson_probabilities")


def test_a_large_study_is_clustered_on_a_sample_and_everyone_is_assigned(study, monkeypatch):
    monkeypatch.setattr("bids_dcm.analyses.states.pooled.MOST_VOLUMES", 150)
    study.group("--overwrite", "--watson-folds", 2, "--random-seed", 5)
    values = study.table("*leida_values.tsv").query("k == 3")
    n_volumes = values.n_volumes.sum()
    assert n_volumes > 150
    assert study.table("*leida_names.tsv").query("k == 3").n_volumes.sum() == 150
    for name in ("leida_centroids", "leidaWatson_components"):
        assert study.sidecar(f"*{name}.tsv")["Sample"] == {
            "Volumes": 150,
            "Of": n_volumes,
            "Seed": 5,
        }
    (store,) = Store.find(study.output, "group")
    assert f"sample of 150 of the {n_volumes:,} volumes" in " ".join(
        group_methods(StoredResults(store))
    )

    centroids = study.table("*centroids.tsv")
    vectors = study.table("sub-01_ses-a*eigenvectors.tsv").to_numpy()
    expected = assign_states(vectors, centroids.query("k == 3").iloc[:, 3:].to_numpy())
    assert study.table("sub-01_ses-a*leida_states.tsv").k3.tolist() == expected.tolist()
    soft = study.table("*Watson_probabilities.tsv")
    assert len(soft) == n_volumes
    means = soft.filter(like="k3_").groupby(soft.scan, sort=False).mean().to_numpy().ravel()
    soft_values = study.table("*Watson_values.tsv").query("k == 3")
    assert soft_values.occurrence.to_numpy() == approx(means, abs=1e-5)
    held_out = study.table("*Watson_likelihood.tsv").query("k == 3")
    assert len(held_out) == values.participant_id.nunique()
    assert np.isfinite(held_out.log_density).all()

    study.group("--overwrite", "--watson-folds", 0, "--random-seed", 5)
    pd.testing.assert_frame_equal(study.table("*centroids.tsv"), centroids)


def test_long_tables_are_the_same_when_written_a_run_at_a_time(study, monkeypatch):
    def written():
        study.group("--overwrite", "--watson-folds", 2)
        return [one(study.output, f"*{name}.tsv").read_bytes() for name in LONG_TABLES]

    whole = written()
    assert "Sample" not in study.sidecar("*centroids.tsv")
    monkeypatch.setattr("bids_dcm.analyses.states.tables._ROWS_AT_ONCE", 1)
    monkeypatch.setattr("bids_dcm.analyses.states.mixture._VOLUMES_AT_ONCE", 1)
    assert written() == whole
