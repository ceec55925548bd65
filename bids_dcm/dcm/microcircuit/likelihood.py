"""The microcircuit's predictions for all bins, with their derivatives, and their likelihood."""

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from bids_dcm.arrays import Floats
from bids_dcm.dcm.microcircuit import equations as microcircuit
from bids_dcm.dcm.microcircuit.circuit import DYNAMIC, Circuit, Prior
from bids_dcm.dcm.microcircuit.delays import DelaySolver
from bids_dcm.inference.gaussian import GaussianLikelihood
from bids_dcm.signal.responses import Responses

# An unstable circuit amplifies a nudge so much that a larger one would leave the linear range.
# Spectra are always made stable, and their eigenvectors are too coarse for so small a nudge.
_NUDGES = {"evoked": 1e-9, "spectral": 1e-7}
_STIFFNESS = 3.0  # a strain of the delays costs (stiffness × strain)² / 2 nats in each bin
# The prior mean and variance of the noise's log precision.
_LOG_PRECISION = {"evoked": (6.0, 1.0), "spectral": (8.0, 1.0)}


class CircuitPredictor:
    """Predicts the responses of all bins, which differ by ``design``, (bins, columns).

    Parameters are the rows of ``entries``, then for each design column those of ``changes``. A
    change acts on a bin only through its sum over the columns, so it needs one finite difference
    and not one for each column.

    Attributes
    ----------
    entries, changes
        The ``name``, ``index`` and ``prior_sd`` of each free parameter that the bins share, and of
        each connection that varies.
    """

    def __init__(self, circuit: Circuit, responses: Responses, design: Floats, device: str) -> None:
        self.circuit = circuit
        self.responses = responses
        self.design = design
        self._device = device
        self._nudge = _NUDGES[circuit.response]
        varying = circuit.mask("varying")
        lateral = circuit.mask("lateral")
        self._priors = {
            "b": Prior.of(variance=(varying & ~lateral).astype(float)),
            "n": Prior.of(variance=(varying & lateral).astype(float)),
            **circuit.priors(),
        }
        free = _free_entries(self._priors)
        n_changes = varying.sum()
        self.changes = free[:n_changes]
        self.entries = free[n_changes:].reset_index(drop=True)
        self._n_dynamic = int(free["name"].isin(DYNAMIC).sum())
        means = np.concatenate([np.ravel(prior.mean) for prior in self._priors.values()])
        variances = np.concatenate([np.ravel(prior.variance) for prior in self._priors.values()])
        self._means = self.tensor(means)
        self._free = self.tensor(np.flatnonzero(variances))

    @property
    def labels(self) -> list[str]:
        """Each shared parameter's letter and index, such as ``G_0_3``."""
        pairs = zip(self.entries["name"], self.entries["index"], strict=True)
        return [name + "".join(f"_{i}" for i in index) for name, index in pairs]

    def tensor(self, array: np.ndarray) -> Tensor:
        """Put an array on the device."""
        return torch.as_tensor(np.array(array), device=self._device)

    def __call__(
        self, deviations: Tensor, solver: DelaySolver | None = None
    ) -> tuple[Tensor, Tensor]:
        """Return the prediction, shaped like the data, and its derivatives along a first axis."""
        sets = self._nudged_sets(deviations, n_sets=len(self._free) + 1)
        predictions = self.predict(sets, self._n_dynamic + 1, solver)
        return predictions[0], self.derivatives(predictions)

    def prediction(self, deviations: Tensor, solver: DelaySolver | None = None) -> Tensor:
        """Return the prediction alone, which costs far less than its derivatives."""
        return self.predict(self._nudged_sets(deviations, n_sets=1), solver=solver)[0]

    def derivatives(self, by_set: Tensor) -> Tensor:
        """Turn (sets, bins, ...) into (parameters, bins, ...). Sets left out are as set 0."""
        n_bins, n_columns = self.design.shape
        slopes = by_set.new_zeros(len(self._free), *by_set.shape[1:])
        slopes[: len(by_set) - 1] = (by_set[1:] - by_set[0]) / self._nudge
        by_change, by_shared = slopes.split([len(self.changes), len(self.entries)])
        data_axes = (1 for _ in slopes.shape[2:])
        columns = self.tensor(self.design).T.reshape(n_columns, 1, n_bins, *data_axes)
        return torch.cat([by_shared, (columns * by_change).flatten(0, 1)])

    def _nudged_sets(self, deviations: Tensor, n_sets: int) -> dict[str, Tensor]:
        """Return each parameter as (sets, bins, ...).

        Set 0 has them as they are, and each later set has one of them nudged.
        """
        design = self.tensor(self.design)
        n_bins, n_columns = design.shape
        n_changes = len(self.changes)
        shared, coefficients = deviations.split([len(self.entries), n_columns * n_changes])
        changes = design @ coefficients.view(n_columns, n_changes)
        by_bin = torch.cat([changes, shared.expand(n_bins, -1)], 1)  # (bins, free)
        nudges = self._nudge * torch.eye(n_sets, len(self._free) + 1).to(self._means)[:, None, 1:]
        flat = self._means.repeat(n_sets, n_bins, 1).index_add(2, self._free, by_bin + nudges)
        parts = flat.split([prior.mean.size for prior in self._priors.values()], -1)
        return {
            name: part.reshape(n_sets, n_bins, *prior.mean.shape)
            for (name, prior), part in zip(self._priors.items(), parts, strict=True)
        }

    def predict(
        self, named: dict[str, Tensor], n_dynamic: int = 1, solver: DelaySolver | None = None
    ) -> Tensor:
        """Return the responses, (sets, bins, ...), of parameters with those leading axes.

        The sets after the first ``n_dynamic`` must have the dynamics of set 0, whose states they
        reuse.
        """
        dynamic = {name: value[:n_dynamic] for name, value in named.items()}
        states = self._states(dynamic, solver or DelaySolver())
        gains = self._gains(named["L"][:, 0])
        reused = states[:1].expand(len(gains) - n_dynamic, *states.shape[1:])
        observed = microcircuit.observe(torch.cat([states, reused]), named, gains)
        if self.responses.is_spectral:
            return microcircuit.cross_spectra(observed, named, self.tensor(self.responses.axis))
        return observed

    def _states(self, named: dict[str, Tensor], solver: DelaySolver) -> Tensor:
        """Return the voltages at the data's times, or their transfer at its frequencies."""
        axis = self.responses.axis
        if self.responses.is_spectral:
            return microcircuit.spectral_states(named, self.tensor(axis), solver)
        dt = float(np.diff(axis).mean())
        onset = self.circuit.onset - axis[0] + dt  # the simulation's first sample is at dt
        return microcircuit.evoked_states(named, dt, len(axis), onset, self.circuit.width, solver)

    def _gains(self, strengths: Tensor) -> Tensor:
        """Return (sets, channels, sources), from channel gains or from dipole moments."""
        if self.responses.lead_field is None:
            return torch.diag_embed(strengths)
        return (self.tensor(self.responses.lead_field) * strengths[:, None]).sum(-1)


def _free_entries(priors: dict[str, Prior]) -> pd.DataFrame:
    """List the entries whose prior has a variance."""
    rows = [
        (name, tuple(map(int, index)), prior.variance[tuple(index)] ** 0.5)
        for name, prior in priors.items()
        for index in np.argwhere(prior.variance > 0)
    ]
    return pd.DataFrame(rows, columns=["name", "index", "prior_sd"])


def circuit_likelihood(predictor: CircuitPredictor, whitener: np.ndarray) -> GaussianLikelihood:
    """Return the likelihood of the predictor's responses, whose noise ``whitener`` makes white."""
    is_spectral = predictor.responses.is_spectral
    data = predictor.tensor(predictor.responses.values)
    root = predictor.tensor(whitener)
    solver = DelaySolver()

    def whiten(values: Tensor) -> Tensor:
        """Turn (sets, bins, ...) into real (sets, bins, values)."""
        if is_spectral:
            white = torch.einsum("fab,pkfb->pkfa", root, values.flatten(-2))
            return torch.view_as_real(white).flatten(2)
        return (values.mT @ root.T).flatten(2)

    def errors_of(prediction: Tensor) -> Tensor:
        strain = solver.strain[0].expand(len(data))
        return torch.cat([whiten((data - prediction)[None]).flatten(), -_STIFFNESS * strain])

    def residuals(deviations: Tensor) -> tuple[Tensor, Tensor]:
        prediction, slopes = predictor(deviations, solver)
        of_data = whiten(slopes).expand(-1, len(data), -1).flatten(1)
        of_strain = _STIFFNESS * predictor.derivatives(solver.strain).expand(-1, len(data))
        return errors_of(prediction), torch.cat([of_data, of_strain], 1)

    def errors_alone(deviations: Tensor) -> Tensor:
        return errors_of(predictor.prediction(deviations, solver))

    if is_spectral:
        count = data.numel()
    else:
        n_bins, _, n_channels = data.shape
        count = n_bins * len(root) * n_channels
    circuit = predictor.circuit
    mean, variance = circuit.log_precision or _LOG_PRECISION[circuit.response]
    return GaussianLikelihood(
        residuals,
        count,
        h_mean=mean,
        h_variance=variance,
        errors=errors_alone,
        n_restraints=len(data),
    )
