import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bids_dcm.inference.hypotheses import max_z_p, score_effect, score_mean
from bids_dcm.inference.peb import Hierarchy
from bids_dcm.inference.reduction import Evidence, Gaussian
from tests.references import DATA, numbers, shared, table


def spm_scores(reference, patterns):
    """Score SPM's own posterior of the mean and the first covariate."""
    size = 2 * patterns.shape[1]
    posterior = Gaussian(
        np.ravel(reference["mean"])[:size], np.array(reference["covariance"])[:size, :size]
    )
    return score_effect(posterior, np.sqrt(reference["prior_variance"])[:2], patterns)


def test_models_families_and_parameters_match_spm():
    spm = numbers(DATA / "spm_group/group.json")
    patterns = np.array(spm["models"], dtype=bool)
    scores = spm_scores(spm, patterns)
    assert scores.log_evidence == pytest.approx(np.array(spm["model_log_evidence"]), abs=0.002)
    assert scores.probabilities == pytest.approx(spm["probability_covariate"], abs=1e-4)
    families = np.sum(spm["family_probability"]["families"], axis=0)
    assert scores.of_families(np.array(spm["families"])) == pytest.approx(families, abs=1e-4)
    assert scores.for_mean.probabilities == pytest.approx(spm["probability_common"], abs=1e-4)
    families = np.sum(spm["family_probability"]["families"], axis=1)
    of_mean = scores.for_mean.of_families(np.array(spm["families"]))
    assert of_mean == pytest.approx(families, abs=1e-4)
    by_parameter = spm["parameter_probability_covariate"]
    assert scores.of_parameters(patterns) == pytest.approx(by_parameter, abs=1e-4)
    assert scores.average == pytest.approx(spm["average_sampled"][1], abs=0.01)


def test_the_tutorials_28_models_match_spm():
    spm = numbers(shared("reference/spm_task/group/peb_single.json"))
    models = table(shared("reference/spm_task/models.tsv"))
    scores = spm_scores(spm, models[spm["parameter_names"]].to_numpy(bool))
    assert scores.probabilities == pytest.approx(spm["probability_covariate"], abs=0.002)
    for partition, names in spm["family_names"].items():
        found = scores.of_families(models[partition].map(names.index).to_numpy())
        expected = np.sum(spm["family_probability"][partition], axis=0)
        assert found == pytest.approx(expected, abs=0.002)


@given(st.floats(-2, 2), st.floats(0.1, 0.9))
def test_one_parameter_against_none_is_savage_and_dickeys_ratio(mean, sd):
    patterns = np.array([[True], [False]])
    scores = score_mean(Gaussian(np.array([mean]), np.array([[sd**2]])), np.ones(1), patterns)
    expected = special.expit(stats.norm.logpdf(0) - stats.norm.logpdf(0, mean, sd))
    assert scores.probabilities[0] == pytest.approx(expected)
    assert scores.of_parameters(patterns) == pytest.approx([expected])
    assert scores.average == pytest.approx([expected * mean], abs=1e-12)


def test_without_evidence_a_large_family_is_no_more_probable_than_a_small_one():
    patterns = np.array([[1, 1, 0], [1, 0, 1], [1, 0, 0]], dtype=bool)
    scores = score_effect(Gaussian(np.zeros(9), np.eye(9)), np.ones((3, 3)), patterns)
    assert scores.of_families(np.array([0, 0, 1])) == pytest.approx([0.5, 0.5])
    assert scores.of_parameters(patterns) == pytest.approx([np.nan, 0.5, 0.5], nan_ok=True)


def test_a_mean_that_no_hypothesis_fits_does_not_pass_for_an_effect():
    covariance = 0.01 * np.kron([[1, 0.3], [0.3, 1]], np.eye(2))
    posterior = Gaussian(np.array([2.0, 2.0, 0, 0]), covariance)
    patterns = np.array([[1, 0], [0, 1], [0, 0]], dtype=bool)
    assert score_effect(posterior, np.ones((2, 2)), patterns).probabilities[2] > 0.8


def test_the_largest_z_finds_a_slope_and_not_what_is_adjusted_for(rng):
    age, own = rng.normal(size=(2, 30))
    design = np.column_stack([np.ones(30), age, age + own])
    estimates = 0.5 * design[:, 1:] + 0.3 * rng.normal(size=(30, 2))
    runs = Evidence(np.tile(20 * np.eye(2), (30, 1, 1)), 20 * estimates, np.zeros(30))
    of_age, of_tested = max_z_p(Hierarchy(runs, np.ones(2), design, np.arange(30)), 100, seed=0)
    assert of_tested == 0.01
    assert of_age > 0.05
