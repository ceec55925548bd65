"""Both levels on real studies, as a user would run them."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bids_dcm.states.sequences import unit_rows
from tests.references import shared, table


def test_lsd(app, real_atlases):
    app.source = shared("data/lsd")
    app.participant("--nprocs", 2, analyses=())
    for model in ("pdcm", "spdcm"):
        paths = app.files(f"*desc-{model}_params.tsv")
        assert [json.loads(p.with_suffix(".json").read_text())["FitBand"] for p in paths] == [
            [0.01, 0.08]
        ] * 20
        assert pd.concat(map(table, paths)).nmse.median() <= 0.31
    app.run("group", "--nprocs", 2, "--contrast", "session", "LSD", "PLCB", "--watson-folds", 0)
    objectives = app.table("*centroids.tsv").groupby("k").objective.first()
    best = table(shared("reference/leida/objectives.tsv")).set_index("k").best_objective
    assert (objectives > best - 1e-3).all() and objectives[7] >= 0.362
    state = app.table("*leida_names.tsv").query("k == 7 and fully_connected")
    rise = app.table("*Occurrence_stats.tsv").merge(state).iloc[0]
    assert 0.08 < rise.estimate < 0.14
    assert rise.p_fwe_published < 0.03
    shares = app.table("*leida_values.tsv").query("k == 7")
    shares = shares.pivot(index="participant_id", columns=["session", "state"], values="occurrence")
    changes = (shares["LSD"] - shares["PLCB"]).to_numpy()
    signs = np.array(list(product([1, -1], repeat=len(changes))))
    largest = np.abs(stats.ttest_1samp(signs[..., None] * changes, 0, axis=1).statistic).max(axis=1)
    assert rise.p_fwe == pytest.approx(np.mean(largest >= rise.t - 1e-6))


def test_psilocybin(app, real_atlases):
    app.source = shared("data/psilocybin_aal90")
    published = app.source / "sourcedata/published_centroids_k7.tsv"
    app.participant(analyses=["pdcm", "leida"])
    questions = [
        "--contrast",
        "session",
        "psipost",
        "psipre",
        "--covariates",
        "intensity",
        "--k-range",
        7,
        7,
    ]
    app.run("group", *questions)
    cosines = app.table("*centroids.tsv").iloc[:, 3:].to_numpy() @ unit_rows(
        table(published).to_numpy()[6]
    )
    state = np.abs(cosines).argmax() + 1
    assert abs(cosines[state - 1]) >= 0.85
    assert (
        app.table("*Occurrence_stats.tsv").query(f"state == {state}").estimate < 0
    ).tolist() == [True, True]
    assert "Cont" in app.table("*leida_names.tsv").name[state - 1]
    app.run("group", *questions, "--states", published, "--clustering", "kmeans")
    assert app.table("*Occurrence_stats.tsv").query("state == 7").estimate.iloc[0] < -0.05


def test_hcp_is_unfiltered(app):
    app.source = shared("data/hcp_aal2")
    assert "unfiltered (2)" in app.participant(
        "--participant-label", *[p.name for p in sorted(app.source.glob("sub-*"))[:2]], analyses=()
    )
