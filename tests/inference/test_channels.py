"""Both climbs over channels, against the closed form of a linear model."""

import numpy as np
import pytest
from scipy import linalg, stats

from bids_dcm.dcm.task.inversion import fit_channels
from bids_dcm.inference.gaussian import Divisor
from bids_dcm.inference.gradient_flow import Channels, follow_gradient_flow

PRIOR_SD = np.array([0.5, 1.0, 2.0])
N_VALUES = 40
KNOWN = 1e-8  # a prior variance that fixes the noise's precision at 1


@pytest.fixture
def slopes(rng):
    return rng.normal(size=(3, 2, N_VALUES))


@pytest.fixture
def data(slopes, rng):
    return np.tensordot(PRIOR_SD, slopes, 1) + rng.normal(size=(2, N_VALUES))


def linear(slopes, data, limit=np.inf):
    """A linear model, whose range ends where a parameter passes ``limit``."""

    def errors(deviations):
        return data - np.tensordot(deviations, slopes, 1)

    def expansion(deviations):
        outside = np.nan if deviations.max() > limit else 0
        return errors(deviations) + outside, slopes + outside

    return Channels(errors, expansion, h_mean=0.0, h_variance=KNOWN)


def assert_exact(fit, slopes, data, noise):
    design = slopes.reshape(3, -1) * PRIOR_SD[:, None]
    marginal = design.T @ design + noise
    gain = np.linalg.solve(marginal, design.T).T
    covariance = (np.eye(3) - gain @ design.T) * np.outer(PRIOR_SD, PRIOR_SD)
    evidence = stats.multivariate_normal(cov=marginal).logpdf(data.ravel())
    assert fit.converged
    np.testing.assert_allclose(fit.mean, PRIOR_SD * (gain @ data.ravel()), atol=0.02)
    np.testing.assert_allclose(fit.covariance, covariance, atol=1e-6)
    assert fit.free_energy == pytest.approx(evidence, abs=0.02)


def test_the_free_energy_of_a_linear_model_is_its_log_evidence(slopes, data):
    fit = fit_channels(linear(slopes, data), PRIOR_SD, N_VALUES)
    assert_exact(fit, slopes, data, np.eye(data.size))


def test_a_divisor_that_the_data_cannot_see_stays_near_its_prior_mean():
    ratios = np.array([0.8, -0.6, 0.7, -0.9])
    prior_sd = np.array([1, 1, 1, 1, 0.5])

    def expansion(deviations):
        gain = 100 * np.exp(-deviations[4])
        slopes = gain * np.vstack([np.eye(4), -deviations[:4]])
        return (100 * ratios - gain * deviations[:4])[None], slopes[:, None]

    channels = Channels(lambda at: expansion(at)[0], expansion, h_mean=0.0, h_variance=KNOWN)
    rho = np.linspace(-3, 3, 601)
    widths = np.exp(-rho)[:, None]
    marginal = stats.norm.pdf(rho, scale=0.5) * stats.norm.pdf(ratios, scale=widths).prod(axis=1)
    fit = fit_channels(channels, prior_sd, 4, Divisor(4, np.arange(5) < 4))
    assert fit.mean[4] == pytest.approx(rho[marginal.argmax()], abs=0.05)
    assert fit.free_energy == pytest.approx(np.log(marginal.sum() * 0.01 / 100**4), abs=0.3)


def test_the_flow_integrates_over_the_weights_of_confounds(slopes, data, rng):
    confounds = rng.normal(size=(N_VALUES, 2))
    fit = follow_gradient_flow(linear(slopes, data), PRIOR_SD, confounds, confound_variance=9.0)
    noise = np.eye(N_VALUES) + 9 * confounds @ confounds.T
    assert_exact(fit, slopes, data, linalg.block_diag(noise, noise))


def test_a_peak_beyond_the_models_range_is_not_convergence(slopes, data):
    bounded = linear(slopes, data, limit=1)
    flow = follow_gradient_flow(bounded, PRIOR_SD, np.ones((N_VALUES, 1)), confound_variance=1.0)
    for fit in (flow, fit_channels(bounded, PRIOR_SD, N_VALUES)):
        assert not fit.converged
        assert np.isfinite(fit.free_energy)
        assert fit.mean.max() <= 1
