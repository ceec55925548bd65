"""The search for a microcircuit's posterior, and where it sets out from."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bids_dcm.arrays import Booleans, Floats
from bids_dcm.dcm.microcircuit.circuit import DYNAMIC, Circuit
from bids_dcm.dcm.microcircuit.designs import BinDesign
from bids_dcm.dcm.microcircuit.likelihood import CircuitPredictor, circuit_likelihood
from bids_dcm.dcm.microcircuit.start import Start
from bids_dcm.errors import InputError
from bids_dcm.inference.gaussian import fit_gaussian, log_joint
from bids_dcm.inference.reduction import Gaussian
from bids_dcm.signal.responses import Responses


class Inversion(NamedTuple):
    """The fit of one design, or of the static model, which has none."""

    design: BinDesign | None
    predictor: CircuitPredictor
    posterior: Gaussian
    prior_sd: Floats
    free_energy: float
    log_precision: float
    converged: bool
    log_joint: float


def invert_static(
    circuit: Circuit, responses: Responses, whitener: np.ndarray, device: str, start: Start | None
) -> Inversion:
    """Fit the model in which all bins are alike, so that one is computed."""
    predictor = CircuitPredictor(replace(circuit, varying=[]), responses, np.zeros((1, 0)), device)
    given = None if start is None else start.deviations(predictor)
    return _or_from(given, _invert(predictor, whitener, design=None, origin=None), whitener)


def invert_varying(
    circuit: Circuit,
    static: Inversion,
    whitener: np.ndarray,
    design: BinDesign,
    device: str,
    start: Start | None,
) -> Inversion:
    """Fit one design, to an optimum no worse than that of the static model, which it contains."""
    predictor = CircuitPredictor(circuit, static.predictor.responses, design.matrix, device)
    given = None if start is None else start.deviations(predictor)
    fit = None
    if predictor.responses.is_spectral:
        # Spectra reach better optima from the prior mean than from a static fit of their mixture.
        fit = _invert(predictor, whitener, design, origin=None)
    if fit is None or not fit.log_joint >= static.log_joint:
        no_changes = np.zeros(len(design.prior_sd) * len(predictor.changes))
        fit = _invert(predictor, whitener, design, np.append(static.posterior.mean, no_changes))
    return _or_from(given, fit, whitener)


def _or_from(origin: Floats | None, fit: Inversion, whitener: np.ndarray) -> Inversion:
    """Fit again from ``origin``, if there is one, and return the fit with the better optimum."""
    if origin is None:
        return fit
    if not fit.predictor.prediction(fit.predictor.tensor(origin)).isfinite().all():
        raise InputError("The model has no prediction at the start. Fit the start with this model.")
    other = _invert(fit.predictor, whitener, fit.design, origin)
    return other if other.log_joint > fit.log_joint else fit


def _invert(
    predictor: CircuitPredictor,
    whitener: np.ndarray,
    design: BinDesign | None,
    origin: Floats | None,
) -> Inversion:
    """Fit from ``origin``, or else from the prior mean. Fresh parameters begin narrowed."""
    change_sds = np.repeat(design.prior_sd if design else [], len(predictor.changes))
    prior_sd = np.append(predictor.entries["prior_sd"], change_sds)

    def among(*names: str) -> Booleans:
        """Mark the shared parameters of these names, among all parameters."""
        return np.pad(predictor.entries["name"].isin(names).to_numpy(), (0, len(change_sds)))

    held = None
    if origin is not None and design and not origin[len(predictor.entries) :].any():
        # Set free at once, the changes leap into whichever optimum rounding sends them to.
        held = predictor.tensor(np.arange(len(origin)) >= len(predictor.entries))
    if origin is None:
        origin = np.zeros(len(prior_sd))
        held = predictor.tensor(among(*DYNAMIC))
        if predictor.circuit.has_dipoles and predictor.responses.is_spectral:
            # Cross-spectra are quadratic in the dipoles' moments, so they have no gradient at 0.
            origin[among("L")] = 1
    likelihood = circuit_likelihood(predictor, whitener)
    posterior, (log_precision,) = fit_gaussian(
        likelihood, predictor.tensor(prior_sd), start=predictor.tensor(origin[None]), held=held
    )
    return Inversion(
        design=design,
        predictor=predictor,
        posterior=Gaussian(posterior.mean[0].cpu().numpy(), posterior.covariance[0].cpu().numpy()),
        prior_sd=prior_sd,
        free_energy=float(posterior.free_energy),
        log_precision=float(log_precision),
        converged=bool(posterior.converged),
        log_joint=log_joint(likelihood, predictor.tensor(prior_sd), posterior.mean[0]),
    )
