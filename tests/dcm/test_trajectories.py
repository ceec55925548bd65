from dataclasses import replace

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from bids_dcm.dcm.trajectories import Trajectories, design_table


def one_change(values, mean, sd, prior_sd=1.0):
    """Return a connection with a known baseline, and one term that has these values."""
    coefficients = pd.DataFrame(
        {"source": "a", "target": "a", "term": [0, 1], "mean": [5, mean], "prior_sd": prior_sd}
    )
    design = design_table(np.column_stack([np.ones(len(values)), values]), np.arange(len(values)))
    return Trajectories(coefficients, np.diag([0, sd**2]), design, pd.DataFrame(), widened=True)


@given(datum=st.floats(-5, 5), noise=st.floats(0.1, 2), prior_sd=st.floats(0.3, 2))
def test_a_complete_basis_is_widened_by_the_shrinkage_of_a_normal_mean(datum, noise, prior_sd):
    kept = prior_sd**2 / (prior_sd**2 + noise**2)
    mean = kept * datum
    sd = noise * kept**0.5
    margin = one_change([1, -1], mean, sd, prior_sd).margin("a", "a")
    assert margin == approx(1.96 * sd + abs(mean - kept * mean))


def test_an_incomplete_basis_leaves_doubt_even_where_its_terms_are_zero():
    exact = one_change([1, 0, -1], mean=3, sd=0)
    assert exact.table["modulation_margin"].tolist() == approx([1.96 * 6**0.5 / 2] * 3)
    assert exact.table["modulation_sd"].tolist() == [0, 0, 0]


def test_bands_are_the_posteriors_own_unless_widened():
    plain = replace(one_change([1, 0, -1], mean=3, sd=0.5), widened=False)
    assert plain.margin("a", "a") == approx([0.98, 0, 0.98])
    assert "margin" not in plain.table
