import pytest
import torch
from pytest import approx
from scipy import optimize

from bids_dcm.inference.gaussian import GaussianLikelihood, Tolerances, fit_gaussian, log_joint


def valley(point):
    """Rosenbrock's residuals, and one that no point removes."""
    return torch.stack([30 * (point[1] - point[0] ** 2), 2 - point[0], 3 + point[1].cos()])


def test_a_curved_valley_with_a_misfit_is_followed_to_scipys_peak():
    def residuals(point):
        return valley(point), -torch.func.jacrev(valley)(point).T

    sd = torch.tensor([5.0, 5.0], dtype=torch.float64)
    likelihood = GaussianLikelihood(residuals, 3, h_mean=0, h_variance=1e-9, errors=valley)
    posterior, _ = fit_gaussian(likelihood, sd, tolerances=Tolerances(0.5, 1e-9, 1e-9, 1e-9))
    expected = optimize.least_squares(
        lambda x: [*valley(torch.tensor(x)), *x / 5], [0.0, 0.0], ftol=1e-14, xtol=1e-14
    )
    assert posterior.converged
    assert posterior.mean[0].numpy() == approx(expected.x, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_never_ends_below_its_start(seed):
    generator = torch.Generator().manual_seed(seed)
    design = torch.randn(5, 8, generator=generator, dtype=torch.float64)
    data = torch.randn(8, generator=generator, dtype=torch.float64)
    sd = torch.ones(5, dtype=torch.float64)
    likelihood = GaussianLikelihood(lambda x: (data - x @ design, design), 8, 0, 1)
    # From the very peak, allowing for the spent parameters could only lose.
    peak = optimize.minimize(lambda x: -log_joint(likelihood, sd, torch.tensor(x)), 0 * sd.numpy())
    posterior, _ = fit_gaussian(
        likelihood, sd, torch.tensor(peak.x)[None], tolerances=Tolerances(0.5, 1e-6, 1e-6, 1e-6)
    )
    assert log_joint(likelihood, sd, posterior.mean[0]) >= -peak.fun - 1e-9
