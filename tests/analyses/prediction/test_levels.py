"""``--predict`` and ``--predict-from-change`` from the command line."""

import numpy as np
import pandas as pd
from pytest import approx
from sklearn.metrics import roc_auc_score

from tests.references import shared
from tests.studies import REGIONS, App, add_series, red_series, series_study, write

QUICK = ["--predict-permutations", 100]


def test_a_response_is_predicted_from_the_change_and_not_from_the_mean(app, rng):
    response = np.linspace(-1, 1, 14)
    for person, own in enumerate(response):
        for session, sign in (("post", 1), ("pre", -1)):
            series = red_series([person, sign + 1])
            series[REGIONS[:4]] *= np.exp(sign * own)
            add_series(app.source, f"sub-{person}_ses-{session}", series)
    people = {"participant_id": [f"sub-{n}" for n in range(14)], "response": response}
    write(app.source / "participants.tsv", pd.DataFrame(people))
    app.participant(analyses=["summaries", "network"])

    app.group("--predict", "response", *QUICK)
    assert app.table("*summariesPrediction_summary.tsv")["r_squared"].item() < 0.4
    assert "not from the change" in app.words
    change = ["--predict-from-change", "session", "post", "pre"]
    app.group("--predict", "response", *change, *QUICK, reports=True)
    row = app.table("*summariesPrediction_summary.tsv").iloc[0]
    assert row["r_squared"] > 0.7 and row["p"] == 0.01
    assert "survives Holm's correction over the 2 analyses" in app.words
    app.group()
    assert not app.files("*Prediction*.tsv")


def test_two_conditions_get_scikit_learns_auc(app):
    series_study(app.source, people=8)
    app.participant(analyses=["summaries", "pdcm", "leida"])
    app.group("--predict", "session", *QUICK)
    for name in ("summaries", "pdcm", "leida"):
        people = app.table(f"*{name}Prediction_people.tsv")
        expected = roc_auc_score(people["observed"], people["predicted"])
        assert app.table(f"*{name}Prediction_summary.tsv")["auc"].item() == approx(expected)
    assert app.table("*summariesPrediction_summary.tsv")["accuracy"].item() > 0.9


def test_too_few_people_are_refused(app):
    series_study(app.source, people=4)
    app.participant(analyses=["summaries"])
    app.group("--predict", "session", status=2)
    assert "there are 4" in app.words


def test_lsd_is_told_from_placebo_by_coupling(tmp_path, capsys):
    app = App(shared("data/lsd"), tmp_path, capsys)
    app.participant(analyses=["coupling"])
    app.group("--predict", "session", *QUICK)
    assert app.table("*couplingPrediction_summary.tsv")["accuracy"].item() >= 17 / 20
