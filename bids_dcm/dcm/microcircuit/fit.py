"""Time-varying DCM for evoked responses and cross-spectra of M/EEG and LFP."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from bids_dcm.arrays import Floats
from bids_dcm.dcm.microcircuit.circuit import DYNAMIC, Circuit
from bids_dcm.dcm.microcircuit.designs import BinDesign, bin_designs
from bids_dcm.dcm.microcircuit.likelihood import CircuitPredictor
from bids_dcm.dcm.temporal import nested_orders
from bids_dcm.dcm.trajectories import Trajectories, design_table, evidence_table
from bids_dcm.errors import InputError
from bids_dcm.inference.gaussian import GaussianLikelihood, fit_gaussian
from bids_dcm.inference.reduction import Gaussian, switch_off
from bids_dcm.signal.responses import Responses

_LOG_PRECISION = {"evoked": (6.0, 1.0), "spectral": (8.0, 1.0)}


@dataclass(frozen=True)
class MicrocircuitFit:
    """The fit of the basis with the most evidence, at its full order.

    Attributes
    ----------
    table
        Every parameter that the bins share: its ``parameter`` (SPM's letter and index), and the
        ``mean``, ``sd`` and ``contraction`` of its deviation from the prior mean.
    connections
        The log scaling of each connection and self-inhibition; those that vary have trajectories.
    observed, fitted
        As the model saw them, after modes and scaling: (bins, samples, channels), or (bins,
        frequencies, channels, channels). ``axis`` is in s or Hz.
    """

    table: pd.DataFrame
    connections: Trajectories
    observed: np.ndarray
    fitted: np.ndarray
    axis: Floats
    channels: list[str]
    explained_variance: float
    free_energy: float
    log_precision: float
    converged: bool


class _Inversion(NamedTuple):
    predictor: CircuitPredictor
    posterior: Gaussian
    prior_sd: Floats
    free_energy: float
    log_precision: float
    converged: bool


def fit_microcircuit(
    data: Any,
    model: Mapping[str, Any],
    *,
    axis: ArrayLike | None = None,
    lead_field: ArrayLike | None = None,
    precision: ArrayLike | None = None,
    device: str = "cpu",
) -> MicrocircuitFit:
    """Fit canonical microcircuits whose connections vary over bins (Medrano et al. 2024).

    Parameters
    ----------
    data
        MNE's Evoked, a list of them, or Epochs. Or an array: evoked responses, (bins, samples,
        channels), or cross-spectra, (bins, frequencies, channels, channels); a baseline is last.
    model
        The keys of a model file (docs/meeg.md), as ``tomllib`` reads them.
    axis, lead_field
        For an array: the evenly spaced times (s, from the stimulus) or frequencies (Hz), and for
        dipoles (channels, sources, 3). Without dipoles, channels are in the order of the sources.
    precision
        (samples, samples): the shape of evoked noise's precision; autoregressive by default.
    """
    circuit = Circuit.of(model)
    if axis is None:
        if isinstance(data, np.ndarray):
            raise InputError("An array needs its axis: the times in s, or the frequencies in Hz.")
        from bids_dcm.dcm.microcircuit.sensors import from_mne

        responses = from_mne(data, circuit)
    else:
        lead = None if lead_field is None else np.asarray(lead_field, dtype=float)
        values = np.asarray(data, dtype=complex if circuit.response == "spectral" else float)
        responses = Responses(values, np.asarray(axis, dtype=float), list(circuit.sources), lead)
    _check(responses, circuit)
    responses = responses.in_modes(circuit.modes)
    if circuit.demean and not responses.is_spectral:
        responses = replace(
            responses, values=responses.values - responses.values.mean(axis=1, keepdims=True)
        )
    responses = responses.rescaled() if circuit.rescale else responses
    whitener = responses.whitener(
        None if precision is None else np.asarray(precision, dtype=float), circuit.demean
    )

    designs = bin_designs(circuit.bins, len(responses.values)) if circuit.varying else []
    static = _invert(circuit, responses, whitener, None, device)
    fits = [_invert(circuit, responses, whitener, design, device) for design in designs]
    evidence = {("static", 0): static.free_energy}
    for design, fit in zip(designs, fits, strict=True):
        evidence |= _nested_evidence(design, fit)
    best_design, best = max(
        zip(designs, fits, strict=True),
        key=lambda pair: pair[1].free_energy,
        default=(None, static),
    )
    return _summary(best_design, best, evidence_table(evidence))


def _check(responses: Responses, circuit: Circuit) -> None:
    values, lead, n = responses.values, responses.lead_field, len(circuit.sources)
    if circuit.has_dipoles != (lead is not None) or (lead is not None and lead.shape[1:] != (n, 3)):
        raise InputError(
            "Sources with positions need a lead_field of (channels, sources, 3), and named "
            "channels none."
        )
    shape = (
        len(responses.axis),
        *[n if lead is None else len(lead)] * (1 + (circuit.response == "spectral")),
    )
    steps = np.diff(responses.axis)
    if (
        values.shape[1:] != shape
        or len(steps) < 3
        or not np.allclose(steps, abs(steps.mean()), rtol=0.02)
    ):
        raise InputError(
            f"The data have shape {values.shape}; each bin must be {shape}, along an even, rising "
            "axis."
        )
    if not np.isfinite(values).all() or not values.std():
        raise InputError("The data are constant, or hold values that are not finite.")
    if (
        circuit.response == "evoked"
        and not responses.axis[0] <= circuit.onset <= responses.axis[-1] < 10
    ):
        raise InputError(
            f"The model's onset, {circuit.onset:g} s, must lie within the window, and times must "
            "be in seconds."
        )


def _invert(
    circuit: Circuit,
    responses: Responses,
    whitener: np.ndarray,
    design: BinDesign | None,
    device: str,
) -> _Inversion:
    """Start from the prior mean. Without a design all bins are alike, so one is computed."""
    circuit = circuit if design else replace(circuit, varying=[])
    predictor = CircuitPredictor(
        circuit, responses, design.matrix if design else np.zeros((1, 0)), device
    )
    data, root = predictor.tensor(responses.values), predictor.tensor(whitener)

    def white(values: Tensor) -> Tensor:
        if responses.is_spectral:
            return torch.view_as_real(
                torch.einsum("fab,pkfb->pkfa", root, values.flatten(-2))
            ).flatten(2)
        return (values.mT @ root.T).flatten(2)

    def residuals(deviations: Tensor) -> tuple[Tensor, Tensor]:
        prediction, slopes = predictor(deviations)
        return white((data - prediction)[None]).flatten(), white(slopes).expand(
            -1, len(data), -1
        ).flatten(1)

    changes: Any = np.repeat(design.prior_sd, len(predictor.changes)) if design else []
    prior_sd = np.append(predictor.entries["prior_sd"], changes)
    # Cross-spectra are quadratic in the dipoles' moments, so they have no gradient at 0.
    start: Any = np.append(predictor.entries["name"] == "L", np.zeros(len(changes))) * (
        circuit.has_dipoles and responses.is_spectral
    )
    count = data.numel() if responses.is_spectral else data.numel() // data.shape[1] * len(root)
    likelihood = GaussianLikelihood(
        residuals, count, *(circuit.log_precision or _LOG_PRECISION[circuit.response])
    )
    held: Any = np.append(predictor.entries["name"].isin(DYNAMIC), np.zeros(len(changes), bool))
    sds, start, held = map(predictor.tensor, (prior_sd, start[None], held))
    posterior, h = fit_gaussian(likelihood, sds, start, held)
    moments = Gaussian(posterior.mean[0].cpu().numpy(), posterior.covariance[0].cpu().numpy())
    return _Inversion(
        predictor, moments, prior_sd, float(posterior.free_energy), h, bool(posterior.converged)
    )


def _nested_evidence(design: BinDesign, fit: _Inversion) -> dict[tuple[str, int], float]:
    """Lower orders come from the highest by Bayesian model reduction."""
    orders = np.append(
        np.zeros(len(fit.predictor.entries)), np.repeat(design.orders, len(fit.predictor.changes))
    )
    return {
        (design.kind, order): fit.free_energy
        + switch_off(fit.posterior, fit.prior_sd, np.flatnonzero(orders > order))[0]
        for order in nested_orders(design.kind, int(design.orders.max()))[1:]
    }


def _summary(design: BinDesign | None, fit: _Inversion, evidence: pd.DataFrame) -> MicrocircuitFit:
    entries, responses, (mean, covariance) = (
        fit.predictor.entries,
        fit.predictor.responses,
        fit.posterior,
    )
    fitted = np.broadcast_to(
        fit.predictor(fit.predictor.tensor(mean))[0].cpu().numpy(), responses.values.shape
    )
    if fit.predictor.circuit.demean and not responses.is_spectral:
        fitted = fitted - fitted.mean(axis=1, keepdims=True)
    sd, shared = covariance.diagonal() ** 0.5, slice(len(entries))
    labels = [
        name + "".join(f"_{i}" for i in index)
        for name, index in zip(entries["name"], entries["index"], strict=True)
    ]
    table = pd.DataFrame(
        {
            "parameter": labels,
            "mean": mean[shared],
            "sd": sd[shared],
            "contraction": (1 - (sd / fit.prior_sd) ** 2)[shared],
        }
    )

    coefficients = _connection_terms(fit.predictor)
    rows = coefficients.pop("row").to_numpy()
    coefficients = coefficients.assign(mean=mean[rows], sd=sd[rows], prior_sd=fit.prior_sd[rows])
    terms = design.table if design else design_table(np.ones((1, 1)), np.zeros(1))
    return MicrocircuitFit(
        table=table,
        connections=Trajectories(coefficients, covariance[np.ix_(rows, rows)], terms, evidence),
        observed=responses.values,
        fitted=fitted,
        axis=responses.axis,
        channels=responses.channels,
        explained_variance=float(
            1
            - np.sum(np.abs(responses.values - fitted) ** 2) / np.sum(np.abs(responses.values) ** 2)
        ),
        free_energy=fit.free_energy,
        log_precision=fit.log_precision,
        converged=fit.converged,
    )


def _connection_terms(predictor: CircuitPredictor) -> pd.DataFrame:
    """Name the parameters of connections. A baseline is that of the connection's first target."""
    names, rows = list(predictor.circuit.sources), dict[tuple[str, str, int], int]()
    for row, name, index in predictor.entries[["name", "index"]].itertuples():
        if name in ("A", "M"):
            rows.setdefault((names[index[-1]], names[index[-2]], 0), row)
        elif name == "G" and index[1] == 0:
            rows[names[index[0]], names[index[0]], 0] = row
    changes = product(range(1, predictor.design.shape[1] + 1), predictor.changes["index"])
    for row, (term, (target, source)) in enumerate(changes, len(predictor.entries)):
        rows[names[source], names[target], term] = row
    return pd.Series(rows, name="row").rename_axis(["source", "target", "term"]).reset_index()
