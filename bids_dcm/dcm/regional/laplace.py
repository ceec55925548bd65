"""The default estimator for single regions: Whittle's likelihood and Laplace's approximation."""

import numpy as np
import torch

from bids_dcm.arrays import Floats
from bids_dcm.dcm.recording import Recording
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.metrics import RegionalFit, scored_fit
from bids_dcm.inference.batches import in_batches
from bids_dcm.inference.laplace import Posterior, fit_laplace
from bids_dcm.inference.whittle import WhittleLikelihood


def fit_regions(model: RegionalModel, recording: Recording, device: str) -> RegionalFit:
    """Fit all usable regions as one batch, each scaled to unit mean in-band power."""
    band_power = recording.band_power
    periodograms = recording.periodogram(recording.series) / band_power[:, None]
    posterior = regional_posterior(model, recording, periodograms, device)
    scale = (band_power / recording.variance)[:, None]
    fitted = scale * predicted_welch(model, posterior.mean, recording)
    baseline = predicted_welch(model, torch.zeros_like(posterior.mean[:1]), recording)
    columns = _posterior_columns(model, posterior) | {"band_power": band_power}
    return scored_fit(recording, columns, fitted, baseline)


def regional_posterior(
    model: RegionalModel, recording: Recording, periodograms: Floats, device: str
) -> Posterior:
    """Fit scaled periodograms, (regions, frequencies), on ``device``; the result is on the CPU."""

    def fit(regions: slice) -> Posterior:
        likelihood = regional_likelihood(model, recording, periodograms[regions], device)
        prior_sd = likelihood.weights.new_tensor([p.prior_sd for p in model.parameters])
        return fit_laplace(likelihood, prior_sd, len(likelihood.periodograms))

    batches = in_batches(fit, count=len(periodograms), size=len(periodograms))
    return Posterior(*(torch.cat(parts).cpu() for parts in zip(*batches, strict=True)))


def regional_likelihood(
    model: RegionalModel, recording: Recording, periodograms: Floats, device: str
) -> WhittleLikelihood:
    """Join the model to scaled periodograms, (regions, frequencies), on ``device``."""
    estimator = recording.periodogram
    nodes = torch.as_tensor(recording.sampling.nodes, device=device)
    return WhittleLikelihood(
        spectrum=lambda deviations: model.spectrum(model.natural(deviations), nodes),
        expectation=torch.as_tensor(estimator.expectation, device=device),
        weights=torch.as_tensor(estimator.surviving_share, device=device),
        periodograms=torch.as_tensor(periodograms, device=device),
    )


def predicted_welch(model: RegionalModel, deviations: torch.Tensor, recording: Recording) -> Floats:
    """Return the model's spectrum at the Welch frequencies, given the run's gaps and filter."""
    values = model.natural(deviations.T[..., None])
    sampling = recording.sampling
    frequencies = recording.welch.frequencies
    spectrum = model.spectrum(values, torch.as_tensor(frequencies)).numpy()
    at_nodes = model.spectrum(values, torch.as_tensor(sampling.nodes)).numpy()
    gain = sampling.passband.power_gain(frequencies, sampling.tr)
    return spectrum * gain * recording.distortion(at_nodes)


def _posterior_columns(model: RegionalModel, posterior: Posterior) -> dict[str, np.ndarray]:
    """Lay the posteriors out as the table's columns, each (regions,), in natural units."""
    values = model.natural(posterior.mean.T)
    sds = posterior.covariance.diagonal(dim1=1, dim2=2).sqrt().T.numpy()
    contraction = posterior.contraction.T.numpy()
    columns = {}
    for parameter, sd, contracted in zip(model.parameters, sds, contraction, strict=True):
        value = values[parameter.name].numpy()
        columns[parameter.name] = value
        columns[f"{parameter.name}_sd"] = parameter.natural_sd(value, sd)
        columns[f"{parameter.name}_contraction"] = contracted
    return columns | {
        "free_energy": posterior.free_energy.numpy(),
        "effective_parameters": contraction.sum(axis=0),
        "converged": posterior.converged.numpy(),
    }
