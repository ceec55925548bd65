import numpy as np
import pandas as pd

from bids_dcm import simulate_pdcm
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
                step=0.1,
                seed=2 * person + (session == "a"),
            ).bold
            add_series(
                app.source,
                f"sub-{person}_ses-{session}_task-rest",
                pd.DataFrame(100 + bold, columns=list("xyz")),
            )
    assert "Skipped" in app.participant(analyses=())
    app.participant(
        "--nodes", "all", "--basis-order", 1, analyses=["network", "tvdcm"], reports=True
    )
    assert app.sidecar("sub-0_ses-a*network_params.tsv")["Input"] == "percent signal change"
    assert "The clearest is higher x to y" in app.group(
        "--analyses", "network", "tvdcm", reports=True
    )
    for label in ("network", "tvdcm"):
        stats = app.table(f"*{label}_stats.tsv").query("probability > 0.95 and p_fwe < 0.05")
        assert stats[["source", "target", "term"]].to_numpy().tolist() == [["x", "y", 0]]
        assert 0.15 < stats.estimate.item() < 0.35  # sizes shrink: see docs/methods.md


def test_large_networks_are_pooled_one_target_at_a_time(app, monkeypatch):
    series_study(app.source, people=4)
    estimates = []
    for largest in (250, 10):
        monkeypatch.setattr("bids_dcm.analyses.connections.posteriors.LARGEST_JOINT", largest)
        app.participant("--nodes", "hemispheres", "--overwrite", analyses=["network"])
        app.group()
        estimates.append(app.table("*network_stats.tsv").estimate_full)
    assert app.sidecar("*network_stats.tsv")["PEB"] == "one target at a time"
    assert estimates[0].corr(estimates[1]) > 0.7


def test_interactions_omnibus_tests_and_untested_effects_reach_the_report(app):
    series_study(app.source, sessions=("a", "b", "c"))
    write(app.source / "participants.tsv", PEOPLE.assign(rare=["yes"] + ["no"] * 5))
    app.participant("--nodes", "hemispheres", analyses=["network"])

    app.group(*"--contrast session a b --by sex F M".split())
    tests = app.table("*network_stats.tsv")
    assert tests.effect.nunique() == 4  # the interaction, and the change in each and in all
    assert tests.estimate_full.notna().all()

    said = app.group(*"--omnibus session --contrast rare yes no".split(), reports=True)
    tests = app.table("*network_stats.tsv")
    assert tests[["f", "p_fwe", "probability"]].notna().all(axis=None)
    assert tests[["t", "estimate"]].isna().all(axis=None)
    assert "could not be tested" in said
    assert not tests.effect.str.contains("rare").any()
    assert app.files("*CellsConnectivity*.png")
