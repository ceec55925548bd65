import itertools

import numpy as np
import pandas as pd
from pytest import approx
from scipy import stats

from tests.studies import add_images, add_series, red_series, series_study, write

ONLY = ["correlation"]


def chain_study(root, people=8):
    """y drives z. In session a, x drives y too, so x and z correlate only through y."""
    for person, session in itertools.product(range(people), "ab"):
        series = red_series([person, ord(session)], 300, list("wxyz"), memory=0.2)
        series["y"] += 0.8 * series["x"] * (session == "a")
        series["z"] += series["y"]
        if person % 2:
            series = series[list("zyxw")]
        add_series(root, f"sub-{person}_ses-{session}_task-rest", series)


def test_a_planted_link_is_found_and_its_echo_only_by_pearson(app):
    chain_study(app.source)
    app.participant("--nodes", "all", analyses=ONLY)
    said = " ".join(app.group(reports=True).split())
    tests = app.table("*correlation_stats.tsv").set_index(["measure", "source", "target"])
    found = tests.query("p_fwe < 0.05 and estimate > 0").index
    assert {("correlation", "x", "y"), ("correlation", "x", "z"), ("partial", "x", "y")} <= {*found}
    assert tests.p_fwe["partial", "x", "z"] > 0.05
    assert (tests.query("source == 'w'").p_fwe > 0.05).all()
    listed = app.findings("Pearson")
    assert listed.p_fwe.tolist() == sorted(tests.p_fwe["correlation"])[: len(listed)]
    assert "(Pearson): x–y connectivity (Fisher's z): +" in said
    page = (app.output / "group.html").read_text()
    assert ">Functional connectivity" in page and "Not drawn" not in page
    assert "Fisher z-transformed" in (app.output / "logs/CITATION.md").read_text()

    values = app.table("*correlation_values.tsv")
    average = app.table("*correlation_average.tsv")
    for measure in ("correlation", "partial"):
        wide = values.pivot(index=["session", "scan"], columns=["source", "target"], values=measure)
        z = np.arctanh(wide)
        changes = z.loc["a"].to_numpy() - z.loc["b"].to_numpy()
        expected = stats.ttest_1samp(changes, 0)
        signs = np.array(list(itertools.product([1, -1], repeat=len(changes))))
        null = np.abs(stats.ttest_1samp(signs[..., None] * changes, 0, axis=1).statistic).max(1)
        ours = tests.loc[measure]
        assert ours.estimate.to_numpy() == approx(changes.mean(axis=0))
        assert ours.t.to_numpy() == approx(expected.statistic)
        assert list(ours.p_fwe) == approx([(null >= abs(t) - 1e-9).mean() for t in expected[0]])
        assert ours.p_fdr.to_numpy() == approx(stats.false_discovery_control(expected.pvalue))
        assert average[measure].to_numpy() == approx(np.tanh(z.mean()).to_numpy())


def test_censored_volumes_take_no_part(app):
    _, atlas = add_images(app.source, jerks=0.05)
    app.participant("--atlases", atlas, "--nodes", "all", analyses=ONLY, reports=True)
    series = app.table("*_stat-mean_timeseries.tsv")
    expected = series.corr()
    pairs = app.table("*correlation_params.tsv")
    assert list(pairs) == ["source", "target", "correlation", "partial"]
    assert list(pairs.correlation) == approx(
        [expected.loc[pair] for pair in itertools.combinations(series, 2)], abs=1e-6
    )
    assert app.sidecar("*correlation_params.tsv")["KeptVolumes"] == len(series.dropna()) < 150
    app.run("participant", "--reports-only", "--all-figures", reports=True)
    assert ">Functional connectivity" in (app.output / "sub-01.html").read_text()


def test_it_runs_by_default_where_the_atlas_has_networks(app):
    series_study(app.source, people=1, sessions=("a",))
    add_series(app.source, "sub-02_task-rest", red_series(0, regions=list("xyz")), "atlas-Bare")
    app.participant(analyses=())
    assert app.table("*correlation_params.tsv")[["source", "target"]].size == 2
    assert "no networks" in app.participant(analyses=ONLY, status=1)


def test_shrinkage_is_recorded_and_cited(app):
    regions = [f"r{number}" for number in range(21)]
    series = red_series(0, regions=regions).add(red_series(1)["LH_Vis_1"], axis=0)
    add_series(app.source, "sub-01_task-rest", series)
    app.participant("--nodes", "all", analyses=ONLY)
    assert 0 < app.sidecar("*correlation_params.tsv")["Shrinkage"] < 1
    assert "ledoit2004" in (app.output / "logs/CITATION.bib").read_text()


def test_twin_nodes_are_untested_and_not_a_null_result(app, tmp_path):
    series_study(app.source, people=4)
    nodes = write(tmp_path / "nodes.toml", '[nodes]\nA = "Vis"\nB = "Vis"\nC = "Default"\n')
    app.participant("--nodes", nodes, analyses=ONLY)
    assert "1 more could not be tested" in " ".join(app.group(reports=True).split())
    tests = app.table("*correlation_stats.tsv").query("measure == 'correlation'")
    assert list(pd.isna(tests.p_fwe)) == [True, False, False]


def test_runs_with_different_nodes_are_not_pooled(app):
    for person, regions in enumerate(("xyz", "xy")):
        add_series(app.source, f"sub-{person}_task-rest", red_series(person, regions=list(regions)))
    app.participant("--nodes", "all", analyses=ONLY)
    assert "Only one of" in app.group(status=1)


def test_shrunk_partial_correlations_warn_of_unequal_lengths(app):
    regions = [f"r{number}" for number in range(24)]
    for person, (session, volumes) in itertools.product(range(6), {"a": 150, "b": 100}.items()):
        series = red_series([person, volumes], volumes + person, regions)
        add_series(app.source, f"sub-{person}_ses-{session}_task-rest", series)
    app.participant("--nodes", "all", analyses=ONLY)
    app.group()
    assert "differ in length" in app.findings("partial").notes.iloc[0]
    assert app.findings("Pearson").notes.isna().all()
