"""The posterior of a task model: by our variational Laplace, or along SPM's path."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from bids_dcm.arrays import Floats
from bids_dcm.dcm.task.equations import TaskModel
from bids_dcm.dcm.task.observations import Observations
from bids_dcm.dcm.task.priors import CONFOUND_VARIANCE, SPM_NOISE, WIDE_NOISE, matrix_priors
from bids_dcm.inference.gaussian import Divisor, GaussianLikelihood, Tolerances, fit_gaussian
from bids_dcm.inference.gradient_flow import ChannelFit, Channels, follow_gradient_flow

_NUDGE = 1e-6  # of each parameter, for its forward difference
_SPM_NUDGE = math.exp(-8)
_TOLERANCES = Tolerances(rough=1.0, settled=math.inf, final=0.01, most_steps=100)


def invert(model: TaskModel, run: Observations, prior_mean: Floats, prior_sd: Floats) -> ChannelFit:
    """Return the posterior over the deviations from ``prior_mean``, (parameters,)."""
    as_spm = model.name == "spm"
    nudge = _SPM_NUDGE if as_spm else _NUDGE
    nudges = nudge * np.eye(len(prior_mean) + 1, len(prior_mean), k=-1)

    def adjusted(values: Floats) -> Floats:
        # SPM's path depends on the confounds' weights, so there they stay in as parameters.
        return values if as_spm else run.without_confounds(values)

    def errors(deviations: Floats) -> Floats:
        predicted = model.predict((prior_mean + deviations)[None])[0]
        return adjusted(run.series - predicted[:, run.kept])

    def expansion(deviations: Floats) -> tuple[Floats, Floats]:
        predicted = model.predict(prior_mean + deviations + nudges)[..., run.kept]
        with np.errstate(invalid="ignore", over="ignore"):
            slopes = (predicted[1:] - predicted[0]) / nudge
            return adjusted(run.series - predicted[0]), adjusted(slopes)

    noise = SPM_NOISE if as_spm else WIDE_NOISE
    channels = Channels(errors, expansion, h_mean=noise.mean, h_variance=noise.variance)
    if as_spm:
        return follow_gradient_flow(channels, prior_sd, run.confounds, CONFOUND_VARIANCE)
    n_kept, n_confounds = run.confounds.shape
    divisor = _neuronal_rate(model, len(prior_sd)) if model.name == "pdcm" else None
    fit = fit_channels(channels, prior_sd, count=n_kept - n_confounds, divisor=divisor)
    return fit._replace(free_energy=fit.free_energy - _cost_of_confounds(run))


def fit_channels(
    channels: Channels, prior_sd: Floats, count: int, divisor: Divisor | None = None
) -> ChannelFit:
    """Fit the regions' series, laid end to end. Each has ``count`` degrees of freedom."""

    @lru_cache(maxsize=1)  # a climb begins where the last one ended
    def expansion(*deviations: float) -> tuple[Tensor, Tensor]:
        errors, slopes = channels.expansion(np.array(deviations))
        return torch.from_numpy(errors).flatten(), torch.from_numpy(slopes).flatten(1)

    likelihood = GaussianLikelihood(
        residuals=lambda deviations: expansion(*deviations.tolist()),
        errors=lambda deviations: torch.from_numpy(channels.errors(deviations.numpy())).flatten(),
        count=count,
        h_mean=channels.h_mean,
        h_variance=channels.h_variance,
        n_channels=len(channels.errors(np.zeros_like(prior_sd))),
    )
    posterior, log_precisions = fit_gaussian(
        likelihood, torch.tensor(prior_sd), divisor=divisor, tolerances=_TOLERANCES
    )
    return ChannelFit(
        mean=posterior.mean[0].numpy(),
        covariance=posterior.covariance[0].numpy(),
        log_precisions=log_precisions,
        free_energy=float(posterior.free_energy),
        converged=bool(posterior.converged),
    )


def _neuronal_rate(model: TaskModel, n_parameters: int) -> Divisor:
    """Return P-DCM's first scaling, that of σ and μ. Slow BOLD sees all Hz relative to it."""
    entries = matrix_priors(model.structure, model.name)
    divided = np.zeros(n_parameters, dtype=bool)
    divided[: len(entries)] = entries["source"] != entries["target"]
    return Divisor(place=len(entries), divided=divided)


def _cost_of_confounds(run: Observations) -> float:
    """Return what integrating over the confounds' weights takes from the free energy, in nats."""
    _, triangle = np.linalg.qr(run.confounds)
    each_region = np.log(2 * math.pi * CONFOUND_VARIANCE * triangle.diagonal() ** 2).sum() / 2
    return len(run.regions) * float(each_region)
