import numpy as np
import pandas as pd
from pytest import approx

from bids_dcm import simulate_pdcm
from bids_dcm.analyses.network.models import STATIC
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.derivatives.store import Store
from tests.studies import (
    PEOPLE,
    add_series,
    series_study,
    write,
)


def test_a_planted_connection_is_found_by_peb_and_by_t_tests(app):
    for person in range(8):
        for session, weight in (("a", 0.3), ("b", 0.0)):
            coupling = np.array([[0, 0, 0], [weight, 0, 0], [0, 0.15 * (person % 2), 0]])
            bold = simulate_pdcm(
                300,
                2.0,
                parameters={"inhibition": 0},
                connectivity=coupling,
                step=0.25,
                seed=2 * person + (session == "a"),
            ).bold
            add_series(
                app.source,
                f"sub-{person}_ses-{session}_task-rest",
                pd.DataFrame(100 + bold, columns=list("xyz")),
            )
    assert "Skipped" in app.participant(analyses=())
    options = "--nodes all --basis-order 1 --windows 2".split()
    app.participant(*options, analyses=["network", "tvdcm"])
    assert app.sidecar("sub-0_ses-a*network_params.tsv")["Input"] == "percent signal change"
    said = app.group("--analyses", "network", "tvdcm", reports=True)
    assert "Not drawn" not in (app.output / "group.html").read_text()
    assert "* Effective connectivity (spectral DCM): x to y (Hz): +" in said
    for label in ("network", "tvdcm"):
        assert len(app.table(f"sub-0_ses-a*{label}_pairs.tsv")) == 3
        for table in (f"*{label}_stats.tsv", f"*{label}Pairs_stats.tsv"):
            stats = app.table(table).query("probability > 0.95 and p_fwe < 0.05")
            assert stats[["source", "target", "term"]].to_numpy().tolist() == [["x", "y", 0]]
            assert stats.estimate.item() == approx(0.3, rel=0.3)
            size = stats.estimate_tested.item()
            assert size == approx((stats.ci_low.item() + stats.ci_high.item()) / 2)
    assert f"+{size:.3g} (" in app.words


def sds_without_the_table_of_pairs(app):
    """Return a run's stored SDs of pairs, and those that follow from its posterior alone."""
    path = app.files("sub-*network_pairs.tsv")[0]
    stem = str(path.relative_to(app.output)).removesuffix("_desc-network_pairs.tsv")
    run = StoredResults(Store(app.output, stem))
    stored = run[STATIC.table("pairs")]
    del run._tables[STATIC.table("pairs")]
    return [pairs.filter(like="_sd").to_numpy() for pairs in (stored, run[STATIC.table("pairs")])]


def test_large_networks_are_pooled_one_target_at_a_time(app, monkeypatch):
    series_study(app.source, people=4)
    estimates = []
    pairs = []
    run_sds = []
    for largest in (250, 10):
        monkeypatch.setattr("bids_dcm.analyses.connections.posteriors.LARGEST_JOINT", largest)
        app.participant(
            *"--nodes hemispheres --network-model plain --overwrite".split(), analyses=["network"]
        )
        app.group()
        estimates.append(app.table("*network_stats.tsv").estimate_full)
        pairs.append(app.table("*networkPairs_stats.tsv"))
        run_sds.append(sds_without_the_table_of_pairs(app))
    assert app.sidecar("*network_stats.tsv")["PEB"] == "one target at a time"
    assert estimates[0].corr(estimates[1]) > 0.7
    (stored, exact), (_, bound) = run_sds
    assert exact == approx(stored)
    assert (bound > stored).all()
    joint, by_target = pairs
    assert by_target.t.to_numpy() == approx(joint.t.to_numpy())
    assert by_target.estimate_full.corr(joint.estimate_full) > 0.7
    is_pair = joint.measure != "self"
    assert by_target.probability[is_pair].isna().all()
    sds = app.table("*network_stats.tsv").set_index(["source", "target"]).sd_full
    for pair in by_target[is_pair].itertuples():
        both_ways = sds[pair.source, pair.target] + sds[pair.target, pair.source]
        assert pair.sd_full == approx(both_ways)
    assert (by_target.sd_full / joint.sd_full)[is_pair].mean() > 1


def test_interactions_omnibus_tests_and_untested_effects_reach_the_report(app):
    series_study(app.source, sessions=("a", "b", "c"))
    write(app.source / "participants.tsv", PEOPLE.assign(rare=["yes"] + ["no"] * 5))
    app.participant("--nodes", "hemispheres", analyses=["network"])

    app.group(*"--contrast session a b --by sex F M".split())
    tests = app.table("*network_stats.tsv")
    assert tests.effect.nunique() == 4  # the interaction, and the change in each and in all
    assert tests.estimate_full.notna().all()

    said = app.group(
        *"--omnibus session --contrast rare yes no --all-figures".split(), reports=True
    )
    tests = app.table("*network_stats.tsv")
    assert tests[["f", "p_fwe", "probability"]].notna().all(axis=None)
    assert tests[["t", "estimate"]].isna().all(axis=None)
    pairs = app.table("*networkPairs_stats.tsv")
    assert pairs[["f", "p_fwe", "probability"]].notna().all(axis=None)
    assert pairs.origin.isna().all()
    assert "could not be tested" in said
    assert not tests.effect.str.contains("rare").any()
    assert app.files("*CellsEffectiveConnectivity*.png")
