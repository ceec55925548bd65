"""What the full model has and the plain one lacks."""

import numpy as np
import pytest
import torch
from pytest import approx

from bids_dcm import fit_network
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.network import summary
from bids_dcm.dcm.network.equations import NetworkModel
from bids_dcm.dcm.network.inversion import invert_network
from bids_dcm.dcm.network.likelihood import Setup, Window
from bids_dcm.dcm.network.priors import MODELS
from bids_dcm.dcm.recording import prepare_recording
from validation.network_models import with_shared_signal
from validation.networks import CHAIN, chain


def test_the_neurons_are_those_of_p_dcms_state_equations():
    """dx/dt = r (A x + v) − μ y and dy/dt = λ (x − y), solved as one system of six states."""
    frequencies = torch.tensor([0.01, 0.05, 0.2], dtype=torch.float64)
    coupling = CHAIN - 0.5 * np.eye(3)
    responses = {}
    for name, changed in (("plain", {}), ("full", {"time_scale": 1.7, "inhibition": 0.4})):
        model = NetworkModel(3, MODELS[name], Scanner(), frequencies)
        values = model.local_values(frequencies.new_zeros(model.n_local))
        values |= {key: frequencies.new_full((3,), np.log(x)) for key, x in changed.items()}
        responses[name] = model.spectra(torch.tensor(coupling)[None], values).targets[0].numpy()

    one = np.eye(3)
    system = np.block([[1.7 * coupling, -0.4 * one], [0.2 * one, -0.2 * one]])
    s = 2j * np.pi * frequencies.numpy()[:, None, None]
    neurons = 1.7 * np.linalg.inv(s * np.eye(6) - system)[:, :3, :3]
    haemodynamics = responses["plain"] @ (s * one - coupling)
    assert responses["full"] == approx(haemodynamics @ neurons)


def test_a_shared_drift_is_measured_and_not_taken_for_connections():
    series = with_shared_signal(0, 0.6, "drift")
    fits = {model: fit_network(series, 2.0, model=model) for model in MODELS}
    means = {name: fit.table.query("source != target")["mean"].mean() for name, fit in fits.items()}
    assert fits["plain"].shared.empty
    for model in ("full", "shared-input"):
        size = fits[model].shared.set_index("parameter").loc["shared_signal"]
        assert size["mean"] == approx(0.6 / np.hypot(1, 0.6), abs=0.12)
        assert 0 < size["sd"] < 0.15
        assert abs(means[model]) < means["plain"] / 2
        assert fits[model].free_energy > fits["plain"].free_energy + 10


@pytest.mark.parametrize("n_matrices", [1, 2])
def test_rates_in_hertz_carry_the_uncertainty_of_the_time_scale(n_matrices):
    run = prepare_recording(chain(1, 150), 2.0)
    free = np.ones((n_matrices, 3, 3), bool)
    design = np.array([[1, 0.5]])[:, :n_matrices]
    window = Window(run.periodogram, run.series / run.band_power.mean() ** 0.5)
    inversion = invert_network([window], design, free, Setup("full", Scanner()))
    is_self = torch.eye(3).ravel() > 0

    def in_hertz(point):
        log_scale = inversion.likelihood.unpack(point)[1]["time_scale"][0]
        matrices = point[: free.size].view(n_matrices, 9)
        shifts = torch.eye(n_matrices)[:, :1] * log_scale
        return torch.where(is_self, matrices + shifts, matrices * log_scale.exp()).ravel()

    mean = inversion.posterior.mean[0]
    slopes = torch.autograd.functional.jacobian(in_hertz, mean)
    found = summary.in_hertz(summary.unscaled_coefficients(run.regions, inversion), inversion)
    assert found.table["mean"].to_numpy() == approx(in_hertz(mean).numpy())
    assert found.covariance == approx(
        (slopes @ inversion.posterior.covariance[0] @ slopes.T).numpy()
    )
