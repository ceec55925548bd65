"""A fitted network as tables: its connections in Hz, what its nodes share, and its spectra."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from bids_dcm.arrays import Floats
from bids_dcm.dcm.network.inversion import Inversion
from bids_dcm.dcm.network.likelihood import NetworkLikelihood, expectation_maps
from bids_dcm.dcm.network.priors import SELF_CONNECTION
from bids_dcm.dcm.recording import Recording
from bids_dcm.inference.whittle import mapped

_SHARED_RATES = ("time_scale", "inhibition", "inhibitory_gain")


class Coefficients(NamedTuple):
    """The ``source``, ``target``, ``term``, ``mean``, ``sd`` and ``prior_sd`` of each free entry.

    They are on the fitted scale, where a self-connection is the log of its ratio to −0.5 Hz.
    """

    table: pd.DataFrame
    covariance: Floats


class _Linearised(NamedTuple):
    """A function of the parameters at the posterior mean, with its moments to first order."""

    value: float
    variance: float
    covariances: Floats  # with each parameter


def unscaled_coefficients(regions: list[str], inversion: Inversion) -> Coefficients:
    """Return the connections as their prior has them, which is at a time scale of 1."""
    terms, targets, sources = np.nonzero(inversion.free)
    names = np.array(regions, dtype=object)
    table = pd.DataFrame(
        {
            "source": names[sources],
            "target": names[targets],
            "term": terms,
            "mean": inversion.mean,
            "sd": inversion.covariance.diagonal() ** 0.5,
            "prior_sd": inversion.prior_sd,
        }
    )
    return Coefficients(table, inversion.covariance)


def in_hertz(unscaled: Coefficients, inversion: Inversion) -> Coefficients:
    """Multiply the connections by the time scale r, whose uncertainty enters to first order."""
    likelihood = inversion.likelihood
    if "time_scale" not in likelihood.model.priors:
        return unscaled
    log_scale = _linearised(partial(_local_value, likelihood, "time_scale"), inversion)
    table = unscaled.table
    is_log = (table["source"] == table["target"]).to_numpy()
    is_shifted = is_log & (table["term"] == 0).to_numpy()
    factors = np.where(is_log, 1, np.exp(log_scale.value))
    mean = factors * inversion.mean + is_shifted * log_scale.value
    by_log_scale = np.where(is_log, is_shifted, mean)

    # The terms with log r are u vᵀ + v uᵀ. They are added in place, as there may be 10⁸ entries.
    with_scale = factors * log_scale.covariances[: len(table)]
    with_scale += by_log_scale * log_scale.variance / 2
    covariance = unscaled.covariance * factors.astype(unscaled.covariance.dtype)
    for row, entries in enumerate(covariance):
        entries *= factors[row]
        entries += by_log_scale[row] * with_scale + with_scale[row] * by_log_scale
    scaled = table.assign(
        mean=mean, sd=covariance.diagonal() ** 0.5, prior_sd=factors * inversion.prior_sd
    )
    return Coefficients(scaled, covariance)


def connection_table(coefficients: pd.DataFrame, inversion: Inversion) -> pd.DataFrame:
    """Return a row for each connection's constant part, with self-connections in Hz too."""
    constant = coefficients[coefficients["term"] == 0]
    is_self = constant["source"] == constant["target"]
    hertz = np.where(is_self, SELF_CONNECTION * np.exp(constant["mean"]), constant["mean"])
    return constant[
        ["source", "target"]
    ].assign(
        mean=hertz,
        sd=constant["sd"] * np.where(is_self, -hertz, 1),  # of a log, to first order
        contraction=inversion.posterior.contraction[0, : len(constant)].double().cpu().numpy(),
    )


def shared_table(inversion: Inversion) -> pd.DataFrame:
    """Return the ``mean`` and ``sd`` of each ``parameter`` of the whole network, if it has any."""
    likelihood = inversion.likelihood
    rows = []
    if "shared_signal" in likelihood.model.priors:
        size = _linearised(lambda point: likelihood.shared_share(point).sqrt(), inversion)
        rows.append(("shared_signal", size.value, size.variance**0.5))
    for name in _SHARED_RATES:
        if name in likelihood.model.priors:
            log = _linearised(partial(_local_value, likelihood, name), inversion)
            rows.append((name, np.exp(log.value), np.exp(log.value) * log.variance**0.5))
    return pd.DataFrame(rows, columns=["parameter", "mean", "sd"])


def _local_value(likelihood: NetworkLikelihood, name: str, deviations: Tensor) -> Tensor:
    """Return the value of a parameter that is the same in all regions."""
    _, values = likelihood.unpack(deviations)
    return values[name][0]


def _linearised(function: Callable[[Tensor], Tensor], inversion: Inversion) -> _Linearised:
    with torch.enable_grad():
        point = inversion.posterior.mean[0].clone().requires_grad_()
        value = function(point)
        (slopes,) = torch.autograd.grad(value, point)
    covariance = inversion.posterior.covariance[0]
    covariances = (covariance @ slopes.to(covariance)).double()
    return _Linearised(value.item(), float(slopes @ covariances), covariances.cpu().numpy())


def cross_spectra_table(recording: Recording, inversion: Inversion) -> pd.DataFrame:
    """Return Welch's cross-spectra, and what the model's mean over windows expects of them."""
    welch = recording.welch
    coefficients = welch.coefficients(recording.series)  # (segments, frequencies, regions)
    observed = np.einsum("sfi,sfj->fij", coefficients, coefficients.conj())
    _, spectra = inversion.likelihood.evaluate(inversion.posterior.mean[0])
    maps = torch.as_tensor(expectation_maps(welch))
    fitted = mapped(maps, spectra.density.mean(0).cpu()).numpy()
    names = np.array(recording.regions, dtype=object)
    index = pd.MultiIndex.from_product(
        [welch.frequencies, names, names], names=["frequency", "target", "source"]
    )
    return pd.DataFrame({"observed": observed.ravel(), "fitted": fitted.ravel()}, index)
