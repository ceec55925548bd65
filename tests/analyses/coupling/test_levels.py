"""Whole-brain coupling from the command line."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from bids_dcm import fit_coupling
from tests.references import shared, table
from tests.studies import PEOPLE, REGIONS, App, add_series, red_series, write

ONLY = ["coupling"]
PAIRS = np.triu_indices(8, k=1)


def linked(seed, link=0.0, volumes=200):
    """Each network shares a signal, and ``link`` passes the visual one on to the other."""
    visual, default = red_series([*seed, 1], volumes, ["v", "d"], memory=0.8).to_numpy().T
    signals = np.repeat([visual, default + link * visual], 4, axis=0).T
    return red_series(seed, volumes, memory=0.8) + signals


def planted_study(root, links=(("a", 0.8), ("b", 0.0)), change=lambda series, *_: series, people=8):
    for person in range(1, people + 1):
        for session, link in links:
            series = change(linked([person, ord(session)], link), person, session)
            add_series(root, f"sub-0{person}_ses-{session}_task-rest", series)


def differences(app, ending):
    """Session a minus b, (people, pairs)."""
    runs = np.array([table(path).to_numpy()[PAIRS] for path in app.files(f"*_{ending}_relmat.tsv")])
    runs = np.arctanh(runs) if "pearson" in ending else runs
    return runs[::2] - runs[1::2]


def test_a_planted_link_is_found_at_every_level_as_scipy_finds_it(app, monkeypatch):
    monkeypatch.setattr("bids_dcm.study.measures._AT_ONCE", 5)
    planted_study(app.source)
    app.participant("--participant-label", "01", analyses=ONLY, reports=True)
    app.participant(analyses=ONLY)
    series = linked([1, ord("a")], 0.8)
    stored = app.table("sub-01_ses-a*_stat-coupling_relmat.tsv")
    assert list(stored) == REGIONS
    assert stored.to_numpy() == approx(fit_coupling(series, 2.0).coupling.to_numpy(), abs=1e-6)
    pearson = app.table("sub-01_ses-a*_stat-pearsoncorrelation_relmat.tsv")
    assert pearson.to_numpy() == approx(series.corr().to_numpy())

    assert "* Coupling, whole brain" in app.group(reports=True)
    tests = app.table("*desc-coupling_stats.tsv").set_index(["measure", "level"])
    tests = tests.sort_index(kind="stable")
    for measure, ending in (
        ("coupling", "stat-coupling"),
        ("correlation", "stat-pearsoncorrelation"),
    ):
        changes = differences(app, ending)
        t = stats.ttest_1samp(changes, 0).statistic
        pairs = tests.loc[measure, "pair"]
        assert pairs.t.tolist() == approx(t, rel=1e-6)
        flips = np.array(list(product([1, -1], repeat=8)))[..., None] * changes
        nulls = np.abs(stats.ttest_1samp(flips, 0, axis=1).statistic)
        reach = (nulls**2).sum(axis=1) >= t @ t - 1e-6
        assert tests.loc[measure, "brain"].p_fwe.item() == approx(reach.mean())
        assert pairs.p_fwe.tolist() == approx((nulls.max(1)[:, None] >= abs(t) - 1e-6).mean(0))
        between = tests.loc[measure, "block"].query("source != target")
        is_between = (PAIRS[0] < 4) & (PAIRS[1] >= 4)
        assert between.estimate.item() == approx(changes[:, is_between].mean())
        assert between.p_fwe.item() < 0.05 and between.estimate.item() > 0
    for page in ("group.html", "sub-01.html"):
        text = (app.output / page).read_text()
        assert "undirected" in text and "Not drawn" not in text


def test_every_design_is_tested_and_drawn(app):
    planted_study(app.source, links=(("a", 0.8), ("b", 0.0), ("c", 0.4)), people=6)
    write(app.source / "participants.tsv", PEOPLE)
    app.participant(analyses=ONLY)
    app.group(
        "--omnibus", "session", "--covariates", "age", "--contrast", "sex", "F", "M", reports=True
    )
    assert "Not drawn" not in (app.output / "group.html").read_text()
    brain = app.findings("Coupling, whole brain").set_index("effect")
    assert brain.p_fwe.notna().sum() == 3
    assert brain.statistic["session (omnibus)"].startswith("mean F")
    app.group("--contrast", "session", "a", "b", "--by", "sex")
    by_sex = app.table("*desc-coupling_stats.tsv").query(
        "measure == 'coupling' and level == 'pair'"
    )
    runs = np.array([table(path).to_numpy()[PAIRS] for path in app.files("*-coupling_relmat.tsv")])
    changes = runs[::3] - runs[1::3]
    welch = stats.ttest_ind(changes[:3], changes[3:], equal_var=False).statistic
    assert by_sex[by_sex.effect.str.contains(" by ")].t.tolist() == approx(welch, rel=1e-5)


def test_conditions_within_a_run_are_fitted_apart(app):
    for person in range(1, 8):
        parts = [linked([person, block], link, 100) for block, link in enumerate([0, 1, 0, 1])]
        add_series(app.source, f"sub-0{person}_task-x", pd.concat(parts))
    blocks = {"onset": [0, 195, 395, 595], "duration": 195, "trial_type": ["off", "on"] * 2}
    write(app.source / "task-x_events.tsv", pd.DataFrame(blocks))
    app.participant(analyses=ONLY)
    app.group("--contrast", "trial_type", "on", "off", reports=True)
    assert "Not drawn" not in (app.output / "group.html").read_text()
    best = app.findings("Coupling, network blocks").iloc[0]
    assert best.p_fwe < 0.05
    tests = app.table("*desc-coupling_stats.tsv").query("level == 'block' and source != target")
    assert (tests.estimate > 0).all()


def test_a_collapsed_fit_and_a_missing_region_are_named_and_not_pooled(app, rng):
    def spoil(series, person, session):
        if (person, session) == (1, "a"):
            return pd.DataFrame(rng.normal(size=series.shape), columns=REGIONS)
        return series.assign(LH_Vis_1=1.0) if (person, session) == (2, "b") else series

    planted_study(app.source, change=spoil)
    assert "The coupling fit collapsed" in app.participant(analyses=ONLY)
    assert app.table("sub-02_ses-b*-coupling_relmat.tsv")["LH_Vis_1"].isna().all()
    app.group()
    assert "collapsed in 1 of 16 runs" in app.words and "sub-01_ses-a_task-rest" in app.words
    assert "some runs lack 7 pairs of 28" in app.words
    tests = app.table("*desc-coupling_stats.tsv")
    brain = tests.query("level == 'brain'")
    assert brain.n.tolist() == [7, 8] and brain.n_pairs.tolist() == [21, 21]
    lacking = tests.query("measure == 'coupling' and source == 'LH_Vis_1'")
    assert (lacking.n == 6).all() and lacking.p.notna().all() and lacking.p_fwe.isna().all()


def test_fits_that_all_collapse_are_no_null_result(app, rng):
    def noise(series, *_):
        return pd.DataFrame(rng.normal(size=series.shape), columns=REGIONS)

    planted_study(app.source, change=noise, people=3)
    app.participant(analyses=ONLY)
    app.group(reports=True)
    assert "Not tested: Coupling, whole brain" in app.words
    assert "Not drawn" not in (app.output / "group.html").read_text()


@pytest.mark.parametrize(
    ("alter", "words"),
    [
        (lambda series, rng: series + 1.5 * rng.normal(size=series.shape), "noise share differs"),
        (lambda series, rng: series[:130], "usable length differs"),
    ],
)
def test_unequal_noise_or_length_is_warned_of(app, rng, alter, words):
    planted_study(
        app.source, change=lambda own, _, session: alter(own, rng) if session == "a" else own
    )
    app.participant(analyses=ONLY)
    assert words in app.group()


def test_large_atlases_are_passed_over_or_refused(app, monkeypatch):
    planted_study(app.source, people=1)
    monkeypatch.setattr("bids_dcm.analyses.coupling.participant.MOST_REGIONS_BY_DEFAULT", 7)
    assert "Ask for it with --analyses coupling" in app.participant(analyses=())
    assert not app.files("*_relmat.tsv")
    monkeypatch.setattr("bids_dcm.dcm.coupling.matrix.MOST_REGIONS", 7)
    assert "takes up to 7 regions" in app.participant(analyses=ONLY, status=1)
    names = pd.DataFrame({"index": range(1, 9), "name": REGIONS})
    write(app.source / "atlas-Toy_dseg.tsv", names)
    assert "takes up to 7 regions" in app.participant(analyses=ONLY, status=2)


def test_lsd_changes_the_whole_brain(tmp_path, capsys):
    app = App(shared("data/lsd"), tmp_path, capsys)
    app.participant(analyses=ONLY)
    app.run("group", "--contrast", "session", "LSD", "PLCB")
    assert app.findings("Coupling, whole brain").p_fwe.item() <= 0.01
