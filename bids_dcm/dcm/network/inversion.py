"""The posterior of a network, over one or more windows of time."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from bids_dcm.arrays import Booleans, Floats
from bids_dcm.dcm.network.likelihood import NetworkLikelihood, Setup, Window
from bids_dcm.dcm.network.priors import SELF_SD, coupling_sd
from bids_dcm.errors import InputError
from bids_dcm.inference.laplace import Posterior, approach, fit_laplace

MAX_PARAMETERS = 15_000
_CHANGE_SD = 0.125  # of each temporal coefficient


class Inversion(NamedTuple):
    """A fitted network. The moments are those of the ``free`` connections, at a time scale of 1."""

    likelihood: NetworkLikelihood
    posterior: Posterior
    free: Booleans
    mean: Floats
    covariance: Floats
    prior_sd: Floats
    log_joint: float  # the log-likelihood less the prior's penalty, nats


def prior_sds(free: Booleans) -> Floats:
    """Return the prior SD of each true entry of (matrices, targets, sources)."""
    n_regions = free.shape[1]
    sds = np.full(free.shape, _CHANGE_SD)
    sds[0] = np.where(np.eye(n_regions), SELF_SD, coupling_sd(n_regions))
    return sds[free]


def invert_network(
    windows: list[Window],
    design: Floats,
    free: Booleans,
    setup: Setup,
    n_connections: int | None = None,
    start: torch.Tensor | None = None,
) -> Inversion:
    """Find the posterior, from ``start`` or the prior mean; see :class:`NetworkLikelihood`."""
    n_free = int(free.sum())
    if n_free > MAX_PARAMETERS:
        raise InputError(
            f"The network has {n_free:,} free connections, and the limit is "
            f"{MAX_PARAMETERS:,}. Use fewer nodes, or allow fewer connections."
        )
    likelihood = NetworkLikelihood(windows, design, free, setup, n_connections)
    connection_sds = prior_sds(free)
    local_sds = np.ones(likelihood.model.n_local)
    prior_sd = torch.as_tensor(np.append(connection_sds, local_sds), device=setup.device)
    tolerance = max(2e-3, 5e-5 * len(prior_sd))  # nats
    near = approach(likelihood, likelihood.slope, prior_sd, tolerance, start)
    posterior = fit_laplace(
        likelihood, prior_sd, n_problems=1, start=near, tolerance=tolerance, max_iterations=10
    )
    value, _ = likelihood.slope(posterior.mean[0])
    return Inversion(
        likelihood,
        posterior,
        free,
        mean=posterior.mean[0, :n_free].cpu().numpy(),
        covariance=posterior.covariance[0, :n_free, :n_free].cpu().numpy(),
        prior_sd=connection_sds,
        log_joint=float(value - (posterior.mean[0] / prior_sd).square().sum() / 2),
    )


def invert_nested(
    windows: list[Window], designs: list[Floats], free: Booleans, setup: Setup
) -> Iterator[Inversion]:
    """Fit designs that each hold the columns of the one before, to optima that never fall.

    ``free`` is that of the last design, and alike in all its matrices after the first.
    """
    nested = None
    for number, design in enumerate(designs):
        own_free = free[: design.shape[1]]
        invert = partial(invert_network, windows, design, own_free, setup, int(free.sum()))
        inversion = invert()
        if nested is not None and not inversion.log_joint >= nested.log_joint:
            start = _embedded(nested.posterior.mean[0], designs[number - 1], design, free)
            inversion = invert(start=start)
        yield inversion
        nested = inversion


def _embedded(mean: torch.Tensor, inner: Floats, outer: Floats, free: Booleans) -> torch.Tensor:
    """Return the parameters by which design ``outer`` predicts as ``mean`` does with ``inner``."""
    counts = [int(matrix.sum()) for matrix in free[: outer.shape[1]]]
    inner_counts = counts[: inner.shape[1]]
    *matrices, local = mean.split([*inner_counts, len(mean) - sum(inner_counts)])
    parts = [mean.new_zeros(count) for count in counts]
    for column, matrix in zip(inner.T, matrices, strict=True):
        parts[np.abs(outer.T - column).sum(axis=1).argmin()] += matrix
    return torch.cat([*parts, local])
