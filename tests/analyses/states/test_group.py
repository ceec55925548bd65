import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from bids_dcm import fit_frailty_cox, fit_mixed_model
from tests.references import table
from tests.studies import (
    one,
    red_series,
    rewritten,
    series_study,
    write,
)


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
    occurrence = study.table("*Occurrence_stats.tsv").query(chosen).iloc[0]
    assert stats.chi2.sf(occurrence.lr, 1) == approx(mixed.p_values.x)
    cells = values.pivot_table("occurrence", "participant_id", "session")
    paired = stats.ttest_rel(cells.a, cells.b)
    assert [occurrence.p, occurrence.ci_low, occurrence.ci_high] == approx(
        [paired.pvalue, *paired.confidence_interval()]
    )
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


@pytest.mark.parametrize("method", ["diametrical", "kmeans"])
def test_stored_states_are_matched_to_new_runs_by_name(study, tmp_path, method):
    study.group("--clustering", method)
    centroids = one(study.output, "*centroids.tsv")
    pattern = "sub-01_ses-a*states.tsv"
    expected = study.table(pattern)
    occurrence = study.table("*Occurrence_stats.tsv")
    for path in study.source.rglob("*timeseries.tsv"):
        write(path, table(path).iloc[:, ::-1].rename(columns=str.upper))
    study.output = tmp_path / "later"
    study.participant("--states", centroids)
    pd.testing.assert_frame_equal(study.table(pattern), expected)
    study.group("--states", centroids)
    pd.testing.assert_frame_equal(study.table("*Occurrence_stats.tsv"), occurrence)
    foreign = write(tmp_path / "foreign.tsv", red_series(0, 3, list("abc")))
    assert "3 of its 3 regions are not in the data" in study.group("--states", foreign, status=2)


def test_a_new_question_keeps_the_clustering(app):
    series_study(app.source, people=4)
    app.participant()
    app.group()
    assert not rewritten(app, app.group)
    changed = {d for _, d in rewritten(app, lambda: app.group("--contrast", "session", "b", "a"))}
    assert "desc-leidaOccurrence" in changed and "desc-leida" not in changed


def test_dwell_time_and_transitions_report_the_median_over_starts_at_the_template_k(study):
    study.group()
    starts = study.table("*Starts_loadings.tsv")
    assert set(starts.start) == set(range(1, 11)) and set(starts.k) == {3}
    for family, name in (("dwell", "Dwell"), ("transition", "Dynamics")):
        tests = study.table(f"*leida{name}_stats.tsv").dropna(subset="p_holm_median")
        assert set(tests.k) == {3}
        assert tests.p_holm.between(tests.p_holm_low, tests.p_holm_high).all()
        assert study.findings(family).p_fwe.min() == tests.p_holm_median.min()


def test_three_people_get_no_p_for_dwell_time(study):
    study.group("--participant-label", "01", "02", "03")
    tests = study.table("*Dwell_stats.tsv")
    assert tests.hazard_ratio.notna().any() and tests.p.isna().all()
    assert study.findings("dwell").p_fwe.isna().all()
