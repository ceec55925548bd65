import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.connectome import ConnectivityMeasure
from pytest import approx
from scipy import stats
from sklearn.covariance import LedoitWolf

from bids_dcm.analyses.correlation.estimate import correlate
from bids_dcm.errors import NotEstimableError


def mixed(rng, volumes, nodes):
    return rng.normal(size=(volumes, nodes)) @ (np.eye(nodes) + rng.uniform(0, 0.2, (nodes, nodes)))


@pytest.mark.parametrize("nodes", [2, 7, 20])
def test_with_few_nodes_partial_correlation_is_that_of_residuals(rng, nodes):
    series = mixed(rng, 100, nodes)
    others = np.column_stack([np.ones(100), series[:, 2:]])
    left = series[:, :2] - others @ np.linalg.lstsq(others, series[:, :2])[0]
    found = correlate(series)
    assert found.shrinkage == 0
    assert found.partial[0, 1] == approx(stats.pearsonr(*left.T).statistic)


@pytest.mark.parametrize(("volumes", "nodes"), [(100, 21), (30, 60), (8, 10)])
def test_only_partial_correlation_is_shrunk_and_as_in_nilearn(rng, volumes, nodes):
    series = mixed(rng, volumes, nodes)
    z_scored = stats.zscore(series)
    measure = ConnectivityMeasure(LedoitWolf(), kind="partial correlation")
    found = correlate(series)
    assert found.shrinkage == approx(LedoitWolf().fit(z_scored).shrinkage_)
    assert found.partial == approx(measure.fit_transform([z_scored])[0])
    assert found.pearson[0, 1] == approx(stats.pearsonr(*series[:, :2].T).statistic)


def test_a_node_that_is_a_sum_of_others_calls_for_shrinkage(rng):
    series = mixed(rng, 100, 3)
    assert correlate(np.column_stack([series, series.sum(axis=1).round(8)])).shrinkage > 0


@given(st.integers(0, 1000), st.integers(2, 30), st.integers(5, 60))
def test_units_and_order_of_nodes_do_not_matter(seed, nodes, volumes):
    rng = np.random.default_rng(seed)
    series = mixed(rng, volumes, nodes)
    order = rng.permutation(nodes)
    partial = correlate(series).partial
    again = correlate(100 + series[:, order] * rng.uniform(0.1, 10, nodes)).partial
    assert again == approx(partial[np.ix_(order, order)], abs=1e-6)
    assert np.abs(partial).max() <= 1


@pytest.mark.parametrize(
    ("series", "why"),
    [
        ([[1, 2], [2, 1]], "3 volumes"),
        ([[1, 2], [1, 3], [1, 5]], "constant"),
        ([[1, 1], [-1, -1], [1, 1], [-1, -1]], "repeat"),
    ],
)
def test_what_has_no_correlation_is_refused(series, why):
    with pytest.raises(NotEstimableError, match=why):
        correlate(np.array(series, dtype=float))
