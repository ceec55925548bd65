"""Time-varying DCM for evoked responses and cross-spectra of M/EEG and LFP."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bids_dcm.arrays import Floats
from bids_dcm.dcm.goodness import explained_variance
from bids_dcm.dcm.microcircuit.circuit import Circuit
from bids_dcm.dcm.microcircuit.designs import BinDesign, bin_designs
from bids_dcm.dcm.microcircuit.inversion import Inversion, invert_static, invert_varying
from bids_dcm.dcm.microcircuit.likelihood import CircuitPredictor
from bids_dcm.dcm.microcircuit.regressors import with_names
from bids_dcm.dcm.microcircuit.start import Start
from bids_dcm.dcm.temporal import nested_orders
from bids_dcm.dcm.trajectories import Trajectories, design_table, evidence_table
from bids_dcm.errors import InputError
from bids_dcm.inference.reduction import switch_off
from bids_dcm.prose import counted, fit_went, summed_up
from bids_dcm.signal.responses import Responses

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    covariance
        Of the rows of ``table``.
    log_joint
        The log-likelihood less the prior's penalty, in nats, up to a constant of the data. Unlike
        the free energy, it is never lower than the static model's.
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
    covariance: Floats | None = None
    log_joint: float | None = None

    def __repr__(self) -> str:
        size = f"{counted(len(self.observed), 'bin')}, {counted(len(self.channels), 'channel')}"
        return summed_up(self, size, fit_went(self.converged, self.explained_variance))

    def plot(self) -> "Figure":
        """Draw the mean over bins: the fitted responses as lines, and the observed ones as dots."""
        from bids_dcm.plotting import plots

        is_spectral = self.observed.ndim == 4
        fitted, observed = (
            pd.DataFrame(
                np.einsum("fcc->fc", mean).real if is_spectral else mean, self.axis, self.channels
            )
            for mean in (self.fitted.mean(axis=0), self.observed.mean(axis=0))
        )
        labels = ("Frequency (Hz)", "Power") if is_spectral else ("Time (s)", "Response")
        return plots.curves(fitted, *labels, observed=observed)


def fit_microcircuit(
    data: Any,
    model: Mapping[str, Any],
    *,
    axis: ArrayLike | None = None,
    lead_field: ArrayLike | None = None,
    precision: ArrayLike | None = None,
    device: str = "cpu",
    start: MicrocircuitFit | Start | None = None,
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
    start
        A fit of the same model to other data, such as the grand mean. The search then also sets
        out from there, and the better optimum is kept. The priors stay as they are.

    Returns
    -------
    MicrocircuitFit
        With the trajectories, and the evidence for them, in ``connections``.

    Examples
    --------
    >>> times = np.arange(0, 0.3, 0.008)
    >>> evoked = np.sin(40 * times) * np.exp(-(((times - 0.12) / 0.05) ** 2))
    >>> model = {"response": "evoked", "sources": {"A1": "lfp"}, "inputs": ["A1"]}
    >>> bids_dcm.fit_microcircuit(evoked[None, :, None], model, axis=times)
    <MicrocircuitFit: 1 bin, 1 channel; ...% explained>
    """
    circuit = Circuit.of(model)
    if isinstance(start, MicrocircuitFit):
        start = Start(start.table, start.connections.coefficients)
    if circuit.start and start is None:
        raise InputError("The model's start is for the command line; here, give a fit as start=.")
    responses = _responses(data, circuit, axis, lead_field)
    _check(responses, circuit)
    responses = responses.in_modes(circuit.modes)
    if circuit.demean and not responses.is_spectral:
        responses = replace(responses, values=_demeaned(responses.values))
    if circuit.rescale:
        responses = responses.rescaled()
    noise_shape = None if precision is None else np.asarray(precision, dtype=float)
    whitener = responses.whitener(noise_shape, circuit.demean)

    designs = bin_designs(circuit.bins, len(responses.values)) if circuit.varying else []
    static = invert_static(circuit, responses, whitener, device, None if designs else start)
    free_energies = {("static", 0): static.free_energy}
    fits = []
    for design in designs:
        fit = invert_varying(circuit, static, whitener, design, device, start)
        free_energies |= _nested_evidence(design, fit)
        fits.append(fit)
    best = max(fits, key=lambda fit: fit.free_energy, default=static)
    return _summary(best, evidence_table(free_energies))


def _responses(
    data: Any, circuit: Circuit, axis: ArrayLike | None, lead_field: ArrayLike | None
) -> Responses:
    """Take the responses from an array with its axis, or else from MNE's objects."""
    if axis is not None:
        lead = None if lead_field is None else np.asarray(lead_field, dtype=float)
        values = np.asarray(data, dtype=complex if circuit.response == "spectral" else float)
        return Responses(values, np.asarray(axis, dtype=float), list(circuit.sources), lead)
    if isinstance(data, np.ndarray):
        raise InputError("An array needs its axis: the times in s, or the frequencies in Hz.")
    from bids_dcm.dcm.microcircuit.sensors import from_mne  # MNE is slow to import

    return from_mne(data, circuit)


def _demeaned(values: np.ndarray) -> np.ndarray:
    """Remove the mean over time from (bins, samples, channels)."""
    return values - values.mean(axis=1, keepdims=True)


def _check(responses: Responses, circuit: Circuit) -> None:
    """Refuse data whose shape, axis or values do not suit the model."""
    values = responses.values
    axis = responses.axis
    n_channels = _count_channels(responses.lead_field, circuit)
    shape: tuple[int, ...] = (len(axis), n_channels)
    if circuit.response == "spectral":
        shape = (*shape, n_channels)
    if values.shape[1:] != shape or not _rises_evenly(axis):
        raise InputError(
            f"The data have shape {values.shape}; each bin must be {shape}, along an even, rising "
            "axis."
        )
    if not np.isfinite(values).all() or not values.std():
        raise InputError("The data are constant, or hold values that are not finite.")
    if circuit.response == "evoked" and not axis[0] <= circuit.onset <= axis[-1] < 10:
        raise InputError(
            f"The model's onset, {circuit.onset:g} s, must lie within the window, and times must "
            "be in seconds."
        )


def _count_channels(lead_field: Floats | None, circuit: Circuit) -> int:
    """Return how many channels the model predicts, after checking the lead field against it."""
    n_sources = len(circuit.sources)
    if lead_field is None and not circuit.has_dipoles:
        return n_sources
    if lead_field is not None and circuit.has_dipoles and lead_field.shape[1:] == (n_sources, 3):
        return len(lead_field)
    raise InputError(
        "Sources with positions need a lead_field of (channels, sources, 3), and named "
        "channels none."
    )


def _rises_evenly(axis: Floats) -> bool:
    steps = np.diff(axis)
    return len(steps) >= 3 and np.allclose(steps, abs(steps.mean()), rtol=0.02)


def _nested_evidence(design: BinDesign, fit: Inversion) -> dict[tuple[str, int], float]:
    """Return the free energy of each order above 0, by Bayesian model reduction of the highest."""
    shared_orders = np.zeros(len(fit.predictor.entries))
    change_orders = np.repeat(design.orders, len(fit.predictor.changes))
    orders = np.append(shared_orders, change_orders)
    free_energies = {}
    for order in nested_orders(design.kind, int(design.orders.max()))[1:]:
        gain, _ = switch_off(fit.posterior, fit.prior_sd, off=np.flatnonzero(orders > order))
        free_energies[design.kind, order] = fit.free_energy + float(gain)
    return free_energies


def _summary(fit: Inversion, evidence: pd.DataFrame) -> MicrocircuitFit:
    """Report a fit, with its prediction as the data were prepared."""
    responses = fit.predictor.responses
    prediction = fit.predictor.prediction(fit.predictor.tensor(fit.posterior.mean))
    fitted = np.broadcast_to(prediction.cpu().numpy(), responses.values.shape)
    if fit.predictor.circuit.demean and not responses.is_spectral:
        fitted = _demeaned(fitted)
    shared = slice(len(fit.predictor.entries))
    regressors = list(fit.predictor.circuit.bins.regressors)
    return MicrocircuitFit(
        covariance=fit.posterior.covariance[shared, shared],
        table=_parameter_table(fit),
        connections=with_names(_trajectories(fit, evidence), regressors),
        observed=responses.values,
        fitted=fitted,
        axis=responses.axis,
        channels=responses.channels,
        explained_variance=explained_variance(responses.values, fitted),
        free_energy=fit.free_energy,
        log_precision=fit.log_precision,
        converged=fit.converged,
        log_joint=fit.log_joint,
    )


def _parameter_table(fit: Inversion) -> pd.DataFrame:
    """Return a row for each parameter that the bins share."""
    entries = fit.predictor.entries
    shared = slice(len(entries))
    sd = fit.posterior.covariance.diagonal()[shared] ** 0.5
    return pd.DataFrame(
        {
            "parameter": fit.predictor.labels,
            "mean": fit.posterior.mean[shared],
            "sd": sd,
            "contraction": 1 - (sd / fit.prior_sd[shared]) ** 2,
        }
    )


def _trajectories(fit: Inversion, evidence: pd.DataFrame) -> Trajectories:
    """Return the part of the posterior that describes connections and their changes."""
    coefficients = _connection_terms(fit.predictor)
    rows = coefficients.pop("row").to_numpy()
    covariance = fit.posterior.covariance[np.ix_(rows, rows)]
    coefficients = coefficients.assign(
        mean=fit.posterior.mean[rows], sd=covariance.diagonal() ** 0.5, prior_sd=fit.prior_sd[rows]
    )
    design = fit.design.table if fit.design else design_table(np.ones((1, 1)), times=np.zeros(1))
    return Trajectories(coefficients, covariance, design, evidence, widened=True)


def _connection_terms(predictor: CircuitPredictor) -> pd.DataFrame:
    """Return each connection's ``source``, ``target`` and ``term``, and its posterior's ``row``.

    A connection reaches two populations, and its baseline (term 0) is that of the first.
    """
    names = list(predictor.circuit.sources)
    rows: dict[tuple[str, str, int], int] = {}
    for row, name, index in predictor.entries[["name", "index"]].itertuples():
        if name in ("A", "M"):
            *_, target, source = index
            rows.setdefault((names[source], names[target], 0), row)
        elif name == "G":
            source, synapse = index
            if synapse == 0:  # superficial self-inhibition
                rows[names[source], names[source], 0] = row
    changes = product(range(1, predictor.design.shape[1] + 1), predictor.changes["index"])
    for row, (term, (target, source)) in enumerate(changes, len(predictor.entries)):
        rows[names[source], names[target], term] = row
    return pd.Series(rows, name="row").rename_axis(["source", "target", "term"]).reset_index()
