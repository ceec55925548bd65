import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from pytest import approx

from bids_dcm import fit_frailty_cox
from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.stats.cox import risk_table
from bids_dcm.stats.frailty_step import newton_step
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


@pytest.mark.parametrize("n_groups", [5, 60])  # fewer and more than the overlap has rows
def test_the_newton_step_is_that_of_the_whole_hessian(rng, n_groups):
    groups = np.tile(np.arange(n_groups), 2)
    cells = np.repeat(np.arange(len(groups)), 8)
    durations = rng.integers(1, 7, len(cells)).astype(float)
    risk = risk_table(durations, rng.random(len(cells)) < 0.8, cells, len(groups))
    covariates = rng.normal(size=(len(groups), 2))
    log_frailties = rng.normal(0, 0.3, n_groups)
    terms = risk.terms(log_frailties[groups])
    design = np.hstack([covariates, np.eye(n_groups)[groups]])
    hessian = design.T @ (np.diag(terms.expected) - terms.overlap.T @ terms.overlap) @ design
    hessian[2:, 2:] += np.diag(np.exp(log_frailties)) / 0.4
    gradient = (risk.cell_events - terms.expected) @ design
    gradient[2:] -= np.expm1(log_frailties) / 0.4

    step, _, information = newton_step(
        covariates, groups, risk.cell_events, terms, log_frailties, 0.4
    )
    assert step == approx(np.linalg.solve(hessian, gradient))
    assert np.linalg.inv(information) == approx(np.linalg.inv(hessian)[:2, :2])
