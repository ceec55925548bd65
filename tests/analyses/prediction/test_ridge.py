import numpy as np
from pytest import approx
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from bids_dcm.analyses.prediction import ridge

NONE = np.zeros((20, 0))


def predict(features, values, people, covariates=NONE, seed=0):
    options = {"two_groups": False, "permutations": 40, "seed": seed}
    return ridge.cross_validate(features, values, covariates, people, **options)


def test_at_one_penalty_it_is_scikit_learns_pipeline(rng, monkeypatch):
    monkeypatch.setattr(ridge, "PENALTIES", np.array([0.1]))
    features, values = rng.normal(size=(20, 50)), rng.normal(size=20)
    people = np.repeat(np.arange(10), 2)
    pipeline = make_pipeline(StandardScaler(), Ridge(alpha=0.1 * 50))
    expected = cross_val_predict(pipeline, features, values, groups=people, cv=LeaveOneGroupOut())
    assert predict(features, values, people)[0].mean == approx(expected)


def test_a_persons_own_values_have_no_part_in_their_prediction(rng):
    features, values, age = rng.normal(size=(20, 8)), rng.normal(size=20), rng.normal(size=(20, 1))
    people = np.repeat(np.arange(10), 2)
    before = predict(features, values, people, age)[0].mean
    after = predict(features, values + 50 * (people == 0), people, age)[0].mean
    assert after[:2] == approx(before[:2])
    assert after[2:] != approx(before[2:])


def test_what_is_adjusted_for_cannot_carry_a_prediction(rng):
    age = rng.normal(size=(20, 1))
    features = age + 0.5 * rng.normal(size=(20, 30))
    values = age[:, 0] + 0.3 * rng.normal(size=20)
    assert predict(features, values, np.arange(20))[2].p < 0.05
    assert predict(features, values, np.arange(20), age)[2].p > 0.05
