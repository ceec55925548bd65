import numpy as np
import pytest
import torch
from pytest import approx
from scipy import linalg, optimize, stats

from bids_dcm.inference.batches import in_batches
from bids_dcm.inference.gaussian import GaussianLikelihood, Tolerances, fit_gaussian
from bids_dcm.inference.peb import Hierarchy, common_covariances
from bids_dcm.inference.reduction import Evidence, Gaussian, greedy_search, switch_off
from tests.references import DATA, numbers, shared


def gaussian(case, prefix):
    return Gaussian(np.array(case[f"{prefix}_mean"]), np.array(case[f"{prefix}_covariance"]))


def test_variational_laplace_matches_spm():
    toy = numbers(DATA / "vl_toy.json")
    t, y, mean = (torch.tensor(toy[key], dtype=torch.float64) for key in ("t", "y", "prior_mean"))

    def predict(p):
        return torch.exp(p[0] - p[1].exp() * t) * torch.cos(p[2] * t) + p[3]

    def residuals(deviations):
        return y - predict(mean + deviations), torch.func.jacrev(predict)(mean + deviations).T

    likelihood = GaussianLikelihood(residuals, len(y), toy["h_prior_mean"], toy["h_prior_variance"])
    posterior, (h,) = fit_gaussian(
        likelihood,
        torch.tensor(np.diag(toy["prior_covariance"]) ** 0.5),
        tolerances=Tolerances(0.5, 1e-8, 1e-8, 1e-8),
    )
    expected = gaussian(toy, "posterior")
    sd = expected.covariance.diagonal() ** 0.5
    # SPM accepts steps by free energy, and so stops near the peak of the log joint, not at it.
    assert ((mean + posterior.mean[0]).numpy() - expected.mean) / sd == approx(0, abs=0.06)
    assert posterior.covariance[0].diagonal().sqrt().numpy() == approx(sd, rel=0.01)
    assert [h, posterior.free_energy.item()] == approx(
        [toy["log_precision"], toy["free_energy"]], abs=0.02
    )


@pytest.mark.parametrize("name", ["last_parameter_off", "shifted_tighter_prior"])
def test_model_reduction_matches_spm(name):
    toy = numbers(DATA / "bmr_toy.json")
    mean, covariance = gaussian(toy[name], "reduced_prior")
    evidence = Evidence.of(gaussian(toy, "prior"), gaussian(toy, "posterior"))
    gain, posterior = evidence.under(Gaussian(mean, covariance + toy["ridge"] * np.eye(4)))
    assert gain == approx(toy[name]["delta_F"], rel=1e-3)
    assert posterior.mean == approx(gaussian(toy[name], "reduced_posterior").mean, abs=2e-4)


def test_switching_off_is_reduction_to_a_variance_of_zero(rng):
    root = rng.normal(0, 0.2, (5, 5))
    sd = np.array([1.0, 2, 1, 3, 1])
    posterior = Gaussian(rng.normal(size=5), root @ root.T + 0.05 * np.eye(5))
    evidence = Evidence.of(Gaussian(0 * sd, np.diag(sd**2)), posterior)
    expected = evidence.under(Gaussian(0 * sd, np.diag(sd**2 * [1, 0, 1, 0, 1])))
    gain, reduced = switch_off(posterior, sd, np.array([1, 3]))
    assert gain == approx(expected[0]) and reduced.mean == approx(expected[1].mean, abs=1e-9)


def test_peb_with_people_equals_the_dense_linear_model(rng):
    sd = np.array([0.5, 0.2])
    people = np.array([0, 0, 1, 1, 1, 2])
    noise = 0.1
    design = np.column_stack([np.ones(6), rng.normal(size=6)])
    y = rng.normal(0, 0.3, (6, 2))
    constants = stats.norm.logpdf(y, 0, noise).sum(axis=1)
    model = Hierarchy(
        Evidence(np.tile(np.eye(2) / noise**2, (6, 1, 1)), y / noise**2, constants),
        sd,
        design,
        people,
    )
    gamma = np.array([0.3, -0.4])
    columns = np.kron(design, np.eye(2))
    prior = np.diag(model.beta_sd.ravel() ** 2)
    random = np.exp(-gamma[0]) * np.eye(6) + np.exp(-gamma[1]) * (people[:, None] == people)
    total = (
        columns @ prior @ columns.T + np.kron(random, np.diag(sd**2) / 16) + noise**2 * np.eye(12)
    )
    value, beta = model.given(gamma)
    assert value + 8 * gamma @ gamma == approx(
        stats.multivariate_normal(cov=total).logpdf(y.ravel())
    )
    assert beta.mean == approx(prior @ columns.T @ linalg.solve(total, y.ravel()))


def test_the_jackknife_equals_fits_without_each_person(rng):
    people = np.array([0, 0, 1, 1, 1, 2, 3, 3])
    design = np.column_stack([np.ones(8), rng.choice([-1.0, 1.0], 8)])  # no row changes a prior
    roots = rng.normal(0, 5, (8, 2, 2))
    runs = Evidence(roots @ roots.mT, rng.normal(0, 5, (8, 2)), np.zeros(8))
    sd = np.array([0.5, 0.2])
    gamma = np.array([0.3, -0.4])
    model = Hierarchy(runs, sd, design, people)
    _, beta = model.given(gamma)
    for person, shift in enumerate(model.jackknife(gamma, beta)):
        kept = people != person
        renumbered = np.unique(people[kept], return_inverse=True)[1]
        others = Hierarchy(Evidence(*(part[kept] for part in runs)), sd, design[kept], renumbered)
        assert beta.mean + shift == approx(others.given(gamma)[1].mean)


@pytest.mark.parametrize("name", ["unpaired_single", "paired_single"])
def test_peb_matches_spm(name):
    first, expected = (
        numbers(shared(f"reference/spm_fmri/peb/{n}.json")) for n in ("first_level", name)
    )
    centre = np.array(first["prior_mean"])
    prior = np.array(first["prior_covariance"])
    # SPM first narrows each posterior by a sixteenth of the prior precision.
    covariances = np.linalg.inv(
        np.linalg.inv(first["posterior_covariances"]) + np.linalg.inv(prior) / 16
    )
    runs = Evidence.of(
        Gaussian(0 * centre, prior), Gaussian(first["posterior_means"] - centre, covariances)
    )
    model = Hierarchy(runs, prior.diagonal() ** 0.5, np.array(expected["design"]), np.arange(16))
    means = (np.array(expected["beta_mean"]) - expected["beta_prior_mean"]).ravel()
    gamma = np.log(np.exp(expected["gamma_mean"]) + np.exp(-8))
    beta = model.given(gamma)[1]
    assert beta.mean == approx(means, abs=1e-4)
    assert beta.covariance.diagonal() ** 0.5 == approx(np.ravel(expected["beta_sd"]), rel=2e-3)

    def at_the_peak_of_beta(value):
        joint, posterior = model.given(np.array([value]))
        return np.linalg.slogdet(posterior.covariance)[1] / 2 - joint

    # SPM fits γ there. We integrate β out, which allows for the degrees of freedom that it takes.
    assert optimize.minimize_scalar(at_the_peak_of_beta, (-4, -2)).x == approx(gamma[0], abs=0.01)
    assert model.fit()[0] < gamma


def test_greedy_search_matches_spm():
    expected = numbers(shared("reference/spm_fmri/peb/unpaired_single.json"))
    posterior = Gaussian(np.ravel(expected["beta_mean"]), np.array(expected["beta_covariance"]))
    ours = greedy_search(posterior, np.ravel(expected["beta_prior_variance"]) ** 0.5)
    theirs = np.ravel(expected["greedy_search"]["probability_present"])
    assert ((ours.probability > 0.5) == (theirs > 0.5)).all()
    assert ours.probability[theirs % 1 > 0] == approx(theirs[theirs % 1 > 0], abs=0.02)


def test_greedy_search_on_independent_parameters_has_a_closed_form(rng):
    mean = np.append(rng.normal(0, 0.1, 20), [0.5, -0.6])
    average = greedy_search(Gaussian(mean, 0.01 * np.eye(22)), np.ones(22))
    present = 1 / (1 + stats.norm.pdf(0, mean, 0.1) / stats.norm.pdf(0))
    assert average.probability == approx(present) and average.mean == approx(present * mean)


def test_columns_of_one_parameter_are_switched_off_together(rng):
    mean = rng.normal(0, 0.2, (2, 12))
    average = greedy_search(Gaussian(mean.ravel(), 0.01 * np.eye(24)), np.ones((2, 12)))
    odds_against = (stats.norm.pdf(0, mean, 0.1) / stats.norm.pdf(0)).prod(axis=0)
    assert average.probability == approx(np.tile(1 / (1 + odds_against), 2))


def test_running_out_of_device_memory_shrinks_the_batch():
    def work(batch, room=3):
        if batch.stop - batch.start > room:
            raise torch.cuda.OutOfMemoryError
        return list(range(10))[batch]

    assert [n for part in in_batches(work, 10, 100) for n in part] == list(range(10))
    with pytest.raises(MemoryError):
        in_batches(lambda batch: work(batch, 0), 10, 100)


def test_a_run_twice_as_long_gets_twice_the_information(rng):
    prior_sd = np.array([0.5, 2.0])
    own = np.array([np.diag(rng.uniform(0.1, 0.9) * prior_sd**2) for _ in range(3)])
    common = common_covariances(own, prior_sd, durations=np.array([100.0, 200, 300]))
    information = np.linalg.inv(common) - np.diag(prior_sd**-2)
    np.testing.assert_allclose(information[1], 2 * information[0])
    np.testing.assert_allclose(common[1], own.mean(axis=0))
