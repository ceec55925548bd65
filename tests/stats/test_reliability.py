import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

from bids_dcm.stats.reliability import icc, identified, median_icc


def two_scans(rng, people, measures, share):
    """``share`` of the variance belongs to the person."""
    lasting = share**0.5 * rng.normal(size=(people, measures))
    return lasting + (1 - share) ** 0.5 * rng.normal(size=(2, people, measures))


def test_the_icc_is_that_of_statsmodels_two_way_anova(rng):
    first, second = two_scans(rng, 12, 3, share=0.5)
    second += 2
    first[0, 1] = np.nan
    for column, ours in enumerate(icc(first, second)):
        wide = pd.DataFrame({"a": first[:, column], "b": second[:, column]}).dropna()
        long = wide.stack().rename("y").rename_axis(["person", "scan"]).reset_index()
        squares = anova_lm(ols("y ~ C(person) + scan", long).fit())["mean_sq"]
        people, error = squares["C(person)"], squares["Residual"]
        assert ours == approx((people - error) / (people + error))


@given(st.floats(1e-6, 1e6), st.floats(-1e3, 1e3))
def test_the_icc_ignores_the_unit_and_a_shift_between_scans(scale, shift):
    first, second = two_scans(np.random.default_rng(0), 8, 2, share=0.5)
    assert icc(scale * first, scale * (second + shift)) == approx(icc(first, second), abs=1e-6)


def test_the_interval_covers_the_truth(rng):
    ends = np.array([median_icc(*two_scans(rng, 30, 1, 0.5), 200, 0)[1:] for _ in range(200)])
    assert 0.88 <= np.mean((ends[:, 0] < 0.5) & (ends[:, 1] > 0.5)) <= 0.99


def test_swapped_people_are_not_identified(rng):
    first, second = two_scans(rng, 10, 200, share=0.6)
    assert identified(first, second) == 1
    assert identified(first, second[[1, 0, *range(2, 10)]]) == 0.8
