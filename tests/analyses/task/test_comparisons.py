from dataclasses import replace

import pytest

from tests.analyses.task.test_levels import EVENTS, MODEL, responses
from tests.studies import add_series, write


def test_hypotheses_models_and_prediction_of_a_task(app, tmp_path, rng):
    """y follows x in everyone, and more strongly in those with a higher score."""
    scores = [1, 2, 3, 4, 5, 6]
    for score in scores:
        series = responses() * [1, score / 3] + 0.1 * rng.normal(size=(100, 2))
        add_series(app.source, f"sub-{score}_task-look", series)
    rows = "".join(f"sub-{score}\t{score}\n" for score in scores)
    write(app.source / "participants.tsv", f"participant_id\tscore\n{rows}")
    events = write(tmp_path / "events.tsv", EVENTS)

    def fit(folder, model, *options):
        nodes = write(tmp_path / "model.toml", model)
        own = replace(app, output=tmp_path / folder)
        own.participant("--nodes", nodes, "--events", events, *options, analyses=["taskdcm"])
        return own.output

    fit("out", MODEL)
    backward = fit("backward", MODEL.replace("x -> y", "y -> x"), "--participant-label", 1, 2, 3)
    hypotheses = write(
        tmp_path / "h.toml",
        '[hypotheses]\nsteady = ["Any -> x", "x -> y"]\nonly_b = ["Any -> x", "b: x -> y"]',
    )
    asked = ["--predict", "score", "--predict-permutations", 20]
    app.group(*asked, "--hypotheses", hypotheses, "--compare-models", backward)
    assert app.table("*Hypotheses_summary.tsv")["probability"][0] == pytest.approx(1, abs=0.05)
    assert app.table("*Selection_summary.tsv")["best_in"].tolist() == [3, 0]
    assert app.table("*Prediction_summary.tsv")["r"].item() > 0.8

    as_spm = fit("spm", MODEL, "--task-model", "spm", "--participant-label", 1)
    assert "different priors on the noise" in app.group("--compare-models", as_spm, status=1)
