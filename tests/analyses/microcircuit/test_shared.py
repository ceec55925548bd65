from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bids_dcm.analyses.microcircuit.group import read_shared
from bids_dcm.errors import NotEstimableError
from simulations.microcircuit import one_source
from tests.studies import write

MODEL = """
inputs = ["S1"]
varying = ["S1 -> S1"]
[sources]
S1 = "lfp"
[bins.regressors]
phasic = [0, 2, 1, 0]
"decay <b>" = [3, 2, 1, 0]
"""
TIMES = 0.005 * np.arange(1, 41)
CONTRAST = ("--contrast", "session", "a", "b")


def add_averages(app, person, session, responses):
    info = mne.create_info(["lfp"], 200.0, "seeg")
    averages = [
        mne.EvokedArray(values.T, info, tmin=TIMES[0], comment=f"tone {number}")
        for number, values in enumerate(responses)
    ]
    name = f"sub-{person}/ses-{session}/ieeg/sub-{person}_ses-{session}_task-tap_ave.fif"
    mne.write_evokeds(write(app.source / name, ""), averages, overwrite=True, verbose=False)


def test_regressors_gains_and_a_poor_fit_reach_the_group(app, tmp_path, rng):
    decay = np.array([3, 2, 1, 0])
    for person in "123":
        add_averages(app, person, "a", one_source(-0.2 * decay, TIMES + 0.01, rng))
        add_averages(app, person, "b", one_source(0.0 * decay, TIMES, rng))
    add_averages(app, "3", "noise", rng.normal(size=(4, len(TIMES), 1)))
    model = write(tmp_path / "model.toml", MODEL)
    said = app.participant("--model", model, analyses=["microcircuit"])
    assert "gives no verdict" in said and "Check the model's onset" in said
    assert app.table("sub-3_ses-noise*evidence.tsv").log_bayes_factor.isna().all()
    evidence = app.table("sub-1_ses-a*evidence.tsv").set_index("regressors").log_bayes_factor
    assert evidence["phasic + decay <b>"] > 3

    app.run("participant", "--reports-only", "--participant-label", "3", reports=True)
    page = (app.output / "sub-3.html").read_text()
    assert page.count("No verdict") == 1 and page.count("best varying model") == 2
    assert "Not drawn" not in page

    said = app.group(*CONTRAST, reports=True)
    assert "fits (1 of 7) can hide or mimic a change" in app.words
    assert "in 1 of 7 runs: sub-3_ses-noise" in said
    tests = app.table("*microcircuit_stats.tsv").set_index("regressor")
    assert tests.estimate_full[["phasic", "decay <b>"]].tolist() == approx([0, -0.2], abs=0.06)
    gains = app.table("*Shared_stats.tsv").set_index("quantity")
    assert len(gains) == 4 and gains.p_fwe.notna().all()
    page = (app.output / "group.html").read_text()
    assert "decay <b>" not in page and "Not drawn" not in page
    assert "in 3 of 6 runs" in page
    assert "effect of decay &lt;b&gt; on self-inhibition of S1" in page

    app.group(*CONTRAST, "--shared-parameters", "all")
    tests = app.table("*Shared_stats.tsv").set_index("quantity")
    assert set(tests.family) == {"gains", "timing", "firing", "input", "observation"}
    assert tests.t.abs().idxmax() == "input onset"
    assert tests.estimate_full["input onset"] == approx(-0.01 / 0.128, abs=0.02)


def test_runs_are_matched_by_name_whatever_the_order_of_their_sources():
    def store(places, means, variances):
        names = {"family": "gains", "quantity": "gain", "place": places, "prior_sd": 1.0}
        covariance = pd.DataFrame(np.diag(variances), columns=["c1", "c2"])
        table = pd.DataFrame(names | {"mean": means}).join(covariance)
        return SimpleNamespace(read=lambda _: table)

    stores = [store(["x", "y"], [1.0, 2.0], [0.1, 0.2]), store(["y", "x"], [2.0, 1.0], [0.2, 0.1])]
    (block,) = read_shared(stores, ["gains"]).blocks
    assert block.runs.mean.tolist() == [[1, 2], [1, 2]]
    assert (block.runs.covariance == np.diag([0.1, 0.2])).all()
    with pytest.raises(NotEstimableError, match=r"no extrinsic parameters.*it has gains"):
        read_shared(stores, ["extrinsic"])
