"""P-DCM and spectral DCM for each region of a run, by the Laplace approximation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike

from bids_dcm.arrays import Band, Floats
from bids_dcm.dcm.metrics import at_level_of, fit_metrics
from bids_dcm.dcm.recording import Recording, prepare_recording
from bids_dcm.inference.laplace import Posterior, fit_laplace
from bids_dcm.inference.whittle import WhittleLikelihood
from bids_dcm.models.haemodynamics import Scanner
from bids_dcm.models.regional import RegionalModel


@dataclass(frozen=True)
class RegionalFit:
    """One model fitted to every region of a run.

    Attributes
    ----------
    table
        A row for each region: every parameter in natural units with its ``_sd`` and
        ``_contraction``, the fit metrics, ``free_energy``, ``effective_parameters`` and
        ``converged``. A region that is constant or has missing values is NaN.
    observed, fitted
        Welch's spectrum of the unit-variance series and the model's, in 1/Hz: a row for each
        region and a column for each frequency in Hz.
    fit_band
        The frequencies that were fitted, in Hz.
    """

    table: pd.DataFrame
    observed: pd.DataFrame
    fitted: pd.DataFrame
    fit_band: Band


def fit_pdcm(
    series: ArrayLike,
    tr: float,
    *,
    confounds: ArrayLike | None = None,
    passband: Band | None = None,
    fit_band: Band | None = None,
    echo_time: float = Scanner.echo_time,
    field_strength: float = Scanner.field_strength,
    device: str = "cpu",
) -> RegionalFit:
    """Fit P-DCM (Havlicek et al. 2015; Chin 2025) to the power spectrum of each region.

    Parameters
    ----------
    series
        (volumes, regions), in any units. A data frame's columns name the regions. A row of NaN
        is a censored volume. The mean and a linear trend are removed.
    tr
        Repetition time, in s.
    confounds
        (volumes, regressors) to remove. Pass them even if they were removed before, so that the
        fit allows for the power that they took.
    passband
        The band that filtering has left in the data, in Hz. Detected by default.
    fit_band
        The frequencies to fit, by default 0.01-0.25 Hz. Narrowed to the pass band and Nyquist.
    echo_time, field_strength
        In s and tesla.
    device
        A PyTorch device, such as ``"cuda"``.
    """
    recording = prepare_recording(
        series, tr, confounds=confounds, passband=passband, fit_band=fit_band
    )
    return fit_regions(RegionalModel("pdcm", Scanner(echo_time, field_strength)), recording, device)


def fit_spdcm(
    series: ArrayLike,
    tr: float,
    *,
    confounds: ArrayLike | None = None,
    passband: Band | None = None,
    fit_band: Band | None = None,
    echo_time: float = Scanner.echo_time,
    field_strength: float = Scanner.field_strength,
    device: str = "cpu",
) -> RegionalFit:
    """Fit spectral DCM (Novelli et al. 2024; Chin 2025) to each region on its own.

    The arguments are those of :func:`fit_pdcm`, and the two free energies can be compared.
    """
    model = RegionalModel("spdcm", Scanner(echo_time, field_strength))
    recording = prepare_recording(
        series, tr, confounds=confounds, passband=passband, fit_band=fit_band
    )
    return fit_regions(model, recording, device)


def fit_regions(model: RegionalModel, recording: Recording, device: str) -> RegionalFit:
    """Fit all usable regions as one batch, each scaled to unit mean in-band power."""
    periodograms, band_power = recording.periodogram(recording.series), recording.band_power
    likelihood = regional_likelihood(model, recording, periodograms / band_power[:, None], device)
    prior_sd = likelihood.weights.new_tensor([p.prior_sd for p in model.parameters])
    posterior = fit_laplace(likelihood, prior_sd, len(band_power))

    scale = (band_power / recording.variance)[:, None]
    fitted = scale * predicted_welch(model, posterior.mean.cpu(), recording)
    baseline = predicted_welch(model, torch.zeros(1, len(prior_sd)).double(), recording)
    columns = _posterior_columns(model, posterior) | {"band_power": band_power}
    return scored_fit(recording, columns, fitted, baseline)


def regional_likelihood(
    model: RegionalModel, recording: Recording, periodograms: Floats, device: str
) -> WhittleLikelihood:
    """Join the model to scaled periodograms, (regions, frequencies), on ``device``."""
    estimator = recording.periodogram
    nodes, *constants = (
        torch.as_tensor(array, device=device)
        for array in (
            recording.sampling.nodes,
            estimator.expectation,
            estimator.surviving_share,
            periodograms,
        )
    )
    return WhittleLikelihood(
        lambda copies: model.spectrum(model.natural(copies), nodes), *constants
    )


def predicted_welch(model: RegionalModel, deviations: torch.Tensor, recording: Recording) -> Floats:
    """Return the model's spectrum at the Welch frequencies, given the run's gaps and filter."""
    values = model.natural(deviations.T[..., None])
    sampling, frequencies = recording.sampling, recording.welch.frequencies
    spectrum, at_nodes = (
        model.spectrum(values, torch.as_tensor(points)).numpy()
        for points in (frequencies, sampling.nodes)
    )
    gain = sampling.passband.power_gain(frequencies, sampling.tr)
    return spectrum * gain * recording.distortion(at_nodes)


def scored_fit(
    recording: Recording, columns: dict[str, np.ndarray], fitted: Floats, baseline: Floats
) -> RegionalFit:
    """Add the fit metrics to an estimator's ``columns``, and put the unusable regions back."""
    sampling, welch = recording.sampling, recording.welch
    observed = welch(recording.series) / recording.variance[:, None]
    flat = recording.distortion(np.ones((1, len(sampling.nodes))))
    flat = flat * sampling.passband.power_gain(welch.frequencies, sampling.tr)
    at_baseline = fit_metrics(at_level_of(observed, baseline), observed)
    unscaled, fitted = fitted, at_level_of(observed, fitted)
    columns = {
        **columns,
        **fit_metrics(fitted, observed),
        **{f"{name}_baseline": values for name, values in at_baseline.items()},
        "nmse_flat": fit_metrics(at_level_of(observed, flat), observed)["nmse"],
        "nmse_unscaled": fit_metrics(unscaled, observed)["nmse"],
    }

    def by_region(data: object, names: Floats | None = None) -> pd.DataFrame:
        table = pd.DataFrame(data, np.flatnonzero(recording.usable), names)
        table = table.reindex(range(len(recording.regions)))
        return table.set_axis(pd.Index(recording.regions, name="region"))

    table = by_region(columns)
    table["converged"] = table["converged"].eq(True)
    spectra = (by_region(power, welch.frequencies) for power in (observed, fitted))
    return RegionalFit(table, next(spectra), next(spectra), recording.band)


def _posterior_columns(model: RegionalModel, posterior: Posterior) -> dict[str, np.ndarray]:
    values = model.natural(posterior.mean.T.cpu())
    sds = posterior.covariance.diagonal(dim1=1, dim2=2).sqrt().T.cpu().numpy()
    contraction = posterior.contraction.T.cpu().numpy()
    columns = {}
    for parameter, sd, contracted in zip(model.parameters, sds, contraction, strict=True):
        columns[parameter.name] = value = values[parameter.name].numpy()
        columns[f"{parameter.name}_sd"] = parameter.natural_sd(value, sd)
        columns[f"{parameter.name}_contraction"] = contracted
    return columns | {
        "free_energy": posterior.free_energy.cpu().numpy(),
        "effective_parameters": contraction.sum(axis=0),
        "converged": posterior.converged.cpu().numpy(),
    }
