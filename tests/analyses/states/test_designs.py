from unittest.mock import Mock

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from pytest import approx
from scipy import stats

from bids_dcm.analyses.states import dwell
from bids_dcm.analyses.states.occurrence import occurrence_tests, published_tests
from bids_dcm.errors import NotEstimableError
from bids_dcm.stats.maxt import max_t_test
from bids_dcm.study.effects import Design
from tests.studies import add_series, red_series, series_study, write

CHOSEN = "k == 3 and state == 1"


def people_table(count, **columns):
    names = [f"sub-{number:02d}" for number in range(1, count + 1)]
    return pd.DataFrame({"participant_id": names, **columns})


def occurrence_by_session(app):
    values = app.table("*leida_values.tsv").query(CHOSEN)
    return values.pivot_table("occurrence", "participant_id", "session")


def test_corrections_are_those_of_every_pattern_of_signs(rng):
    runs = np.arange(16)
    design = Design(runs, runs, runs[:, None] % 2.0, runs // 2, True)
    labels = {k: [rng.integers(1, k + 1, 100) for _ in runs] for k in (3, 4)}
    shares = np.array(
        [[np.mean(labels[k][run] == s + 1) for k in labels for s in range(k)] for run in runs]
    )
    signs = 1 - 2 * (np.arange(256)[:, None] >> np.arange(8) & 1)
    changes = signs[:, :, None] * (shares[1::2] - shares[::2])
    t = np.abs(stats.ttest_1samp(changes, 0, axis=1).statistic)

    def corrected(family):
        return (t[:, family].max(axis=1, keepdims=True) >= t[0, family] - 1e-9).mean(axis=0)

    ours = occurrence_tests(design, labels, permutations=1000, seed=0)
    assert ours.p_fwe_all_k.to_numpy() == approx(corrected(slice(None)))
    assert ours.p_fwe.loc[4].to_numpy() == approx(corrected(slice(3, None)))
    olsen = max_t_test(shares[:, 3:], design.covariates, design.people, permutations=99, seed=1)
    published = published_tests(design, labels[4], 4, permutations=99, seed=1)
    assert published.p_fwe_published.tolist() == olsen.p_fwe.tolist()


def test_a_trial_is_asked_by_arm_among_doses_and_in_a_subset(app):
    series_study(app.source, people=12)
    people = people_table(12, arm=["drug"] * 5 + ["placebo"] * 7, dose=["lo", "mid", "hi"] * 4)
    write(app.source / "participants.tsv", people)
    app.participant()

    app.group("--contrast", "session", "a", "b", "--by", "arm")
    cells = occurrence_by_session(app)
    change = (cells.a - cells.b).to_numpy()
    drug = change[:5]
    placebo = change[5:]
    tests = app.table("*Occurrence_stats.tsv").query(CHOSEN)
    expected = [drug.mean() - placebo.mean(), drug.mean(), placebo.mean()]
    assert tests.estimate.iloc[:3].tolist() == approx(expected)
    assert tests.t.iloc[0] == approx(stats.ttest_ind(drug, placebo, equal_var=False).statistic)
    hazards = app.table("*Dwell_stats.tsv").query(CHOSEN)
    interaction, first, second = np.log(hazards.hazard_ratio.iloc[:3])
    assert interaction == approx(first - second, abs=0.1)
    assert ((hazards.ci_low > 1) | (hazards.ci_high < 1)).equals(hazards.p < 0.05)

    app.group("--omnibus", "dose")
    for name in ("Occurrence", "Dwell", "Dynamics"):
        tests = app.table(f"*{name}_stats.tsv")
        assert tests.f.notna().all() and tests.p.between(0, 1).all()

    app.group("--contrast", "session", "a", "b", "--where", "arm", "placebo")
    subset = app.table("*Occurrence_stats.tsv").query(CHOSEN)
    assert subset.estimate.item() == approx(placebo.mean())


def test_a_column_for_every_site_gives_the_estimate_of_least_squares(app, rng):
    series_study(app.source, people=12, sessions=("a",))
    sites = {f"site{number}": 1 * (np.arange(12) % 3 == number) for number in range(3)}
    people = people_table(12, age=rng.integers(20, 60, 12), **sites)
    write(app.source / "participants.tsv", people)
    app.participant()
    app.group("--covariates", "age", "--adjust-for", *sites)
    people["y"] = occurrence_by_session(app).a.to_numpy()
    expected = smf.ols("y ~ age + site1 + site2", people).fit().params.age
    test = app.table("*Occurrence_stats.tsv").query(CHOSEN).iloc[0]
    assert [test.estimate, test.estimate_published] == approx([expected, expected], rel=1e-4)
    assert app.table("*Dwell_stats.tsv").p.notna().all()


def test_what_could_not_be_tested_is_no_null_result(app, monkeypatch):
    series_study(app.source, people=4)
    app.participant()
    monkeypatch.setattr(dwell, "summarise", Mock(side_effect=NotEstimableError("No fit.")))
    app.group()
    assert "no permutation test can reach p < 0.05" in app.words
    assert "Not tested: LEiDA dwell time" in app.words
    assert app.findings("dwell time").p_fwe.isna().tolist() == [True]


def test_unequal_repetition_times_are_warned_of_where_they_matter(app):
    for person in range(1, 7):
        series = red_series(person, volumes=600, memory=0.8)
        for session, step in (("fast", 1), ("slow", 3)):
            scan = f"sub-0{person}_ses-{session}_task-rest"
            add_series(app.source, scan, series[::step], sidecar={"RepetitionTime": 0.72 * step})
    app.participant()
    app.group()
    assert "confounded by the unequal repetition times" in app.words
    assert "unequal repetition times" in app.findings("transition").caveats.iloc[0]
    (warning,) = app.sidecar("*Dynamics_stats.tsv")["Warnings"].values()
    assert "--adjust-for repetition_time" in warning
    assert "Warnings" not in app.sidecar("*Occurrence_stats.tsv")
