"""Coupling and asymmetry, against matrix algebra and draws from the posterior."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bids_dcm.dcm.pairs import Pairing


def connections_of(allowed):
    targets, sources = np.nonzero(allowed)
    return pd.DataFrame({"source": sources, "target": targets})


@pytest.mark.parametrize("seed", range(10))
def test_pairs_have_the_moments_of_sums_and_differences(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 6)
    allowed = (rng.random((size, size)) < 0.7) | np.eye(size, dtype=bool)
    rows = connections_of(allowed)
    samples = rng.normal(size=(50, len(rows))) @ rng.normal(size=(len(rows), len(rows)))
    matrices = np.zeros((50, size, size))
    matrices[:, allowed] = samples
    covariance = np.cov(samples.T)

    pairing = Pairing.of(rows)
    table = pairing.table(samples.mean(axis=0), pairing.sd(covariance))
    assert len(table) == np.triu(allowed | allowed.T, 1).sum()
    for pair in table.itertuples():
        forward = matrices[:, pair.target, pair.source]
        reverse = matrices[:, pair.source, pair.target]
        assert allowed[pair.target, pair.source]
        assert pair.coupling == approx(np.mean(forward + reverse))
        assert pair.coupling_sd == approx(np.std(forward + reverse, ddof=1))
        if allowed[pair.source, pair.target]:
            assert pair.asymmetry == approx(np.mean(forward - reverse))
            assert pair.asymmetry_sd == approx(np.std(forward - reverse, ddof=1))
        else:
            assert np.isnan([pair.asymmetry, pair.asymmetry_sd]).all()

    bound = pairing.largest_sd(covariance.diagonal() ** 0.5)
    assert (pairing.sd(covariance) <= bound + 1e-12).all()
    assert np.linalg.matrix_rank(pairing.matrix) == len(rows)


def test_unconnected_nodes_have_no_pair():
    pairing = Pairing.of(connections_of(np.eye(3)))
    assert pairing.table(np.ones(3), np.ones(3)).empty
