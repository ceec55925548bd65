import numpy as np
from pytest import approx

from bids_dcm.dcm.network.conditions import separate_posteriors
from bids_dcm.inference.reduction import Gaussian


def test_separate_posteriors_are_those_of_separate_regressions(rng):
    """With a linear model for each condition, the joint fit's prior must leave no trace."""
    columns = np.array([[1, 0.8], [1, -0.2]])
    prior_sd = np.array([0.5, 0.3, 0.1, 0.1])
    regressors = [rng.normal(size=(n, 2)) for n in (5, 20)]
    data = [rng.normal(size=len(own)) for own in regressors]

    def regression(x, y, sd):
        covariance = np.linalg.inv(x.T @ x + np.diag(sd**-2))
        return Gaussian(covariance @ x.T @ y, covariance)

    joint = np.vstack([np.kron(row, own) for row, own in zip(columns, regressors, strict=True)])
    posterior = regression(joint, np.concatenate(data), prior_sd)
    found = separate_posteriors(posterior, prior_sd, columns)
    for condition in range(2):
        expected = regression(regressors[condition], data[condition], prior_sd[:2])
        assert found.mean[condition] == approx(expected.mean)
        assert found.covariance[condition] == approx(expected.covariance)
