import re

import numba
import numpy as np
import pytest
import torch
from pytest import approx
from scipy import signal

from bids_dcm import simulate_pdcm
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.regional.equations import RegionalModel, noise_spectrum
from bids_dcm.dcm.regional.parameters import PARAMETERS
from bids_dcm.dcm.simulation import euler_cpu, euler_kernel, euler_scan
from bids_dcm.dcm.simulation.state_equations import STATES, Network, constants
from bids_dcm.dcm.simulation.stochastic import Clock, Noise, simulate
from bids_dcm.errors import InputError
from tests.references import DATA, numbers, table

SILENT = {"state_noise_amplitude": 0, "observation_noise_amplitude": 0}
HAVLICEK = numbers(DATA / "pdcm/constants.json")


def havlicek(case, step, as_tensor=False):
    """Return our simulation of a reference case, and that case's table."""
    expected = table(DATA / f"pdcm/{case}.tsv")
    given = HAVLICEK[case]
    coupling = np.array(given["J_hz"], dtype=float)
    drive = np.outer(expected.u_drive, given["drive_hz"])
    network = {
        "connectivity": coupling - np.diag(coupling.diagonal()),
        "modulators": expected[["u_mod"]].to_numpy(),
        "modulation": {"connectivity": [given["modulation_hz"]]},
    }
    parameters = {
        "self_decay": -coupling.diagonal(),
        "inhibition": given["mu_hz"],
        "inhibitory_gain": given["lambda_hz"],
        "transit_time": given["transit_s"],
        "viscoelastic_time": given["tau_inflation_s"],
        "deflation_time": given["tau_deflation_s"],
        "grubb_exponent": 0.35,
        "flow_metabolism_ratio": 3,
        "resting_volume": 3,
    }
    ours = simulate_pdcm(
        len(expected),
        0.25,
        parameters=parameters | SILENT,
        drive=torch.tensor(drive, requires_grad=True) if as_tensor else drive,
        step=step,
        burn_in=0,
        return_states=True,
        echo_time=0.04,
        **(network if len(coupling) > 1 else {}),
    )
    return ours, expected


def varied(rng, n_regions):
    scale = {"state_noise_amplitude": 5e-3, "observation_noise_amplitude": 0.1}
    return {
        p.name: torch.tensor(scale.get(p.name, p.value) * rng.uniform(0.8, 1.2, n_regions))
        for p in PARAMETERS["pdcm"]
    }


@pytest.mark.parametrize(
    ("case", "as_tensor"),
    [("boxcar_1s", False), ("boxcar_20s", False), ("network3", False), ("network3", True)],
)
def test_matches_havliceks_code(case, as_tensor):
    ours, expected = havlicek(case, 0.001, as_tensor)
    for name, values in (ours.states | {"bold": ours.bold}).items():
        reference = expected.filter(regex=f"^{name[:6]}").to_numpy()
        values = values.detach().numpy() if as_tensor else values
        assert values == approx(reference, abs=1.5e-3 * np.ptp(reference)), name


def test_error_halves_with_the_step():
    errors = []
    for step in (0.05, 0.025, 0.0125):
        ours, expected = havlicek("network3", step)
        errors.append(np.abs(ours.states["deoxyhaemoglobin"] - expected.filter(like="deoxy")).max())
    assert np.divide(errors[:-1], errors[1:]) == approx(2, abs=0.1)


def test_small_noise_has_the_closed_form_spectrum():
    noise = {"state_noise_amplitude": 1e-5, "observation_noise_amplitude": 1e-4}
    bold = simulate_pdcm(2000, 0.5, parameters=noise, n_regions=128).bold
    frequencies, power = (x[8:120] for x in signal.welch(bold, 2.0, nperseg=500, axis=0))
    model = RegionalModel("pdcm")
    at = torch.tensor(frequencies)
    values = model.natural(torch.zeros(14).double()) | noise
    expected = model.gain(values, at) * noise_spectrum(values, "state", at)
    ratio = power.mean(axis=1) / (expected + noise_spectrum(values, "observation", at)).numpy()
    assert ratio.reshape(-1, 8).mean(axis=1) == approx(1, abs=0.06)


@pytest.mark.parametrize("options", [{}, {"deflation_time": 9.0, "flow_metabolism_ratio": 2.5}])
def test_kernel_and_scans_agree_with_their_gradients(rng, options):
    values = varied(rng, 70) | {name: torch.full((70,), v).double() for name, v in options.items()}
    values = {name: v.requires_grad_() for name, v in values.items() if "noise" not in name}
    drive = torch.tensor(0.15 * rng.normal(size=(70, 15, 41)), requires_grad=True)
    weights = torch.tensor(rng.normal(size=(15, 6, 70)))
    results = []
    for path in (euler_cpu, euler_scan):
        states = path.integrate(constants(values), drive, 0.05)
        gradients = torch.autograd.grad((states * weights).sum(), [drive, *values.values()])
        results.append([states.detach(), *gradients])
    for kernel, scan in zip(*results, strict=True):
        assert (kernel - scan).abs().max() <= 1e-4 * scan.abs().max() + 1e-9


def test_kernel_and_scans_agree_on_a_modulated_network(rng):
    shapes = [(66, 66), (60, 2), (2, 66, 66), (2, 3, 66)]
    sizes = [0.02, 1, 0.01, 0.3]
    network = Network(*(torch.tensor(rng.normal(0, *x)) for x in zip(sizes, shapes, strict=True)))
    arguments = constants(varied(rng, 66)), torch.tensor(rng.normal(0, 0.1, (66, 6, 10))), 0.1
    kernel, scan = (path.integrate(*arguments, network) for path in (euler_cpu, euler_scan))
    assert kernel.numpy() == approx(scan.numpy(), abs=1e-6)


def test_modulation_scales_a_local_parameter():
    scaled = {"modulators": [[2.0]], "modulation": {"inhibition": [[0.25]]}}
    expected = simulate_pdcm(40, 1.0, parameters={"inhibition": 0.4 * np.exp(0.5)}, burn_in=0)
    assert simulate_pdcm(40, 1.0, burn_in=0, **scaled).bold == approx(expected.bold, abs=1e-5)


@pytest.mark.parametrize(("coupled", "tolerance"), [(False, 5e-3), (True, 1e-3)])
def test_gradients_match_finite_differences(rng, coupled, tolerance):
    values = varied(rng, 2)
    weights = torch.tensor(rng.normal(size=(30, 2)))

    def loss(values, network):
        bold = simulate_pdcm(30, 2.0, parameters=values, connectivity=network, step=0.05).bold
        return (bold * weights).sum()

    # A network that asks for gradients takes the scans, which are in double precision.
    scans = torch.tensor([[0, 0.2 * coupled], [0.1 * coupled, 0]], requires_grad=True)
    leaves = {name: value.clone().requires_grad_() for name, value in values.items()}
    loss(leaves, scans if coupled else None).backward()
    for name, value in values.items():
        up, down = (loss(values | {name: value * (1 + h)}, scans).item() for h in (1e-6, -1e-6))
        assert (leaves[name].grad @ value).item() == approx((up - down) / 2e-6, rel=tolerance), name


@pytest.mark.parametrize("connectivity", [None, torch.zeros(2, 2, requires_grad=True)])
def test_a_region_whose_flow_stops_is_nan_and_harms_no_other(connectivity):
    bold = simulate_pdcm(30, 1.0, drive=[[0.1, -3.0]], connectivity=connectivity).bold
    assert torch.as_tensor(bold)[-1].isnan().tolist() == [False, True]


def test_a_regions_noise_does_not_depend_on_the_others():
    few, many = (simulate_pdcm(20, 2.0, n_regions=n, seed=3).bold for n in (2, 70))
    assert few == approx(many[:, :2], abs=1e-6)
    assert few != approx(simulate_pdcm(20, 2.0, n_regions=2, seed=4).bold, abs=0.01)


def test_scans_stay_on_their_device(rng):
    values = {name: value.to("meta") for name, value in varied(rng, 3).items()}
    clock = Clock.of(10, 2.0, 0.1, 4)
    noise = Noise.draw(clock, [[0], [1], [2]], values["self_decay"])
    bold, states = simulate(values, noise, clock, Scanner())
    assert bold.is_meta and states.shape == (10, len(STATES), 3)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_cuda_agrees_with_cpu():
    cpu, cuda = (simulate_pdcm(50, 2.0, device=device).bold for device in ("cpu", "cuda"))
    assert cuda == approx(cpu, abs=1e-4)


def test_the_step_compiles_to_vector_instructions():
    fresh = numba.njit(fastmath=euler_kernel.advance.targetoptions["fastmath"], error_model="numpy")
    advance = fresh(euler_kernel.advance.py_func)
    block = np.zeros(13 * 64, np.float32)
    advance(block.copy(), block, block[:64], np.float32(0.01))
    assert re.search(r"fdiv [a-z ]*<\d+ x float>", advance.inspect_llvm(advance.signatures[0]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"parameters": {"sigma": 1}}, "'sigma', which is none of"),
        ({"parameters": {"oxygen_extraction": 40}}, "between 0 and 1"),
        ({"connectivity": -np.eye(2)}, "0 on its diagonal"),
        ({"drive": np.ones(10), "n_regions": 2}, "drive has shape"),
        ({"modulators": np.ones((3, 1))}, "together"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate_pdcm(10, 2.0, **arguments)
