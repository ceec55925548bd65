import numpy as np
import pytest
from pytest import approx
from statsmodels.stats import multivariate

from bids_dcm.errors import NotEstimableError
from bids_dcm.stats.joint import joint_effect
from bids_dcm.stats.people import person_level
from simulations.designs import SCENARIOS


def paired(n_people):
    treated = np.tile([[0.0], [1.0]], (n_people, 1))
    return person_level(treated, np.repeat(np.arange(n_people), 2), contrast=True).test


def test_paired_differences_give_hotellings_test(rng):
    values = rng.normal(size=(24, 3))
    differences = values[1::2] - values[::2]
    effect = joint_effect(paired(12), values)
    assert effect.p == approx(multivariate.test_mvmean(differences).pvalue)
    assert effect.estimate[0] == approx(differences.mean(axis=0))
    assert effect.covariance == approx(np.cov(differences.T) / 12)


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario.title)
def test_one_measure_gives_the_usual_test_and_mixing_measures_changes_nothing(scenario, rng):
    test = scenario.design.test
    values = scenario.design.rows(scenario.draw(rng, 2))
    assert joint_effect(test, values[:, :1]).p == approx(test.table(values)["p"][0])
    mixed = values @ [[1, 0.7], [0, -3]]
    assert joint_effect(test, mixed).p == approx(joint_effect(test, values).p)


@pytest.mark.parametrize(("n_people", "n_measures"), [(3, 1), (5, 1), (6, 2), (9, 4)])
def test_few_people_are_tested_on_the_first_measures(n_people, n_measures, rng):
    effect = joint_effect(paired(n_people), rng.normal(size=(2 * n_people, 4)))
    assert effect.estimate.shape == (1, n_measures)


def test_people_with_gaps_are_left_out_and_too_few_are_refused(rng):
    values = rng.normal(size=(20, 2))
    values[0] = np.nan
    assert joint_effect(paired(10), values).p == approx(joint_effect(paired(9), values[2:]).p)
    values[:16] = np.nan
    with pytest.raises(NotEstimableError, match="needs 3 people"):
        joint_effect(paired(10), values)
