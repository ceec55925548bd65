import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_dcm.dcm.microcircuit.circuit import Circuit
from bids_dcm.dcm.microcircuit.designs import bin_designs
from bids_dcm.errors import InputError

MODEL = {"sources": {"S1": "lfp"}, "inputs": ["S1"], "varying": ["S1 -> S1"]}
REPETITION = {"decay": [3, 2, 1, 0], "phasic": [0, 2, 1, 0]}


def design_of(n_bins=4, **bins):
    (design,) = bin_designs(Circuit.of(MODEL | {"bins": bins}).bins, n_bins)
    return design


def test_regressors_are_used_as_given():
    assert design_of(regressors=REPETITION).matrix.T.tolist() == list(REPETITION.values())


def test_a_baseline_is_a_row_of_zeros_against_which_a_constant_is_a_contrast():
    design = design_of(3, baseline="standard", regressors={"deviant": [1, 1]})
    assert design.matrix.ravel().tolist() == [1, 1, 0]


@given(st.floats(1e-6, 1e6))
def test_units_do_not_change_the_prior_of_a_modulation(unit):
    design = design_of(regressors={"decay": [3 * unit, 2 * unit, unit, 0], "late": [0, 0, 0, 1]})
    assert design.matrix[:, 0] * design.prior_sd[0] == pytest.approx(np.array([3, 2, 1, 0]) / 3)


@pytest.mark.parametrize(
    ("bins", "message"),
    [
        ({"regressors": {"a": [1, 2, 3]}}, "a has 3 numbers for 4 bins"),
        ({"regressors": {"a": [1, 2, 3, 4], "b": [1, 0]}}, "b has 2 numbers for 4 bins"),
        ({"regressors": REPETITION, "names": ["x", "y"]}, "decay has 4 numbers for 2 bins"),
        ({"regressors": {"a": [0.1] * 4}}, "a is the same in every bin"),
        ({"regressors": REPETITION | {"rise": [0, 1, 2, 3]}}, "rise is collinear with decay"),
        ({"regressors": REPETITION | {"third": [1, 0.667, 0.333, 0]}}, "third is collinear"),
        ({"regressors": {"a": [1, "2", 3, 4]}}, "a must be a list of numbers"),
        ({"regressors": {"a": [1, np.nan, 3, 4]}}, "a must be a list of numbers"),
        ({"regressors": {"a": 3}}, "a must be a list of numbers"),
        ({"regressors": [[3, 2, 1, 0]]}, "regressors must be a table"),
        ({"regressors": {}}, "is empty"),
        ({"regressors": {"baseline": [1, 0, 0, 0]}}, "cannot have one named"),
        ({"regressors": REPETITION, "basis": "cosine"}, "basis has no use"),
    ],
)
def test_bad_regressors_are_refused(bins, message):
    with pytest.raises(InputError, match=message):
        design_of(**bins)


def test_regressors_need_connections_to_act_on():
    with pytest.raises(InputError, match="act on nothing"):
        Circuit.of(MODEL | {"varying": [], "bins": {"regressors": REPETITION}})
