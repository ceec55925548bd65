import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bids_dcm.inference.peb import Hierarchy
from bids_dcm.inference.prediction import LeaveOneOut
from bids_dcm.inference.reduction import Evidence, Gaussian
from tests.references import DATA, numbers

NOISE = 0.1  # the variance of a run's estimates


def predictor(estimates, covariates=None, people=None, **options):
    """Take (observations, parameters) as measured with the variance NOISE."""
    count, size = estimates.shape
    quadratic = np.tile(np.eye(size) / NOISE, (count, 1, 1))
    return LeaveOneOut(
        Evidence(quadratic, estimates / NOISE, np.zeros(count)),
        np.ones(size),
        np.zeros((count, 0)) if covariates is None else covariates,
        np.arange(count) if people is None else people,
        **options,
    )


def test_predictions_go_with_spms_and_spread_less_than_the_values():
    spm = numbers(DATA / "spm_group/group.json")
    runs = Gaussian(np.array(spm["first_level_mean"]), np.array(spm["first_level_covariance"]))
    evidence = Evidence.of(Gaussian(np.zeros(4), np.eye(4)), runs)
    design = np.array(spm["design"])
    found = LeaveOneOut(evidence, np.ones(4), design[:, 2:], np.arange(16)).predict(design[:, 1])
    # SPM's baseline is 0: it does not predict from the covariate itself.
    assert np.corrcoef(found.mean - found.baseline, spm["loo_predicted"])[0, 1] > 0.85
    assert found.mean.std() < design[:, 1].std()


@pytest.mark.parametrize("two_groups", [False, True])
def test_a_fold_is_bayes_rule_on_peb_without_that_person(rng, monkeypatch, two_groups):
    monkeypatch.setattr("bids_dcm.inference.prediction._LARGEST_BATCH", 200)
    people = np.array([3, 0, 1, 2, 3, 4, 5, 6, 0, 7, 3, 8])
    values = np.arange(12.0) % 2 if two_groups else 50 + rng.normal(size=12)
    age = 30 + rng.normal(size=(12, 0 if two_groups else 1))
    estimates = 0.3 * rng.normal(size=(12, 3)) + 0.3 * (values - values.mean())[:, None]
    model = predictor(estimates, age, people, two_groups=two_groups)
    found = model.predict(values)

    blind = np.column_stack([np.ones(12), age - age.mean(axis=0)])
    gamma, _ = Hierarchy(model.observations, np.ones(3), blind, np.arange(12)).fit()
    others = people != 3
    columns = np.column_stack([age, values])
    design = np.column_stack([np.ones(12), columns - columns[others].mean(axis=0)])
    training = Evidence(*(part[others] for part in model.observations))
    _, beta = Hierarchy(training, np.ones(3), design[others], np.arange(9)).given(gamma)
    coefficients = beta.mean.reshape(-1, 3)

    regression = sm.OLS(values[others], blind[others]).fit()
    centre = regression.predict(blind[4:5]).item()
    grid = np.array([0.0, 1.0]) if two_groups else centre + np.linspace(-8, 8, 2001)
    expected = design[4] @ coefficients + np.outer(grid - values[4], coefficients[-1])
    sd = np.sqrt(NOISE + np.exp(-gamma[0]) / 16)
    log_prior = stats.norm.logpdf(grid, centre, regression.resid.std())
    if two_groups:
        log_prior = np.log([1 - centre, centre])
    weights = special.softmax(log_prior + stats.norm.logpdf(estimates[4], expected, sd).sum(axis=1))
    assert found.mean[4] == pytest.approx(weights @ grid)
    assert found.sd[4] ** 2 == pytest.approx(weights @ (grid - found.mean[4]) ** 2)


@given(st.integers(0, 1000))
def test_no_prediction_knows_its_own_persons_values(seed):
    rng = np.random.default_rng(seed)
    people = np.arange(12) // 2
    model = predictor(rng.normal(size=(12, 2)), people=people)
    values = rng.normal(size=12)
    changed = np.where(people == 0, 40 * rng.normal(size=12), values)
    assert model.predict(changed).mean[:2] == pytest.approx(model.predict(values).mean[:2])


def test_a_planted_slope_is_predicted(rng):
    values = rng.normal(size=40)
    model = predictor(np.outer(values, [0.5, 0, 0]) + 0.4 * rng.normal(size=(40, 3)))
    assert model.predict(values).r_squared(values) > 0.3
    assert model.significance(values, budget=100, seed=0).p == 0.01


@pytest.mark.parametrize("shared", ["nothing", "person", "age"])
def test_the_test_holds_its_level(rng, shared):
    """Values and parameters may both go with the person, or with what is adjusted for."""
    people = np.arange(16) // (2 if shared == "person" else 1)
    p_values = []
    for seed in range(100):
        values = rng.normal(size=16)
        estimates = 0.4 * rng.normal(size=(16, 2))
        level = rng.normal(size=(16, 1))[people]
        if shared != "nothing":
            values += 2 * level[:, 0]
            estimates += 0.4 * level
        model = predictor(estimates, level if shared == "age" else None, people)
        p_values.append(model.significance(values, 5, seed).p)
    low, high = stats.binom.interval(0.99, 100, 0.2)
    assert low <= np.sum(np.array(p_values) <= 0.2) <= high
