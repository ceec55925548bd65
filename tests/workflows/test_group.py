import shutil

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from bids_dcm import fit_frailty_cox, fit_mixed_model
from tests.references import table
from tests.studies import REGIONS, add_series, func, one, red_series, series_study, write

BOTH = ("pdcm", "leida")
PEOPLE = pd.DataFrame(
    {
        "participant_id": [f"sub-0{n}" for n in range(1, 7)],
        "age": [20, 31, 25, 44, 38, 52],
        "sex": list("FFFMMM"),
        "site": "x",
    }
)


@pytest.fixture
def study(app):
    series_study(app.source)
    write(app.source / "participants.tsv", PEOPLE)
    app.participant(analyses=BOTH)
    return app


def transit(app, region="LH_Vis_1"):
    """Our test of one parameter by effect, and its log by person and session."""
    tests = app.table("*pdcm_stats.tsv").query(
        f"parameter == 'transit_time' and region == '{region}'"
    )
    values = app.table("*pdcm_values.tsv").query(f"region == '{region}'")
    logs = values.assign(log=np.log(values.transit_time)).pivot_table(
        "log", "participant_id", "session"
    )
    return tests.set_index("effect"), logs


def test_two_sessions_are_compared_unasked_and_the_planted_effect_is_found(study):
    assert "the two sessions are compared: a - b" in study.group()
    tests, logs = transit(study)
    assert tests.p["session a - b"] == approx(stats.ttest_rel(logs.a, logs.b).pvalue, rel=1e-6)
    assert tests.estimate["session a - b"] == approx((logs.a - logs.b).mean())
    best = study.table("*pdcm_clusters.tsv").query("scope == 'parameter'").iloc[0]
    assert best.p_fwe < 0.05 and set(best.regions.split(",")) <= set(REGIONS[:4])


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


@pytest.mark.parametrize("ends", ["censor", "drop"])
def test_state_tests_are_those_of_the_long_tables(study, ends):
    study.group("--dwell-ends", ends)
    chosen = "k == 3 and state == 2"
    values, episodes = (
        study.table(f"*leida_{name}.tsv")
        .query(chosen)
        .eval("x = 1 * (session == 'a')", engine="python")
        for name in ("values", "episodes")
    )
    mixed = fit_mixed_model(values, outcome="occurrence", covariates=["x"], group="participant_id")
    assert study.table("*Occurrence_stats.tsv").query(chosen).p.item() == approx(mixed.p_values.x)
    episodes = episodes if ends == "censor" else episodes[episodes.complete]
    cox = fit_frailty_cox(
        episodes, duration="duration", event="complete", covariates=["x"], group="participant_id"
    )
    dwell = study.table("*Dwell_stats.tsv").query(chosen).iloc[0]
    assert [dwell.hazard_ratio, dwell.p, dwell.p_wald] == approx(
        [np.exp(cox.coefficients.x), cox.p_jackknife.x, cox.p_wald.x]
    )
    states = study.table("sub-01_ses-a*leida_states.tsv").k3
    assert values.occurrence.iloc[0] == approx((states == 2).mean())


def test_missing_sessions_and_regions_leave_the_rest_analysed(app):
    series_study(app.source)
    shutil.rmtree(app.source / "sub-06/ses-b")
    add_series(app.source, "sub-02_ses-a_task-rest", red_series(5).drop(columns="LH_Vis_1"))
    app.participant(analyses=BOTH)
    said = app.group()
    assert "does not vary within sub-06" in said and "States leave out LH_Vis_1" in said
    assert [transit(app, region)[0].n.item() for region in REGIONS[:2]] == [4, 5]
    assert list(app.table("*centroids.tsv").columns[3:]) == REGIONS[1:]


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
    assert "nothing is tested" in app.group()
    assert [p.name.split("_desc")[0] for p in app.files("*_values.tsv")] == [
        "task-music_atlas-Toy",
        "task-rest_atlas-Toy",
    ]
    app.group("--contrast", "task", "music", "rest")
    assert set(app.table("atlas-Toy_desc-pdcm_stats.tsv").effect) == {"task music - rest"}


def test_one_participant_gets_states_and_no_tests(app):
    series_study(app.source, people=1)
    app.participant(analyses=())
    assert "It needs 3 people, and has 1" in app.group(reports=True)
    assert app.files("*centroids.tsv") and not app.files("*pdcm_stats.tsv")


def test_motion_that_goes_with_a_contrast_is_flagged(app, rng):
    series_study(app.source)
    for person, (session, size) in ((p, s) for p in range(1, 7) for s in (("a", 0.3), ("b", 0.1))):
        scan = f"sub-0{person}_ses-{session}_task-rest"
        write(
            func(app.source, scan) / f"{scan}_motion.tsv",
            pd.DataFrame({"framewise_displacement": size * rng.random(120)}),
        )
    app.participant()
    assert "Mean framewise displacement differs with session a - b" in app.group()
    beside = app.table("*Occurrence_stats.tsv").motion_estimate
    assert beside.tolist() == app.table("*leidaMotion_stats.tsv").estimate.tolist()
    assert "The tests adjust for it" in app.group("--adjust-for", "mean_fd")


def test_runs_made_differently_are_not_pooled(study):
    study.participant("--participant-label", "02", "--fit-band", 0.02, 0.2, analyses=["pdcm"])
    said = study.group(status=2)
    assert "--fit-band was the default for sub-01" in said and "[0.02, 0.2] for sub-02" in said
    assert "Included: 12 runs" in study.group("--analyses", "leida")


def test_different_fit_bands_are_flagged(study):
    write(one(study.source, "sub-01_ses-a*.json"), {"RepetitionTime": 3})
    study.participant(analyses=["pdcm"])
    assert "--fit-band 0.01 0.166667" in study.group("--analyses", "pdcm")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--contrast", "session", "a", "c"], "no run has session 'c'. The runs have: a, b"),
        (["--contrast", "session", "a", "ses-a"], "the levels are the same"),
        (["--covariates", "weight"], "no variable 'weight'"),
        (["--covariates", "participant_id"], "it holds text"),
        (["--analyses", "spdcm"], "No run has results of spdcm"),
        (["--atlases", "AAL90"], "has results for Toy"),
        (["--templates", "3:4"], "STATE from 1 to K"),
        (["--cluster-neighbours", "touching"], "needs the atlas's image"),
    ],
)
def test_bad_questions_stop_before_any_work(study, options, message):
    assert message in study.group(*options, status=2)
    assert not (study.output / "group").exists()


def test_the_group_level_needs_the_participant_level(app):
    series_study(app.source, people=1)
    assert "Run the participant level first" in app.group(status=2)


@pytest.mark.parametrize("method", ["diametrical", "kmeans"])
def test_stored_states_are_matched_to_new_runs_by_name(study, tmp_path, method):
    study.group("--clustering", method)
    centroids, pattern = one(study.output, "*centroids.tsv"), "sub-01_ses-a*states.tsv"
    expected, occurrence = study.table(pattern), study.table("*Occurrence_stats.tsv")
    for path in study.source.rglob("*timeseries.tsv"):
        write(path, table(path).iloc[:, ::-1].rename(columns=str.upper))
    study.output = tmp_path / "later"
    study.participant("--states", centroids)
    pd.testing.assert_frame_equal(study.table(pattern), expected)
    study.group("--states", centroids)
    pd.testing.assert_frame_equal(study.table("*Occurrence_stats.tsv"), occurrence)
    foreign = write(tmp_path / "foreign.tsv", red_series(0, 3, list("abc")))
    assert "3 of its 3 regions are not in the data" in study.group("--states", foreign, status=2)


def test_tests_of_an_earlier_design_are_not_reported_as_adjusted(study):
    assert "P-DCM" in study.group("--covariates", "age")
    said = study.group("--covariates", "age", "--adjust-for", "sex", "--analyses", "leida")
    assert "adjusted for sex" in said and "P-DCM" not in said
