import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from pytest import approx

from bids_dcm import fit_frailty_cox
from bids_dcm.errors import InputError, NotEstimableError
from tests.references import DATA, numbers, shared, table

CASES = numbers(DATA / "stats/cox_cases.json")
EPISODES = {"lsd": "reference/leida/k7_episodes.tsv", "sim": "reference/stats/sim_episodes.tsv"}


def fit(episodes, *covariates):
    return fit_frailty_cox(
        episodes, duration="duration_s", event="complete", covariates=covariates, group="subject"
    )


def case(name):
    return table(DATA / "stats/cox_cases.tsv").query("case == @name")


def assert_matches_coxph(result, name, reference):
    tight = reference["tight"]
    assert result.coefficients[name] == approx(tight["coef"], abs=1e-4)
    assert result.standard_errors[name] == approx(tight["se"], abs=1e-4)
    assert result.p_wald[name] == approx(tight["p"], abs=1e-3)
    assert result.frailty_variance == approx(tight["theta"], abs=1e-3)
    assert result.log_frailties.to_numpy() == approx(tight["log_frailty"], abs=1e-3)
    assert result.log_likelihood == approx(tight["integrated_loglik"], abs=1e-4)
    for level, curve in zip(reference["curve_levels"], tight["marginal_survival"], strict=True):
        ours = result.survival([level]).reindex(tight["curve_time_s"], method="ffill").fillna(1)
        assert ours.to_numpy() == approx(curve, abs=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_matches_coxph(name):
    assert_matches_coxph(fit(case(name), "x"), "x", CASES[name])


@pytest.mark.parametrize(
    ("study", "name", "ends"),
    [
        ("lsd", "lsd", "censored"),
        ("lsd", "lsd", "dropped"),
        ("sim", "plasma", "censored"),
        ("sim", "plasma", "dropped"),
        ("sim", "rating", "censored"),
    ],
)
def test_matches_coxph_on_whole_studies(study, name, ends):
    episodes = table(shared(EPISODES[study]))
    episodes = episodes if ends == "censored" else episodes[episodes.complete == 1]
    expected = numbers(shared(f"reference/stats/{study}_cox.json"))[name][ends]
    for state, rows in episodes.groupby("state"):
        assert_matches_coxph(fit(rows, name), name, expected[f"state_{state}"])


@pytest.mark.parametrize(("study", "name"), [("lsd", "lsd"), ("sim", "plasma")])
def test_jackknife_matches_refits_in_r(study, name):
    expected = numbers(shared("reference/stats/cox_jackknife.json"))[study][name]
    for state, rows in table(shared(EPISODES[study])).groupby("state"):
        result, reference = fit(rows, name), expected[f"state_{state}"]
        assert result.jackknife_errors[name] == approx(reference["se_jackknife"], rel=1e-3)
        assert result.p_jackknife[name] == approx(reference["p"], abs=1e-4)


def test_without_frailty_the_fit_and_its_jackknife_match_lifelines(rng):
    episodes = case("theta_zero")
    episodes = episodes.assign(z=rng.normal(size=len(episodes)))

    def theirs(rows):
        return CoxPHFitter().fit(rows, "duration_s", "complete", formula="x + z")

    ours = fit(episodes, "x", "z")
    assert ours.frailty_variance == 0
    assert ours.coefficients.to_numpy() == approx(theirs(episodes).params_.to_numpy(), abs=1e-4)
    assert ours.standard_errors["z"] == approx(theirs(episodes).standard_errors_["z"], rel=1e-4)
    refits = [
        theirs(episodes[episodes.subject != one]).params_["z"] for one in set(episodes.subject)
    ]
    assert ours.jackknife_errors["z"] == approx(
        np.sqrt((len(refits) - 1) * np.var(refits)), rel=1e-2
    )


def test_a_covariate_far_from_zero_loses_nothing():
    episodes = case("strong_frailty")
    near, far = fit(episodes, "x"), fit(episodes.assign(x=episodes.x + 1e5), "x")
    assert far.coefficients["x"] == approx(near.coefficients["x"])
    assert far.survival([1e5]).to_numpy() == approx(near.survival([0]).to_numpy())


def test_separated_episodes_are_refused():
    episodes = pd.DataFrame(
        {
            "duration_s": range(1, 13),
            "complete": 1,
            "x": [0] * 6 + [1] * 6,
            "subject": [0, 1, 2] * 4,
        }
    )
    with pytest.raises(NotEstimableError):
        fit(episodes, "x")
    with pytest.raises(InputError, match="must be 0 or 1"):
        fit(episodes.assign(complete=2), "x")


def test_many_groups_are_left_out_in_folds(rng, monkeypatch):
    people, x = np.repeat(np.arange(90), 20), np.tile([0, 1], 900)
    episodes = pd.DataFrame({"who": people, "x": x, "seen": 1})
    episodes["time"] = np.ceil(rng.exponential(5 / rng.gamma(5, 0.2, 90)[people]))
    errors = []
    for refits in (40, 90):
        monkeypatch.setattr("bids_dcm.stats.cox._MOST_REFITS", refits)
        errors.append(
            fit_frailty_cox(
                episodes, duration="time", event="seen", covariates=["x"], group="who"
            ).jackknife_errors.x
        )
    assert errors[0] != errors[1] and errors[0] == approx(errors[1], rel=0.25)
