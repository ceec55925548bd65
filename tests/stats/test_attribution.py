import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

from bids_dcm.stats.attribution import Attribution, attribute, informed_directions
from bids_dcm.stats.joint import JointEffect


@pytest.mark.parametrize("n_columns", [1, 2])
def test_with_many_people_the_evidence_is_gaussian(n_columns, rng):
    patterns = rng.normal(size=(3, 5))
    covariance = np.cov(rng.normal(size=(3 * n_columns, 20)))
    estimate = rng.normal(size=(n_columns, 3))
    log_evidence = [
        stats.multivariate_normal.logpdf(
            estimate.ravel(), cov=covariance + np.kron(np.eye(n_columns), np.outer(own, own))
        )
        for own in patterns.T
    ]
    found = attribute(JointEffect(estimate, covariance, 1e6, 10**6), patterns[None])
    assert found.probability == approx(special.softmax(log_evidence), abs=1e-4)
    assert np.isnan(found.change).all() == (n_columns > 1)


def test_the_set_holds_the_cause_when_the_covariance_comes_from_six_people(rng):
    patterns = rng.normal(size=(3, 8))
    held = []
    for cause in rng.integers(8, size=300):
        people = rng.normal() * patterns[:, cause] + rng.normal(0, 0.5, (6, 3))
        effect = JointEffect(people.mean(axis=0)[None], np.cov(people.T) / 6, 5, 6)
        held.append(attribute(effect, patterns[None]).credible[cause])
    assert np.mean(held) > 0.87


def test_one_cause_is_sized_and_two_are_noticed():
    patterns = np.eye(3)[None]
    one = attribute(JointEffect(np.array([[0, -0.8, 0]]), 1e-4 * np.eye(3), 20, 21), patterns)
    assert one.credible.tolist() == [False, True, False]
    assert one.change[1] == approx(-0.8, abs=0.01)
    assert one.p_single > 0.5
    two = attribute(JointEffect(np.array([[1, -0.8, 0]]), 1e-4 * np.eye(3), 20, 21), patterns)
    assert two.p_single < 1e-6


def test_parameters_that_tie_enter_the_set_together():
    found = Attribution(np.array([0.07, 0.85, 0.07, 0.01]), np.zeros(4), 1)
    assert found.credible.tolist() == [True, True, True, False]


def test_no_informed_direction_sees_the_ignored_change(rng):
    basis = np.linalg.qr(rng.normal(size=(5, 5)))[0]
    resolution = basis * [0.99, 0.9, 0.5, 0.01, 0] @ basis.T
    ignored = rng.normal(size=5)
    directions = informed_directions(resolution, ignored)
    assert directions.shape == (5, 2)
    assert directions.T @ resolution @ ignored == approx(0, abs=1e-12)
