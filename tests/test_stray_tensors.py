"""Every model that takes a device runs on a pretended GPU, and gives what the CPU gives."""

import numpy as np
import pytest
import torch
from pytest import approx

from benchmarks import devices
from bids_dcm import (
    fit_coupling,
    fit_microcircuit,
    fit_network,
    fit_pdcm,
    fit_spdcm,
    leading_eigenvectors,
    simulate_pdcm,
)
from bids_dcm.dcm.microcircuit import delay_equation
from bids_dcm.dcm.microcircuit.circuit import Circuit
from bids_dcm.dcm.microcircuit.likelihood import CircuitPredictor, circuit_likelihood
from bids_dcm.dcm.network.priors import MODELS
from bids_dcm.signal.responses import Responses
from simulations.microcircuit import one_source
from tests.pretend_gpu import PretendGpu
from validation.networks import chain


def assert_devices_agree(compute, tolerance=1e-6):
    with PretendGpu() as gpu:
        found = compute("cuda:0")
    assert gpu.operations > 10
    assert np.asarray(found) == approx(np.asarray(compute("cpu")), rel=tolerance, abs=tolerance)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda on_gpu: on_gpu + torch.ones(2),
        lambda on_gpu: on_gpu.exp().split(1)[0].numpy(),
        lambda on_gpu: np.asarray(on_gpu),
        lambda on_gpu: torch.ones(2)[on_gpu > 0],
        lambda on_gpu: torch.stack([on_gpu.sum(), torch.tensor(1.0)]),
        lambda on_gpu: on_gpu.cpu() @ torch.eye(2).to(on_gpu),
    ],
)
def test_the_stand_in_refuses_what_cuda_refuses(mistake):
    with PretendGpu(), pytest.raises((RuntimeError, TypeError), match="cuda:0"):
        mistake(torch.ones(2, device="cuda"))


@pytest.mark.parametrize("fit", [fit_pdcm, fit_spdcm])
@pytest.mark.parametrize("search", [{}, {"estimator": "optuna", "trials": 2, "epochs": 2}])
def test_regional_fits(fit, search):
    series = chain(0, 80)[:, :2]
    assert_devices_agree(
        lambda device: fit(series, 2.0, device=device, **search).table["nmse"], tolerance=1e-3
    )


def test_coupling():
    assert_devices_agree(lambda device: fit_coupling(chain(0, 120), 2.0, device=device).coupling)


@pytest.mark.parametrize("coupled", [False, True])
def test_the_simulator_and_its_gradient(coupled):
    inputs = {"drive": 0.1 * np.eye(2), "n_regions": 2}
    if coupled:
        inputs["connectivity"] = [[0, 0.1], [0.2, 0]]
        inputs["modulators"] = [[0], [1]]
        inputs["modulation"] = {"self_decay": [[0.1, 0]]}

    def compute(device):
        decay = torch.tensor([0.5, 0.6], device=device, requires_grad=True)
        short = {"step": 0.25, "burn_in": 2, "return_states": True, "device": device}
        bold = simulate_pdcm(4, 2.0, parameters={"self_decay": decay}, **inputs, **short).bold
        (slopes,) = torch.autograd.grad(bold.sum(), decay)
        return np.append(simulate_pdcm(4, 2.0, **inputs, **short).bold, slopes.cpu())

    assert_devices_agree(compute, tolerance=1e-3)


def test_eigenvectors(rng):
    series = rng.normal(size=(60, 5))
    series[7] = np.nan
    assert_devices_agree(
        lambda device: np.nan_to_num(
            leading_eigenvectors(series, 2.0, band=(0.02, 0.1), device=device)
        )
    )


@pytest.mark.parametrize(
    "options", [*({"model": model} for model in MODELS), {"windows": 2, "order": 1}], ids=str
)
def test_networks(options):
    series = chain(0, 80)[:, :2]
    assert_devices_agree(
        lambda device: fit_network(series, 2.0, device=device, **options).free_energy
    )


@pytest.mark.parametrize("response", ["evoked", "spectral"])
def test_microcircuits(rng, response):
    model = {"sources": {"S1": "lfp"}, "inputs": ["S1"], "varying": ["S1 -> S1"]}
    model["response"] = response
    if response == "evoked":
        axis = 0.008 * np.arange(1, 21)
        data = one_source(np.zeros(2), axis, rng)
    else:
        axis = np.arange(4.0, 40, 6)
        data = rng.normal(1, 0.05, size=(2, len(axis), 1, 1)) / axis[:, None, None]
    assert_devices_agree(
        lambda device: fit_microcircuit(data, model, axis=axis, device=device).free_energy
    )


@pytest.mark.parametrize("response", ["evoked", "spectral"])
@pytest.mark.parametrize("worst_condition", [delay_equation._WORST_CONDITION, 0])
def test_a_strained_loop_of_dipoles(rng, monkeypatch, response, worst_condition):
    """Reach what a fit of one source does not: lead fields, strain, and the dense solver."""
    monkeypatch.setattr(delay_equation, "_WORST_CONDITION", worst_condition)
    loop = {"forward": ["a -> b"], "backward": ["b -> a"], "varying": ["a <-> b"]}
    sources = {"a": [0, 0, 40], "b": [0, 20, 40]}
    circuit = Circuit.of({"sources": sources, "inputs": ["a"], "response": response, **loop})
    axis = np.arange(4.0, 9)
    values = np.ones((1, len(axis), 2, 2), complex)
    if response == "evoked":
        axis = 0.005 * axis
        values = values[..., 0].real
    responses = Responses(values, axis, ["a", "b"], rng.normal(size=(2, 2, 3)))

    def compute(device):
        model = CircuitPredictor(circuit, responses, np.ones((1, 1)), device)
        likelihood = circuit_likelihood(model, responses.whitener(None, False))
        point = np.append(np.full(len(model.entries), 0.01), [1.2, 1.2])
        errors, slopes = likelihood.residuals(torch.as_tensor(point, device=device))
        assert errors[-1] < 0  # the cost of the strain
        return slopes.cpu()

    assert_devices_agree(compute)


def test_the_check_of_a_gpu_notices_a_wrong_number_and_a_failure():
    name = "LEiDA eigenvectors, 100 regions"
    with PretendGpu():
        assert devices.agrees(name, devices.CASES[name], "cuda:0")
    for compute in (len, lambda device: np.nan, lambda device: {"cpu": 1}[device]):
        assert not devices.agrees("faulty", devices.Case(compute, 0.5), "cuda")
