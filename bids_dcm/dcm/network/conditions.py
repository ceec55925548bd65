"""Directed connectivity in each condition of one run.

Blocks are the windows of the time-varying model, with columns for the conditions in place of its
cosines: A(c) = A + Σₘ X[c, m] Bₘ. Everything but the connections is shared between conditions.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bids_dcm.arrays import Booleans, Floats
from bids_dcm.dcm.network.inversion import invert_network
from bids_dcm.dcm.network.likelihood import Setup, Window
from bids_dcm.dcm.network.windows import SHORTEST_WINDOW, has_data
from bids_dcm.dcm.recording import Recording
from bids_dcm.inference.reduction import Evidence, Gaussian
from bids_dcm.signal import spectra


class ConditionsFit(NamedTuple):
    """Each condition's free connections, at a time scale of 1, ordered by target and then source.

    ``means``, (conditions, connections), are those of the fit, whose prior draws the conditions
    toward each other. So they differ about 0 where nothing changes, however unequal their lengths.
    ``separate`` has the posteriors under the static model's prior for each, which is what a
    hierarchical model must divide by.
    """

    means: Floats
    separate: Gaussian
    converged: bool


def usable_blocks(recording: Recording, blocks: list[slice]) -> list[slice]:
    """Keep the blocks that last a minute, and are not almost wholly censored."""
    sampling = recording.sampling
    return [
        block
        for block in blocks
        if block.stop - block.start >= int(SHORTEST_WINDOW / sampling.tr)
        and has_data(spectra.periodogram(sampling, recording.band, block))
    ]


def fit_conditions(
    recording: Recording, blocks: list[list[slice]], allowed: Booleans, setup: Setup
) -> ConditionsFit:
    """Fit one run. ``blocks`` has each condition's volumes; ``allowed`` is (targets, sources)."""
    scaled = replace(recording, series=recording.series * recording.band_power.mean() ** -0.5)
    sampling = scaled.sampling
    windows = [
        Window(spectra.periodogram(sampling, scaled.band, block), scaled.series)
        for own in blocks
        for block in own
    ]
    n_volumes = [sum(sampling.kept[block].sum() for block in own) for own in blocks]
    columns = _columns(np.array(n_volumes))
    design = np.repeat(columns, [len(own) for own in blocks], axis=0)
    free = np.stack([allowed] * len(blocks))
    inversion = invert_network(windows, design, free, setup)

    means = columns @ inversion.mean.reshape(len(blocks), -1)
    posterior = Gaussian(inversion.mean, inversion.covariance)
    separate = separate_posteriors(posterior, inversion.prior_sd, columns)
    return ConditionsFit(means, separate, bool(inversion.posterior.converged))


def _columns(n_volumes: Floats) -> Floats:
    """Return X, (conditions, conditions): a constant, and then the contrasts.

    Any two conditions differ by the prior SD of one coefficient. The contrasts are centred over
    volumes, since otherwise what the prior takes from A would be made up by B.
    """
    contrasts = linalg.helmert(len(n_volumes)).T / np.sqrt(2)
    centred = contrasts - np.average(contrasts, axis=0, weights=n_volumes)
    return np.column_stack([np.ones(len(n_volumes)), centred])


def separate_posteriors(posterior: Gaussian, prior_sd: Floats, columns: Floats) -> Gaussian:
    """Turn a posterior over A and the Bₘ into one for each condition, under the prior of A."""
    n_conditions = len(columns)
    n_connections = len(prior_sd) // n_conditions
    prior = Gaussian(np.zeros_like(prior_sd), np.diag(prior_sd**2))
    evidence = Evidence.of(prior, posterior)
    to_coefficients = np.kron(np.linalg.inv(columns), np.eye(n_connections))
    prior_precision = np.diag(np.tile(prior_sd[:n_connections] ** -2, n_conditions))
    precision = to_coefficients.T @ evidence.quadratic @ to_coefficients + prior_precision
    covariance = np.linalg.inv(precision)
    mean = covariance @ to_coefficients.T @ evidence.linear

    by_pair = covariance.reshape(n_conditions, n_connections, n_conditions, n_connections)
    return Gaussian(mean.reshape(n_conditions, -1), np.einsum("cicj->cij", by_pair))
