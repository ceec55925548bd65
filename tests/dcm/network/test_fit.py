import numpy as np
import pandas as pd
import pytest
import torch
from pytest import approx

from bids_dcm import fit_network
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.network.likelihood import NetworkLikelihood, Setup, Window, expectation_maps
from bids_dcm.dcm.network.priors import MODELS
from bids_dcm.dcm.network.stability import instability
from bids_dcm.dcm.recording import prepare_recording
from bids_dcm.dcm.temporal import TemporalBasis
from bids_dcm.errors import InputError
from bids_dcm.inference.whittle import mapped
from bids_dcm.signal import spectra
from tests.references import numbers, shared, table
from validation.networks import CHAIN, ONE_LINK, chain


@pytest.fixture(params=MODELS)
def likelihood(request, rng):
    series = chain(0, 150)
    series[[10, 11, 90]] = np.nan
    run = prepare_recording(series, 2.0)
    free = np.stack([np.ones((3, 3)), ONE_LINK + np.eye(3)]) > 0
    windows = [
        Window(spectra.periodogram(run.sampling, run.band, part), run.series)
        for part in (slice(70), slice(70, 150))
    ]
    design = np.array([[1, 1.0], [1, -0.7]])
    model = NetworkLikelihood(windows, design, free, Setup(request.param, Scanner()))
    return model, torch.tensor(rng.normal(0, 0.08, 13 + model.model.n_local))


def test_closed_form_gradient_matches_differences(likelihood):
    model, point = likelihood
    steps = 1e-5 * torch.eye(len(point))
    expected = [
        (model.slope(point + step)[0] - model.slope(point - step)[0]).item() / 2e-5
        for step in steps
    ]
    assert model.slope(point)[1].numpy() == approx(expected, rel=1e-4, abs=1e-4)


def test_closed_form_information_matches_the_jacobian(likelihood):
    model, point = likelihood

    def density(x):
        _, predicted = model.evaluate(x)
        return predicted.density[:, model._informed]

    slopes = torch.stack(
        [
            (density(point + step) - density(point - step)) / 2e-5
            for step in 1e-5 * torch.eye(len(point))
        ]
    )
    relative = torch.linalg.solve(model._whittle[0].loaded(density(point))[None], slopes)
    expected = torch.einsum("awfij,bwfji->ab", relative * model._shares, relative).real
    information = model(point[None], None).information[0]
    assert information.numpy() == approx(expected.numpy(), rel=1e-4, abs=1e-4)


def test_the_hold_on_stability_has_its_derivative_and_refuses_what_is_unstable():
    near = torch.tensor([[[-0.5, 0.5], [0.46, -0.5]]], dtype=torch.float64, requires_grad=True)
    residual, slopes = instability(near)
    (expected,) = torch.autograd.grad(residual, near)
    assert residual > 0
    assert torch.allclose(expected.flatten(1), slopes)
    unstable = near.detach() + 0.1
    assert instability(unstable).residuals.isnan()
    uncoupled = near.detach() * torch.eye(2)
    assert instability(uncoupled).residuals == 0


def test_expected_cross_spectra_have_the_right_phase_under_gaps(rng):
    series = rng.normal(size=(80, 2))
    series[rng.random(80) < 0.2] = np.nan
    estimator = prepare_recording(series, 2.0, passband=(0, np.inf)).periodogram
    leading = estimator.coefficients(np.eye(81)[1:])[0]
    lagging = estimator.coefficients(np.eye(81)[:-1])[0]
    density = torch.tensor(4 * np.exp(4j * np.pi * estimator.sampling.nodes))[:, None]
    ours = mapped(torch.tensor(expectation_maps(estimator)), density)
    assert ours[:, 0].numpy() == approx((leading * lagging.conj()).sum(axis=1), abs=0.03)


@pytest.mark.parametrize(
    ("model", "suffix", "limit", "coverage"),
    [
        ("plain", "", 0.09, 0.65),
        ("plain", "_bandpassed", 0.10, 0.65),
        ("full", "", 0.095, 0.75),
        ("full", "_bandpassed", 0.105, 0.7),  # 34 of 48 intervals, of a nominal 90%
    ],
)
def test_recovers_spms_simulations(model, suffix, limit, coverage):
    errors = []
    covered = []
    for n in (3, 4, 6):
        series = table(shared(f"reference/spm_fmri/inputs/sim{n}{suffix}.tsv"))
        fit = fit_network(series, 2.0, model=model).table
        truth = np.ravel(numbers(shared(f"reference/spm_fmri/fits/sim{n}.json"))["truth"]["A"])
        error = (fit["mean"] - truth)[fit.source != fit.target]
        errors.append((error**2).mean() ** 0.5)
        covered.extend(error.abs() < 1.645 * fit.sd[error.index])
    assert np.mean(errors) <= limit and np.mean(covered) >= coverage


def test_intervals_cover_the_nonlinear_truth():
    fits = [
        fit_network(chain(seed, 300), 2.0)
        .table.assign(truth=CHAIN.ravel())
        .query("source != target")
        for seed in range(15)
    ]
    assert np.mean([(fit["mean"] - fit.truth).abs() < 1.645 * fit.sd for fit in fits]) >= 0.8


def test_absent_connections_stay_absent_and_gain_evidence():
    series = chain(1)
    sparse = fit_network(series, 2.0, connections=CHAIN)
    full = fit_network(series, 2.0)
    assert len(sparse.table) == 6 and sparse.free_energy > full.free_energy
    assert sparse.connectivity.to_numpy() + 0.5 * np.eye(3) == approx(CHAIN, abs=0.15)


def test_a_planted_trajectory_is_recovered_and_none_is_invented():
    correlations = []
    for seed in range(5):
        fit = fit_network(chain(seed, swing=0.3), 2.0, windows=10, varying=ONE_LINK)
        course = fit.trajectories.table
        planted = np.cos(2 * np.pi * course.time / 1200)
        correlations.append(np.corrcoef(course["mean"], planted)[0, 1])
    assert np.median(correlations) >= 0.9
    fit = fit_network(chain(0), 2.0, windows=[0, 200, 500, 900, 1200], basis="fourier")
    static = fit.trajectories.evidence
    assert static.order.tolist() == [0, 2] and static.log_bayes_factor.max() < 3


def test_conditions_get_their_own_trajectories():
    runs = [chain(0, swing=0.3), chain(1, swing=-0.3)]
    fit = fit_network(runs, 2.0, windows=8, varying=ONE_LINK, conditions=[[1], [-1]]).trajectories
    middle = fit.table.query("time == 600").modulation
    assert middle.iloc[1] - middle.iloc[0] == approx(0.6, rel=0.45)
    assert fit.process("0", "1")[1].shape == (82, 82)


def test_bases_are_centred_and_cosines_are_orthonormal():
    even = np.arange(8) + 0.5
    uneven = np.array([0.2, 1, 5, 7.5])
    cosines = TemporalBasis("cosine", 5, 8, even, 0.5)(even)
    assert cosines.T @ cosines == approx(np.eye(5))
    fourier = TemporalBasis("fourier", 2, 8, uneven)
    assert fourier(uneven).mean(axis=0) == approx(0)
    assert fourier(np.array([0])) == approx(fourier(np.array([8])))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"windows": 20}, "of 60 s at least"),
        ({"windows": 3, "order": 3}, "more than that many"),
        ({"order": 2}, "give windows"),
        ({"model": "simple"}, "choose from full"),
        ({"connections": [[1]]}, "3 regions"),
        ({"connections": [1]}, "SOURCE -> TARGET"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        fit_network(chain(0, 300), 2.0, **arguments)


def test_the_model_stays_on_its_device():
    run = prepare_recording(chain(0, 100), 2.0)
    model = NetworkLikelihood(
        [Window(run.periodogram, run.series)],
        np.ones((1, 1)),
        np.ones((1, 3, 3), bool),
        Setup("full", Scanner(), "meta"),
    )
    point = torch.zeros(1, 9 + model.model.n_local, dtype=torch.float64, device="meta")
    assert all(part.is_meta for part in model(point, None))


def test_connections_are_aligned_by_label_or_written_out(rng):
    series = pd.DataFrame(rng.normal(size=(120, 3)), columns=list("ABC"))
    frame = pd.DataFrame(0, index=list("CAB"), columns=list("BCA"))
    frame.loc["B", "A"] = 1
    for connections in (frame, ["A -> B"]):
        table = fit_network(series, 2.0, connections=connections, model="plain").table
        between = table.query("source != target")
        assert between[["source", "target"]].to_numpy().tolist() == [["A", "B"]]
    with pytest.raises(InputError, match="same labels"):
        fit_network(series, 2.0, connections=frame.rename(columns={"A": "Z"}))
