from dataclasses import replace

import numpy as np

from simulations.microcircuit import one_source
from tests.analyses.microcircuit.test_shared import TIMES, add_averages
from tests.studies import write

STATIC = 'inputs = ["S1"]\nsources = { S1 = "lfp" }\n'
VARYING = STATIC + 'varying = ["S1 -> S1"]\n[bins.regressors]\ndecay = [3, 2, 1, 0]\n'


def test_a_planted_regressor_wins_as_a_hypothesis_and_as_a_model(app, tmp_path, rng):
    for person in "1234":
        add_averages(app, person, "a", one_source(-0.3 * np.array([3, 2, 1, 0]), TIMES, rng))
    models = {"out": VARYING, "static": STATIC, "noisy": STATIC + "log_precision = [2, 1]"}
    for name, model in models.items():
        own = replace(app, output=tmp_path / name)
        own.participant("--model", write(tmp_path / "m.toml", model), analyses=["microcircuit"])

    hypotheses = write(tmp_path / "h.toml", '[hypotheses]\ndecay = "decay: S1 -> S1"\nnone = []')
    app.group("--hypotheses", hypotheses, "--compare-models", tmp_path / "static")
    assert app.table("*Hypotheses_summary.tsv")["probability"][0] > 0.95
    assert app.table("*Selection_summary.tsv")["best_in"].tolist() == [4, 0]
    assert "different noise priors" in app.group("--compare-models", tmp_path / "noisy", status=1)
