import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats

from bids_dcm.errors import NotEstimableError
from bids_dcm.stats.corrections import fdr, holm
from bids_dcm.stats.linear import LinearTest, person_level
from tests.references import numbers, shared, table

PEOPLE = np.repeat(np.arange(12), 2)
SESSION = np.tile([1.0, 0.0], 12)


def run(values, *covariates, people=PEOPLE, contrast=True):
    level = person_level(np.column_stack(covariates), people, contrast=contrast)
    return level.test.table(level(values))


def test_parcel_tests_match_the_reference():
    differences = table(shared("reference/stats/cluster_differences.tsv"))
    expected = numbers(shared("reference/stats/cluster_tests.json"))["parcelwise"]
    for measure, rows in differences.groupby("measure"):
        ours = LinearTest(np.ones(10), np.ones((10, 0)), True).table(rows.iloc[:, 2:].to_numpy())
        columns = {"t": ours.t, "p": ours.p, "d": ours.cohens_d}
        for name, values in (columns | {"p_holm": holm(ours.p), "p_fdr": fdr(ours.p)}).items():
            assert np.asarray(values) == approx(expected[measure][name], abs=1e-8)


def test_a_contrast_within_people_is_the_paired_test(rng):
    values = rng.normal(size=(24, 3))
    values[0, 2] = np.nan
    ours, difference = run(values, SESSION), values[::2] - values[1::2]
    assert ours.t.to_numpy() == approx(stats.ttest_1samp(difference, 0, nan_policy="omit")[0])
    assert ours.cohens_d[0] == approx(difference[:, 0].mean() / difference[:, 0].std(ddof=1))
    assert list(ours.n) == [12, 12, 11]


def test_a_contrast_between_people_is_students_test(rng):
    values = rng.normal(size=(24, 3))
    ours, means = run(values, (PEOPLE < 5) * 1.0), (values[::2] + values[1::2]) / 2
    t, p = stats.ttest_ind(means[:5], means[5:])
    assert ours.p.to_numpy() == approx(p)
    assert ours.cohens_d.to_numpy() == approx(t * np.sqrt(1 / 5 + 1 / 7))


def test_an_adjusted_covariate_between_people_is_least_squares(rng):
    values, x = rng.normal(size=(12, 1)), rng.normal(size=(12, 2))
    ours = run(values, *x.T, people=np.arange(12), contrast=False)
    theirs = sm.OLS(values, sm.add_constant(x)).fit()
    assert [ours.estimate[0], ours.p[0]] == approx([theirs.params[-1], theirs.pvalues[-1]])


def test_a_covariate_within_people_is_the_fixed_effects_regression(rng):
    values, x = rng.normal(size=(24, 1)), rng.normal(size=(24, 2))
    ours = run(values, PEOPLE * 0.1, *x.T, contrast=False)
    theirs = sm.OLS(values, np.column_stack([np.eye(12)[PEOPLE], x])).fit()
    assert [ours.estimate[0], ours.p[0]] == approx([theirs.params[-1], theirs.pvalues[-1]])


def test_what_cannot_be_tested_is_nan_or_refused():
    assert run(np.ones((24, 1)), SESSION).t.isna().all()
    assert np.isnan(holm([0.01, np.nan])).tolist() == [False, True]
    confounded = person_level(np.column_stack([2 * SESSION, SESSION]), PEOPLE, contrast=True)
    with pytest.raises(NotEstimableError, match="explained by the adjustment"):
        _ = confounded.test.degrees_of_freedom
