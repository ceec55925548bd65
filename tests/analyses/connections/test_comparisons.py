"""Hypotheses, selection and prediction through the command line, on a planted connection."""

import json
import shutil
from dataclasses import replace

import pandas as pd
import pytest

from bids_dcm import simulate_pdcm
from bids_dcm.cli.main import main
from tests.studies import PEOPLE, App, add_series, contents, series_study, write

HYPOTHESES = """
[hypotheses]
forward = ["x -> y"]
"<b>backward" = ["z -> y"]
both = ["x -> y", "z -> y"]
none = []
[families]
from_x = ["forward", "both"]
others = ["*backward", "none"]
"""
WEIGHTS = [0.0, 0.05, 0.1, 0.15, 0.45, 0.5, 0.55, 0.6]  # Hz from x to y, by person
MODELS = {"right": ["x -> y", "z -> y"], "wrong": ["x -> z", "z -> x"], "small": ["x -> y"]}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    root = tmp_path_factory.mktemp("comparisons")
    for person, weight in enumerate(WEIGHTS):
        coupling = [[0, 0, 0], [weight, 0, 0], [0, 0, 0]]
        bold = simulate_pdcm(
            300, 2.0, parameters={"inhibition": 0}, connectivity=coupling, step=0.1, seed=person
        ).bold
        series = pd.DataFrame(100 + bold, columns=list("xyz"))
        add_series(root / "in", f"sub-{person}_task-rest", series)
    people = {
        "participant_id": [f"sub-{person}" for person in range(8)],
        "weight": WEIGHTS,
        "arm": list("aaaabbbb"),
        "site": list("pqrpqrpq"),
        "rare": [1] + [0] * 7,
    }
    write(root / "in/participants.tsv", pd.DataFrame(people))
    for name, connections in MODELS.items():
        nodes = write(root / f"{name}.toml", f"connections = {connections}\nnodes = {list('xyz')}")
        options = ["--analyses", "network", "--network-model", "plain", "--nodes", nodes]
        chosen = ["--participant-label", *{"wrong": "1234567", "small": "0"}.get(name, "01234567")]
        quiet = ["--nprocs", 1, "--no-reports"]
        assert main([root / "in", root / name, "participant", *options, *chosen, *quiet]) == 0
    return root


@pytest.fixture
def app(fitted, tmp_path, capsys):
    return App(fitted / "in", shutil.copytree(fitted / "right", tmp_path / "right"), capsys)


def test_all_three_find_what_was_planted_and_reach_the_report(app, fitted, tmp_path):
    hypotheses = write(tmp_path / "hypotheses.toml", HYPOTHESES)
    asked = ["--hypotheses", hypotheses, "--compare-models", fitted / "wrong", "--name", "all"]
    asked += ["--covariates", "weight", "--predict", "weight", "--predict-permutations", 100]
    said = app.group(*asked, reports=True)

    families = app.table("*Hypotheses_families.tsv").set_index(["family", "effect"])
    assert families["probability"]["from_x", "weight"] > 0.95
    best = app.table("*Hypotheses_summary.tsv").query("probability > 0.5")
    assert best[["effect", "hypothesis"]].to_numpy().tolist() == [
        ["mean", "forward"],
        ["weight", "forward"],
    ]
    assert "finds x -> y" in " ".join(said.split())
    models = app.table("*Selection_summary.tsv").set_index("model")
    assert models.loc["right", "exceedance"] > 0.95
    assert "fit in wrong is missing or failed: sub-0_task-rest" in said
    assert app.sidecar("*Selection_summary.tsv")["People"] == 7
    assert app.table("*Prediction_summary.tsv").eval("r_squared > 0.5 and p < 0.05").item()

    page = (app.output / "group-all.html").read_text()
    assert "<b>backward" not in page
    for words in ("&lt;b&gt;backward", "Rigoux", "prediction of weight", "better than by chance"):
        assert words in page
    again = app.run("group", "--config-file", app.output / "logs/settings-group-all.json")
    assert "6 finished steps reused" in again

    assert "3 finished steps reused" in app.group("--covariates", "weight", "--name", "all")
    assert not [kind for kind in ("Hypo", "Selec", "Predic") if app.files(f"*{kind}*.tsv")]


def test_two_groups_are_predicted_and_a_convenient_choice_is_questioned(app):
    asked = ["--predict", "arm", "--predict-permutations", 20, "--predict-from"]
    assert "circular" in app.group(*asked, "x -> y", reports=True)
    assert app.table("*Prediction_summary.tsv")["accuracy"].item() == 1
    assert app.table("*Prediction_people.tsv")["observed"].tolist() == [1] * 4 + [0] * 4
    assert "circular" not in app.group(*asked, "z -> z")


def test_faulty_requests_say_what_to_do(app, fitted, tmp_path):
    misspelt = write(tmp_path / "misspelt.toml", HYPOTHESES.replace("z -> y", "z -> Y"))
    refused = {
        "it has no 'z -> Y'": ["--hypotheses", misspelt],
        "it has no 'y -> x'": ["--predict", "arm", "--predict-from", "y -> x"],
        "needs 3 people who differ": ["--predict", "rare"],
        "Add --predict": ["--predict-from", "x -> y"],
        "--where site A B": ["--predict", "site"],
        "has no results": ["--compare-models", tmp_path / "nowhere"],
        "compared with itself": ["--compare-models", app.output],
    }
    for message, options in refused.items():
        assert message in app.group(*options, status=2)
    assert not app.files("group/*")

    assert "hold the same network model" in app.group("--compare-models", fitted / "right")
    assert "diagonal loading" in app.group("--compare-models", fitted / "small", status=1)


def test_fits_to_other_data_are_not_compared(app, fitted, tmp_path):
    other = replace(app, source=shutil.copytree(app.source, tmp_path / "in"), output=tmp_path / "b")
    (path,) = other.source.rglob("sub-0*timeseries.tsv")
    write(path, pd.read_csv(path, sep="\t")[::-1])
    options = ["--nodes", fitted / "wrong.toml", "--network-model", "plain"]
    other.participant(*options, "--participant-label", 0, analyses=["network"])
    before = contents(other.output, "*")
    said = app.group("--compare-models", other.output, status=1)
    assert contents(other.output, "*") == before
    assert "sub-0_task-rest have different" in said
    assert json.loads(app.files("group/*status.json")[0].read_text())["network"]["Files"]


def test_a_file_that_fits_one_analysis_passes_over_the_other(app, fitted, tmp_path):
    options = ["--nodes", fitted / "right.toml", "--network-model", "plain", "--basis-order", 1]
    app.participant(*options, "--participant-label", 0, 1, analyses=["tvdcm"])
    hypotheses = write(tmp_path / "time.toml", '[hypotheses]\nchange = "time: x -> y"\nnone = []')
    assert "time.toml does not fit network" in app.group("--hypotheses", hypotheses)
    assert app.table("*tvdcmHypotheses_connections.tsv")["term"].tolist() == [1]


def test_where_holds_for_every_result_as_choosing_the_people_does(app, tmp_path):
    hypotheses = write(tmp_path / "hypotheses.toml", HYPOTHESES)
    patterns = ["*network_average.tsv", "*Pairs_average.tsv", "*Hypotheses_summary.tsv"]
    app.group("--hypotheses", hypotheses, "--participant-label", *"4567")
    chosen = [app.table(pattern) for pattern in patterns]
    assert "4 runs of 4 people" in app.group("--hypotheses", hypotheses, "--where", "arm", "b")
    for pattern, table in zip(patterns, chosen, strict=True):
        pd.testing.assert_frame_equal(app.table(pattern), table)


def test_peb_is_not_pulled_toward_zero_by_the_runs_own_covariances(app):
    app.group("--contrast", "arm", "b", "a")
    row = app.table("*Pairs_stats.tsv").query("measure == 'coupling'").iloc[0]
    assert row.estimate_full == pytest.approx(0.45, rel=0.3)
    assert row.peb_low < 0.45 < row.peb_high


def test_a_prediction_from_pooled_sessions_says_so(tmp_path, capsys):
    app = App(tmp_path / "in", tmp_path / "out", capsys)
    series_study(app.source)
    write(app.source / "participants.tsv", PEOPLE)
    app.participant(analyses=["network"])
    app.group("--contrast", "session", "b", "a", "--predict", "age", "--predict-permutations", 20)
    assert "from their mean, and not from the change" in app.words
