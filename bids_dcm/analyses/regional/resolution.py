"""How the estimates follow a change in each parameter, from the stored tables of fits alone."""

import numpy as np
import pandas as pd
import torch
from scipy import optimize

from bids_dcm.analyses.regional.models import on_fitted_scale
from bids_dcm.arrays import Band, Floats
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.parameters import PARAMETERS
from bids_dcm.inference.laplace import fit_laplace
from bids_dcm.inference.whittle import WhittleLikelihood

_N_FREQUENCIES = 24
_LOG_COUNTS = (-20, 20)  # brackets the log of the number of independent frequencies in any run
_N_BASELINES = 128
_NUDGE = 0.3  # in ln S
_MOST_PEOPLE = 12  # beyond this, the linearisation limits what is known of the baseline


def prior_sds(model: str) -> Floats:
    """Return (parameters,), on the fitted scale."""
    return np.array([parameter.prior_sd for parameter in PARAMETERS[model]])


def in_prior_sds(model: str, values: Floats) -> Floats:
    """Take (..., parameters) on the fitted scale to distances from the prior mean."""
    literature = [own.fitted_scale(np.array(own.value)) for own in PARAMETERS[model]]
    return (values - literature) / prior_sds(model)


def standardised(model: str, fits: pd.DataFrame) -> Floats:
    """Return a table's estimates, (regions, parameters), in prior SDs."""
    return in_prior_sds(model, on_fitted_scale(model, fits).to_numpy())


def overall_power(model: str) -> Floats:
    """Return the direction that scales the whole spectrum, which fits at unit power cannot see."""
    is_amplitude = np.array([p.name.endswith("_amplitude") for p in PARAMETERS[model]])
    return is_amplitude / prior_sds(model)


def resolutions(model: RegionalModel, fits: pd.DataFrame, band: Band) -> Floats:
    """Return R = I − the posterior covariance, (regions, parameters, parameters), in prior SDs.

    The covariances are not stored. The information in one frequency follows from the estimates.
    The run's number of independent frequencies, which its length, gaps and regressors decide, is
    the one that gives the stored ``effective_parameters``. A region without a fit gets NaN.
    """
    estimates = standardised(model.name, fits)
    is_fitted = np.isfinite(estimates).all(axis=1)
    n_parameters = estimates.shape[1]
    result = np.full((len(fits), n_parameters, n_parameters), np.nan)
    if is_fitted.any():
        slopes = _log_slopes(model, estimates[is_fitted], band)
        stored = fits["effective_parameters"].to_numpy(float)[is_fitted].sum()
        information = _count(slopes, stored) * slopes.mT @ slopes
        result[is_fitted] = np.linalg.solve(np.eye(n_parameters) + information, information)
    return result


def likely_patterns(
    model: RegionalModel, band: Band, mean: Floats, resolution: Floats, n_people: int
) -> Floats:
    """Return (draws, parameters, parameters): column j is how parameter j moves the estimates.

    That is near R if the ``mean`` estimates, (parameters,), are true. But they are pulled
    to the prior, and what a parameter does to the spectrum depends on the true values of the
    others. So each draw takes those from their posterior, with a person counted as one fit.
    """
    shares, directions = np.linalg.eigh(resolution)
    weight = min(n_people, _MOST_PEOPLE)
    precision = 1 - shares + weight * shares
    centre = weight * (mean @ directions) / precision
    spread = np.sqrt(np.maximum(1 - shares, 0) / precision)
    # The same draws serve every network and study: they are the points of an integral.
    normal = np.random.default_rng(0).normal(size=(_N_BASELINES // 2, len(mean)))
    offsets = np.concatenate([normal, -normal]) @ directions * spread
    baselines = (centre + offsets) @ directions.T

    count = _count(_log_slopes(model, mean[None], band), np.trace(resolution))
    gain = _gain(model, band, directions @ centre, count)
    return gain @ _log_slopes(model, baselines, band)


def _gain(model: RegionalModel, band: Band, truth: Floats, count: float) -> Floats:
    """Return (parameters, frequencies): how the estimates follow ln S, near the ``truth``.

    It is measured by fitting spectra without noise, with one frequency raised or lowered. The
    prior keeps a fit off its spectrum, so Fisher's information alone gives a bent answer.
    """
    frequencies = _frequencies(band)
    sds = prior_sds(model.name)

    def spectrum(deviations: torch.Tensor) -> torch.Tensor:
        return model.spectrum(model.natural(deviations), frequencies)

    identity = torch.eye(_N_FREQUENCIES, dtype=torch.float64)
    factors = torch.exp(_NUDGE * torch.cat([identity, -identity]))
    nudged = spectrum(torch.as_tensor(truth * sds)) * factors
    likelihood = WhittleLikelihood(
        spectrum=spectrum,
        expectation=identity,
        weights=torch.full_like(frequencies, count),
        periodograms=nudged / nudged.mean(dim=1, keepdim=True),
    )
    fits = fit_laplace(likelihood, torch.as_tensor(sds), len(nudged), tolerance=1e-6)
    raised, lowered = np.split(fits.mean.numpy() / sds, 2)
    return (raised - lowered).T / (2 * _NUDGE)


def _frequencies(band: Band) -> torch.Tensor:
    edges = torch.linspace(*band, _N_FREQUENCIES + 1, dtype=torch.float64)
    return (edges[1:] + edges[:-1]) / 2


def _log_slopes(model: RegionalModel, values: Floats, band: Band) -> Floats:
    """Return J = ∂ ln S / ∂θ, (points, frequencies, parameters), at (points, parameters)."""
    frequencies = _frequencies(band)
    sds = prior_sds(model.name)
    with torch.enable_grad():
        copies = torch.as_tensor(values * sds).T[..., None].repeat(1, 1, _N_FREQUENCIES)
        spectrum = model.spectrum(model.natural(copies.requires_grad_()), frequencies)
        (slopes,) = torch.autograd.grad(spectrum.log().sum(), copies)
    return slopes.permute(1, 2, 0).numpy() * sds


def _count(slopes: Floats, effective_parameters: float) -> float:
    """Return how often each frequency counts, if the points' contractions have the given sum."""
    strengths = np.maximum(np.linalg.eigvalsh(slopes.mT @ slopes), 0)

    def excess(log_count: float) -> float:
        return (strengths / (strengths + np.exp(-log_count))).sum() - effective_parameters

    return float(np.exp(optimize.brentq(excess, *_LOG_COUNTS)))
