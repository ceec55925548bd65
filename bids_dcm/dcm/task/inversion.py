"""The posterior of a task model: by our variational Laplace, or along SPM's path."""

import math

import numpy as np

from bids_dcm.arrays import Floats
from bids_dcm.dcm.task.equations import TaskModel
from bids_dcm.dcm.task.observations import Observations
from bids_dcm.dcm.task.priors import CONFOUND_VARIANCE, SPM_NOISE, WIDE_NOISE, matrix_priors
from bids_dcm.inference.channels import ChannelFit, Channels, Divisor, fit_channels
from bids_dcm.inference.gradient_flow import follow_gradient_flow

_NUDGE = 1e-6  # of each parameter, for its forward difference
_SPM_NUDGE = math.exp(-8)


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
