import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.errors import InputError
from tests.references import DATA, numbers


def printed_equations(state, p, k):
    """The state equations and BOLD in absolute terms, written apart from the package's."""
    e, i, a, f, v, q = state
    t0 = p["transit_time"]
    tau = p["viscoelastic_time"]
    e0 = p["oxygen_extraction"]
    out = (t0 * v ** (1 / p["grubb_exponent"]) + tau * f) / (t0 + tau)
    return torch.stack(
        [
            -p["self_decay"] * e - p["inhibition"] * i,
            p["inhibitory_gain"] * (e - i),
            e - p["signal_decay"] * a,
            p["signal_gain"] * a - p["flow_decay"] * (f - 1),
            (f - out) / t0,
            (f * (1 - (1 - e0) ** (1 / f)) / e0 - out * q / v) / t0,
            4 * (k[0] * (1 - q) + k[1] * (1 - q / v) + k[2] * (1 - v)),
        ]
    )


@given(seed=st.integers(0, 999), tesla=st.sampled_from([1.5, 3, 7]))
def test_gain_is_that_of_the_linearised_state_equations(seed, tesla):
    model = RegionalModel("pdcm", Scanner(0.03, tesla))
    values = model.natural(torch.tensor(np.random.default_rng(seed).normal(0, 0.2, 14)))
    weights = model.scanner.bold_weights(values["oxygen_extraction"])
    rest = torch.tensor([0, 0, 0, 1, 1, 1.0]).double()
    slopes = torch.func.jacrev(printed_equations)(rest, values, weights).numpy()
    frequencies = np.array([0.01, 0.07, 0.3])
    resolvents = np.linalg.inv(2j * np.pi * frequencies[:, None, None] * np.eye(6) - slopes[:6])
    expected = np.abs(resolvents[..., 0] @ slopes[6]) ** 2
    assert model.gain(values, torch.tensor(frequencies)).numpy() == approx(expected)


def test_spdcm_is_pdcm_without_inhibition():
    pdcm = RegionalModel("pdcm")
    spdcm = RegionalModel("spdcm")
    frequencies = torch.linspace(0.01, 0.2, 5).double()
    uninhibited = pdcm.natural(torch.zeros(14).double()) | {"inhibition": 0}
    gain = spdcm.gain(spdcm.natural(torch.zeros(13).double()), frequencies)
    assert gain.numpy() == approx(pdcm.gain(uninhibited, frequencies).numpy())


def test_bold_weights_match_havliceks_at_three_tesla():
    expected = numbers(DATA / "pdcm/constants.json")["common"]
    assert Scanner(0.04, 3).bold_weights(0.4) == approx(
        [expected[f"k{i}"] for i in "123"], rel=1e-3
    )


def test_an_echo_time_in_milliseconds_is_refused():
    with pytest.raises(InputError, match="in seconds"):
        Scanner(echo_time=30)
