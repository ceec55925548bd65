import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from bids_dcm.errors import NotEstimableError
from bids_dcm.stats.corrections import fdr, holm
from bids_dcm.stats.linear import LinearTest
from bids_dcm.stats.people import person_level
from tests.references import DATA, numbers, shared, table

PEOPLE = np.repeat(np.arange(12), 2)
SESSION = np.tile([1.0, 0.0], 12)
ARM = (PEOPLE < 5) * 1.0


def run(values, *covariates, people=PEOPLE, contrast=True, n_tested=1):
    level = person_level(np.column_stack(covariates), people, contrast=contrast, n_tested=n_tested)
    return level.test.table(level(values))


def test_parcel_tests_match_the_reference():
    differences = table(shared("reference/stats/cluster_differences.tsv"))
    expected = numbers(shared("reference/stats/cluster_tests.json"))["parcelwise"]
    for measure, rows in differences.groupby("measure"):
        ours = LinearTest.against_zero(10).table(rows.iloc[:, 2:].to_numpy())
        columns = {"t": ours.t, "p": ours.p, "d": ours.cohens_d}
        for name, values in (columns | {"p_holm": holm(ours.p), "p_fdr": fdr(ours.p)}).items():
            assert np.asarray(values) == approx(expected[measure][name], abs=1e-8)


def test_a_contrast_within_people_is_the_paired_test(rng):
    values = rng.normal(size=(24, 3))
    values[0, 2] = np.nan
    ours = run(values, SESSION)
    difference = values[::2] - values[1::2]
    theirs = stats.ttest_1samp(difference, 0, nan_policy="omit")
    assert ours.t.to_numpy() == approx(theirs.statistic)
    assert ours.p.to_numpy() == approx(theirs.pvalue)
    assert ours.ci_low.to_numpy() == approx(theirs.confidence_interval().low)
    assert ours.cohens_d[0] == approx(difference[:, 0].mean() / difference[:, 0].std(ddof=1))
    assert list(ours.n) == [12, 12, 11]


def test_a_contrast_between_people_has_welchs_t(rng):
    values = rng.normal(size=(24, 3))
    ours = run(values, ARM)
    means = (values[::2] + values[1::2]) / 2
    assert ours.t.to_numpy() == approx(stats.ttest_ind(means[:5], means[5:], equal_var=False)[0])
    pooled_t = stats.ttest_ind(means[:5], means[5:]).statistic
    assert ours.cohens_d.to_numpy() == approx(pooled_t * np.sqrt(1 / 5 + 1 / 7))


def test_an_adjusted_covariate_between_people_is_least_squares_with_hc2(rng):
    values = rng.normal(size=(12, 1))
    x = rng.normal(size=(12, 2))
    ours = run(values, *x.T, people=np.arange(12), contrast=False)
    theirs = sm.OLS(values, sm.add_constant(x)).fit(cov_type="HC2")
    assert [ours.estimate[0], ours.se[0]] == approx([theirs.params[-1], theirs.bse[-1]])


def test_a_covariate_within_people_is_the_fixed_effects_regression(rng):
    values = rng.normal(size=(24, 1))
    x = rng.normal(size=(24, 2))
    ours = run(values, PEOPLE * 0.1, *x.T, contrast=False)
    changes = sm.OLS(values[::2] - values[1::2], x[::2] - x[1::2]).fit(cov_type="HC2")
    assert [ours.estimate[0], ours.se[0]] == approx([changes.params[-1], changes.bse[-1]])


def test_people_whose_variable_is_constant_still_tell_how_much_is_time(rng):
    values = rng.normal(size=(24, 2))
    ours = run(values, SESSION, SESSION * ARM)
    change = values[::2] - values[1::2]
    assert ours.estimate.to_numpy() == approx(change[:5].mean(axis=0) - change[5:].mean(axis=0))
    assert ours.t.to_numpy() == approx(stats.ttest_ind(change[:5], change[5:], equal_var=False)[0])


def test_three_levels_within_people_give_hotellings_test(rng):
    values = rng.normal(size=(36, 1))
    dose = np.tile(np.eye(3), (12, 1))
    ours = run(values, dose[:, 0], dose[:, 1], people=np.repeat(np.arange(12), 3), n_tested=2)
    theirs = sm.stats.test_mvmean(np.diff(values.reshape(12, 3)))
    assert [ours.f[0], ours.p[0]] == approx([theirs.statistic, theirs.pvalue])
    assert np.isnan(ours.estimate[0])


def test_one_person_who_changed_groups_leaves_the_test_between_people():
    group = ARM.copy()
    group[0] = 0
    assert not person_level(group[:, None], PEOPLE, contrast=True).test.within


@given(st.integers(0, 1000), st.floats(0.01, 100), st.floats(-100, 100))
def test_units_and_spanned_adjustments_change_nothing(seed, scale, shift):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(12, 2))
    x = rng.normal(size=12)
    sites = np.eye(3)[np.arange(12) % 3]
    plain = run(values, *sites.T[:2], x, people=np.arange(12), contrast=False)
    other = run(values * scale + shift, *sites.T, x + shift, people=np.arange(12), contrast=False)
    assert other.p.to_numpy() == approx(plain.p.to_numpy(), rel=1e-5)


def test_sign_flips_are_exact_for_few_people(rng):
    differences = rng.normal(0.5, 1, size=(8, 1))
    theirs = stats.permutation_test([differences[:, 0]], np.mean, permutation_type="samples")
    assert LinearTest.against_zero(8).max_t_p(differences, 1000, 0) == approx(theirs.pvalue)


def test_max_t_holds_its_level_when_a_small_group_varies_more(rng):
    patient = np.arange(40) < 10
    test = LinearTest(np.column_stack([np.ones(40), patient]), np.arange(40))
    studies = rng.normal(size=(40, 300 * 7)) * np.where(patient, 2, 1)[:, None]
    p, _ = test.family_p(studies, np.repeat(np.arange(300), 7), budget=200, seed=0)
    assert 0.01 < (p.reshape(300, 7).min(axis=1) < 0.05).mean() < 0.09


def test_what_cannot_be_tested_is_nan_or_refused():
    assert run(np.ones((24, 1)), SESSION).t.isna().all()
    assert np.isnan(holm([0.01, np.nan])).tolist() == [False, True]
    confounded = person_level(np.column_stack([2 * SESSION, SESSION]), PEOPLE, contrast=True)
    with pytest.raises(NotEstimableError, match="explained by the adjustment"):
        confounded.test.require_estimable()


def test_unbalanced_repeated_scans_match_clubsandwich():
    trial = table(DATA / "stats/sandwich_trial.tsv")
    expected = table(DATA / "stats/sandwich_expected.tsv").iloc[0]
    values = trial[["y"]].to_numpy()
    people = trial.person.to_numpy()
    slope = run(values, trial.motion, trial.plasma, people=people, contrast=False).iloc[0]
    columns = ["estimate", "se", "df", "p"]
    assert list(slope[columns]) == approx(list(expected[columns]))

    visits = (trial.visit == 1, trial.visit == 2)
    joint = run(values, trial.motion, *visits, people=people, n_tested=2).iloc[0]
    assert 2 * joint.f * (joint.df + 1) / joint.df == approx(expected.wald)
    assert joint.df <= expected.joint_df  # ours allows for unequal variances


@pytest.mark.parametrize("sizes", [(6, 6), (30, 10)])
def test_far_tails_hold_when_one_group_varies_twice_as_much(sizes, rng):
    patient = np.repeat([0.0, 1.0], sizes)
    values = rng.normal(size=(len(patient), 40_000)) * (1 + patient[:, None])
    test = LinearTest(np.column_stack([patient**0, patient]), np.arange(len(patient)))
    threshold = test.threshold(0.005)
    rejected = np.abs(test.statistics(test.residual(values))) > threshold
    assert 0.002 < rejected.mean() < 0.0058
