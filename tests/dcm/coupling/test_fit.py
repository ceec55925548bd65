"""Coupling against an independent implementation, closed forms and planted truth."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import linalg, optimize

from bids_dcm import fit_coupling
from bids_dcm.dcm.coupling.equations import mode_overlaps
from bids_dcm.dcm.coupling.likelihood import CouplingPosterior
from bids_dcm.dcm.coupling.matrix import direct_coupling
from bids_dcm.dcm.recording import prepare_recording
from bids_dcm.errors import InputError
from bids_dcm.inference.lbfgs import Slope, climb
from simulations.regression_dcm import fit_regression_dcm
from tests.references import DATA, numbers, table

REFERENCE = numbers(DATA / "coupling/simulated_8_nodes.json")
UNFILTERED = (0, np.inf)


def simulated(case="complete"):
    series = table(DATA / "coupling/simulated_8_nodes.tsv")
    for start, stop in REFERENCE[case]["censored"]:
        series.iloc[start:stop] = np.nan
    return series


def posterior_of(case):
    return CouplingPosterior(prepare_recording(simulated(case), 2.0, passband=UNFILTERED), "cpu")


@pytest.mark.parametrize("case", ["complete", "censored"])
def test_the_fit_is_the_references(case):
    fit = fit_coupling(simulated(case), 2.0, passband=UNFILTERED)
    assert fit.converged and not fit.collapsed
    assert fit.coupling.to_numpy() == approx(np.array(REFERENCE[case]["K"]), abs=0.005)
    assert fit.log_gains.tolist() == approx(REFERENCE[case]["c"], abs=0.01)
    assert fit.spectrum.tolist() == approx(REFERENCE[case]["spectral"], abs=0.05)
    assert list(fit.coupling) == list(fit.coupling.index) == list(simulated())


@pytest.mark.parametrize("case", ["complete", "censored"])
def test_the_likelihood_and_its_gradient_are_the_references(case):
    posterior = posterior_of(case)
    truth = torch.tensor(REFERENCE["true_K"], dtype=torch.float64)
    found = posterior.likelihood(posterior.split(posterior.prior_mean)._replace(coupling=truth))
    expected = REFERENCE[case]["at_true_K_zero_c_prior_spectra"]
    gradient = posterior.split(found.gradient)
    assert found.value == approx(expected["L"], abs=1e-5)
    assert gradient.coupling.numpy() == approx(np.array(expected["dL_dK"]), abs=1e-5)
    assert gradient.gains.tolist() == approx(expected["dL_dc"], abs=1e-5)


@given(st.integers(0, 10**6))
def test_the_objectives_gradient_is_its_slope(seed):
    posterior = posterior_of("censored")
    rng = np.random.default_rng(seed)

    def symmetric_draw():
        parts = posterior.split(torch.tensor(rng.normal(0, 0.1, len(posterior.prior_mean))))
        return parts._replace(coupling=parts.coupling + parts.coupling.T).joined()

    position, direction = posterior.prior_mean + symmetric_draw(), symmetric_draw()
    frozen = torch.tensor(rng.normal(0, 0.3, 8))
    below, above = (posterior(position + step * direction, frozen).value for step in (-1e-5, 1e-5))
    slope = float(posterior(position, frozen).gradient @ direction)
    assert slope == approx((above - below) / 2e-5, rel=1e-5, abs=1e-5)


def test_the_overlaps_are_scipys_derivative_where_eigenvalues_repeat():
    kappa = np.array([0.3, 0.3, -0.5, 0.3 + 1e-12])
    _, expected = linalg.expm_frechet(2 * np.diag(kappa), 2 * np.ones((4, 4)))
    assert mode_overlaps(torch.tensor(kappa)).numpy() == approx(expected)


def test_direct_coupling_is_zero_where_a_chain_has_no_link():
    connectivity = np.array([[-1, 0.4, 0], [0.4, -1, 0.4], [0, 0.4, -1]])
    coupling = -linalg.logm(-connectivity)
    assert coupling[0, 2] > 0.05
    assert direct_coupling(coupling)[0, 1:] == approx([0.4, 0])


@given(st.permutations(range(8)), st.floats(0.01, 100))
def test_neither_order_nor_units_matter(order, unit):
    series = simulated()
    changed = (series * unit ** np.linspace(-1, 1, 8) + 5).iloc[:, order]
    one, other = (fit_coupling(own, 2.0, passband=UNFILTERED).coupling for own in (series, changed))
    assert other.loc[one.index, one.columns].to_numpy() == approx(one.to_numpy(), abs=1e-5)


def test_an_unusable_region_is_nan_and_changes_no_other():
    with_flat = fit_coupling(simulated().assign(flat=1.0), 2.0, passband=UNFILTERED)
    without = fit_coupling(simulated(), 2.0, passband=UNFILTERED)
    for matrix, expected in (
        (with_flat.coupling, without.coupling),
        (with_flat.direct, without.direct),
    ):
        assert matrix["flat"].isna().all() and matrix.loc["flat"].isna().all()
        assert matrix.iloc[:8, :8].to_numpy() == approx(expected.to_numpy(), nan_ok=True)


def test_a_confound_is_not_coupling(rng):
    drift = rng.normal(size=(len(simulated()), 1))
    clean, noisy = (
        fit_coupling(simulated() + size * drift, 2.0, confounds=drift, passband=UNFILTERED)
        for size in (0, 10)
    )
    assert noisy.coupling.to_numpy() == approx(clean.coupling.to_numpy(), abs=1e-6)


def test_white_noise_collapses(rng):
    assert fit_coupling(rng.normal(size=(200, 30)), 2.0).collapsed


@pytest.mark.parametrize(("n_regions", "words"), [(1, "two regions"), (1101, "up to 1,100")])
def test_too_few_or_too_many_regions_are_refused(rng, n_regions, words):
    with pytest.raises(InputError, match=words):
        fit_coupling(rng.normal(size=(100, n_regions)), 2.0)


@pytest.mark.parametrize(("max_steps", "converged"), [(300, True), (3, False)])
def test_the_climb_reaches_the_peak_of_rosenbrocks_valley_or_says_not(max_steps, converged):
    def objective(position):
        at = position.numpy()
        return Slope(-optimize.rosen(at), -torch.tensor(optimize.rosen_der(at)), lambda v: v / 200)

    start = torch.zeros(5, dtype=torch.float64)
    peak = climb(objective, start, longest=lambda _: 1, tolerance=1e-12, max_steps=max_steps)
    assert peak.converged == converged == (peak.position.tolist() == approx([1] * 5, abs=1e-4))


@pytest.mark.parametrize("tr", ["2", "0.72"])
def test_the_peer_regression_dcm_gives_its_authors_numbers(tr):
    series = table(DATA / f"coupling/rdcm_tr{tr}_input.tsv").to_numpy()
    expected = numbers(DATA / f"coupling/rdcm_tr{tr}_output.json")["mean"]
    assert fit_regression_dcm(series, float(tr)) == approx(np.array(expected), abs=1e-6)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_cuda_gives_what_the_cpu_gives():
    on_cpu, on_gpu = (fit_coupling(simulated(), 2.0, device=device) for device in ("cpu", "cuda"))
    assert on_gpu.coupling.to_numpy() == approx(on_cpu.coupling.to_numpy(), abs=1e-5)
