import numpy as np
import pytest
import torch
from pytest import approx

from bids_dcm.dcm.microcircuit import delay_equation
from bids_dcm.dcm.microcircuit.delays import DelaySolver
from bids_dcm.dcm.microcircuit.likelihood import circuit_likelihood
from tests.dcm.microcircuit.test_equations import predictor

TIMES = 0.005 * np.arange(1, 31)
LOOP = {"forward": ["0 -> 1"], "backward": ["1 -> 0"], "varying": ["0 <-> 1"]}


def test_every_mode_solves_the_system_with_delays(rng):
    rates = rng.uniform(50, 400, 4)
    coupling = rates[:, None] * rng.normal(0, 40, (4, 4)) - np.diag(rates**2)
    delays = np.where(np.eye(4), 0.001, rng.uniform(0.001, 0.004, (4, 4)))
    given = (torch.tensor(part)[None, None] for part in (coupling, 2 * rates, delays))
    for value in np.linalg.eigvals(DelaySolver()(*given)[0, 0].numpy()):
        matrix = np.diag(value**2 + 2 * rates * value) - coupling * np.exp(-delays * value)
        sizes = np.linalg.svd(matrix, compute_uv=False)
        assert sizes[-1] < 1e-8 * sizes[0]


def test_derivatives_need_no_eigenbasis(monkeypatch):
    model = predictor("evoked", 2, TIMES, np.ones((1, 1)), **LOOP)
    point = torch.full((len(model.entries) + 2,), 0.05, dtype=torch.float64)
    _, by_modes = model(point)
    monkeypatch.setattr(delay_equation, "_WORST_CONDITION", 0)
    _, dense = model(point)
    assert (dense - by_modes).abs().max() < 1e-5 * dense.abs().max()


@pytest.mark.parametrize(("strength", "is_strained"), [(0.0, False), (1.2, True)])
def test_strong_loops_are_restrained_with_true_derivatives(rng, strength, is_strained):
    model = predictor("evoked", 2, TIMES, np.ones((1, 1)), **LOOP)
    likelihood = circuit_likelihood(model, np.eye(len(TIMES)))
    point = torch.tensor(np.append(rng.normal(0, 0.01, len(model.entries)), [strength] * 2))
    direction = torch.tensor(rng.normal(size=len(point)))
    errors, slopes = likelihood.residuals(point)
    down = likelihood.errors_at(point - 1e-5 * direction)
    up = likelihood.errors_at(point + 1e-5 * direction)
    assert bool(errors[-1] < 0) == is_strained
    assert float(direction @ slopes[:, -1]) == approx(float(down[-1] - up[-1]) / 2e-5, rel=1e-3)
    assert likelihood.errors_at(point).numpy() == approx(errors.numpy(), abs=1e-8)


def test_lateral_control_is_restrained_before_the_integrator_amplifies_rounding():
    model = predictor("evoked", 2, TIMES, np.ones((1, 1)), lateral=["0 <-> 1"])
    likelihood = circuit_likelihood(model, np.eye(len(TIMES)))
    is_lateral = (model.entries["name"] == "M").to_numpy()
    strains = []
    sensitivities = []
    for strength in (0, 0.05, *np.linspace(-3, 3, 12)):
        errors, slopes = likelihood.residuals(torch.tensor(strength * is_lateral.astype(float)))
        strains.append(-float(errors[-1]))
        sensitivities.append(float(slopes[~is_lateral, :-1].abs().max()))
    is_wild = ~(np.array(sensitivities) < 100 * sensitivities[0])
    assert strains[:2] == [0, 0]
    assert is_wild.any()
    assert not (np.array(strains)[is_wild] < 3).any()
