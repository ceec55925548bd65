import numpy as np
import pytest
import torch
from pytest import approx

from bids_dcm.dcm.microcircuit.circuit import Circuit
from bids_dcm.dcm.microcircuit.likelihood import CircuitPredictor
from bids_dcm.signal.responses import Responses
from tests.references import DATA, numbers, shared


def predictor(kind, n, axis, design=None, **keys):
    sources = {str(i): str(i) for i in range(n)}
    circuit = Circuit.of({"sources": sources, "response": kind, "inputs": ["0"], **keys})
    values = np.zeros((1, len(axis), n, n) if kind == "spectral" else (1, len(axis), n))
    return CircuitPredictor(circuit, Responses(values, axis, list(sources)), design, "cpu")


def forward_error(case):
    """Return the largest difference from SPM's output, over that output's peak."""
    design = np.array(case["design"])
    given = {name: np.array(value, float) for name, value in case["parameters"].items()}
    given["common"] = given.get("b", np.zeros(2))  # SPM's b is the noise that channels share
    given["J"] = given["J"][::2]  # SPM lists voltages and rates in turn
    named = {
        name: np.broadcast_to(value, (len(design), *value.shape)) for name, value in given.items()
    }
    named |= {"b": np.tensordot(design, given["B"], 1), "n": np.tensordot(design, given["N"], 1)}
    if case["kind"] == "evoked":
        axis = case["dt"] * np.arange(1, case["n_samples"] + 1)
        expected = np.array(case["output"])
        keys = {"onset": case["onset_ms"] / 1000, "width": case["width_ms"] / 1000}
    else:
        axis = np.array(case["frequencies"], float)
        keys = {}
        expected = np.array(case["output"]["real"]) + 1j * np.array(case["output"]["imag"])
    model = predictor(case["kind"], case["n_sources"], axis, **keys)
    one_set = {name: torch.tensor(value)[None] for name, value in named.items()}
    ours = model.predict(one_set)[0].numpy()
    return np.abs(ours - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize("path", sorted(DATA.glob("cmc/*.json")), ids=lambda path: path.stem)
def test_two_sources_match_spm(path):
    assert forward_error(numbers(path)) < 1e-6


def test_all_fourteen_forward_checks_match_spm():
    errors = [
        forward_error(numbers(path)) for path in shared("reference/spm_cmc/forward").glob("*.json")
    ]
    assert len(errors) == 14 and np.max(errors) < 1e-6


@pytest.mark.parametrize(
    ("kind", "axis"), [("evoked", 0.004 * np.arange(1, 50)), ("spectral", np.arange(6.0, 40, 3))]
)
def test_derivatives_match_separate_solutions(rng, kind, axis):
    keys = {
        "forward": ["0 -> 1"],
        "backward": ["1 -> 0"],
        "lateral": ["1 -> 2"],
        "varying": ["0 -> 0", "0 -> 1", "1 -> 2"],
    }
    model = predictor(kind, 3, axis, rng.normal(size=(3, 2)), **keys)
    point, direction = torch.tensor(rng.normal(0, 0.1, (2, len(model.entries) + 6)))
    up, _ = model(point + 1e-4 * direction)
    down, _ = model(point - 1e-4 * direction)
    _, slopes = model(point)
    ours = torch.tensordot(direction.to(slopes), slopes, 1)
    expected = (up - down) / 2e-4
    assert (ours - expected).abs().max() / expected.abs().max() == approx(0, abs=2e-4)
