import numpy as np
import pandas as pd
from pytest import approx
from scipy import stats

from tests.studies import (
    BOTH,
    PEOPLE,
    add_series,
    red_series,
    series_study,
    transit,
    write,
)


def test_groups_covariates_and_adjustment(study):
    said = study.group("--contrast", "Sex", "m", "f", "--covariates", "age", "site")
    assert "site could not be tested. site does not vary" in said
    tests, logs = transit(study)
    means = logs.mean(axis=1).to_numpy()
    assert tests.t["Sex m - f"] == approx(stats.ttest_ind(means[3:], means[:3]).statistic)
    assert tests.estimate["age"] == approx(stats.linregress(PEOPLE.age, means).slope)
    study.group("--covariates", "age", "--adjust-for", "sex", "site")
    design = np.column_stack([PEOPLE.age, np.ones(6), PEOPLE.sex == "M"])
    assert transit(study)[0].estimate["age"] == approx(np.linalg.lstsq(design, means)[0][0])


def test_runs_of_a_session_are_pooled_unless_their_values_differ(app, tmp_path):
    scans = [(f"0{p}", s, r) for p in range(1, 5) for s in "ab" for r in (1, 2)]
    for seed, (person, session, run) in enumerate(scans):
        add_series(app.source, f"sub-{person}_ses-{session}_task-rest_run-0{run}", red_series(seed))
    plasma = pd.DataFrame(scans, columns=["subject", "session", "run"]).assign(
        plasma=np.arange(16.0) ** 0.5
    )
    app.participant(analyses=BOTH)
    said = app.group(
        "--contrast",
        "session",
        "a",
        "b",
        "--covariates",
        "plasma",
        "--covariates-file",
        write(tmp_path / "blood.tsv", plasma[1:]),
    )
    assert "plasma is missing for 1 run, left out: sub-01_ses-a_task-rest_run-01" in said
    counts = app.table("*Occurrence_stats.tsv").groupby("effect").n_observations.first()
    assert counts.to_dict() == {"plasma": 15, "session a - b": 8}
    tests, logs = transit(app)
    assert tests.p["session a - b"] == approx(stats.ttest_rel(logs.a, logs.b).pvalue, rel=1e-6)


def test_tasks_are_apart_unless_contrasted(app):
    series_study(app.source, people=3, sessions=["a"], tasks=["rest", "music"])
    app.participant(analyses=["pdcm"])
    assert "no runs are compared" in app.group()
    assert [p.name.split("_desc")[0] for p in app.files("*_values.tsv")] == [
        "task-music_atlas-Toy",
        "task-rest_atlas-Toy",
    ]
    app.group("--contrast", "task", "music", "rest")
    assert set(app.table("atlas-Toy_desc-pdcm_stats.tsv").effect) == {"task music - rest"}
