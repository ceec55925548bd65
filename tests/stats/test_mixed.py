import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from bids_dcm import fit_mixed_model
from bids_dcm.errors import InputError, NotEstimableError
from tests.references import DATA, numbers, shared, table

CASES = numbers(DATA / "stats/lme_cases.json")


def case(name):
    return table(DATA / "stats/lme_cases.tsv").query("case == @name")


def assert_matches_nlme(fit, name, expected):
    assert fit.coefficients[name] == approx(expected["slope"], abs=1e-5)
    assert fit.coefficients["intercept"] == approx(expected["intercept"], abs=1e-5)
    assert fit.standard_errors[name] == approx(expected["se_ml"], abs=1e-5)
    assert fit.likelihood_ratios[name] == approx(expected["lr"], abs=1e-5)
    assert fit.p_values[name] == approx(expected["p_lr"], abs=1e-5)
    assert fit.ci_low[name] == approx(expected["ci_low"], abs=1e-5)
    assert fit.ci_high[name] == approx(expected["ci_high"], abs=1e-5)
    assert fit.log_likelihood == approx(expected["loglik"], abs=1e-5)
    assert fit.group_variance == approx(expected["var_subject"], rel=1e-3, abs=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_matches_nlme(name):
    covariates = ["x", "z"] if name == "two_covariates" else ["x"]
    fit = fit_mixed_model(case(name), outcome="y", covariates=covariates, group="subject")
    assert_matches_nlme(fit, "x", CASES[name])


def test_matches_nlme_on_lsd_occurrence():
    occurrence = table(shared("reference/leida/k7_occurrence.tsv"))
    for state, expected in numbers(shared("reference/stats/lsd_lme.json"))["lsd"]["fits"].items():
        fit = fit_mixed_model(occurrence, outcome=state, covariates=["lsd"], group="subject")
        assert_matches_nlme(fit, "lsd", expected)


def test_matches_statsmodels():
    data = case("unbalanced")
    theirs = sm.MixedLM.from_formula("y ~ x + z", data, groups="subject").fit(reml=False)
    ours = fit_mixed_model(data, outcome="y", covariates=["x", "z"], group="subject")
    assert ours.coefficients.to_numpy() == approx(theirs.fe_params.to_numpy(), abs=1e-4)
    assert ours.log_likelihood == approx(theirs.llf, abs=1e-5)


def test_one_row_a_person_is_least_squares(rng):
    data = pd.DataFrame({"x": rng.normal(size=15), "y": rng.normal(size=15), "who": range(15)})
    fit = fit_mixed_model(data, outcome="y", covariates=["x"], group="who")
    assert fit.coefficients.to_numpy() == approx(np.polyfit(data.x, data.y, 1)[::-1])
    assert fit.group_variance == 0
    assert np.isfinite(fit.ci_low).all()


@given(scale=st.floats(1e-6, 1e6), shift=st.floats(-1e3, 1e3), seed=st.integers(0, 99))
def test_units_and_row_order_change_no_test(scale, shift, seed):
    data = case("unbalanced").sample(frac=1, random_state=seed)
    data = data.assign(x=(data.x + shift) * scale, y=(data.y - shift) / scale)
    fit = fit_mixed_model(data, outcome="y", covariates=["x"], group="subject")
    assert fit.likelihood_ratios["x"] == approx(CASES["unbalanced"]["lr"], abs=1e-5)


def test_incomplete_rows_are_left_out():
    data = case("balanced")
    padded = pd.concat([data, data.head(3).assign(x=np.nan)])
    assert fit_mixed_model(padded, outcome="y", covariates=["x"], group="subject").n_rows == 48


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"x": 1.0}, NotEstimableError, "same value"),
        ({"y": 2.0}, NotEstimableError, "constant"),
        ({"z": lambda data: 2 * data.x}, NotEstimableError, "combination"),
        ({"x": "high"}, InputError, "must hold numbers"),
    ],
)
def test_unusable_columns_are_explained(change, error, message):
    data = case("balanced").assign(**change)
    with pytest.raises(error, match=message):
        fit_mixed_model(data, outcome="y", covariates=["x", "z"], group="subject")
