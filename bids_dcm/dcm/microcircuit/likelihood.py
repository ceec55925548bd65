"""The microcircuit's predictions for all bins, with their derivatives, as one batch."""

from functools import cached_property

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from bids_dcm.arrays import Floats
from bids_dcm.dcm.microcircuit import equations as microcircuit
from bids_dcm.dcm.microcircuit.circuit import DYNAMIC, Circuit
from bids_dcm.signal.responses import Responses

_NUDGE = 1e-5


class CircuitPredictor:
    """Parameters are the free entries of the priors, then each design column's changes.

    A change acts on a bin only through its sum over the columns, so it needs one finite difference
    and not one for each column.
    """

    def __init__(self, circuit: Circuit, responses: Responses, design: Floats, device: str) -> None:
        self.circuit, self.responses, self._device = circuit, responses, device
        varying, lateral = circuit.mask("varying"), circuit.mask("lateral")
        changes = {"b": varying & ~lateral, "n": varying & lateral}
        self._priors = {
            name: (0.0 * free, 1.0 * free) for name, free in changes.items()
        } | circuit.priors()
        rows = [
            (name, tuple(map(int, index)), variance[tuple(index)] ** 0.5)
            for name, (_, variance) in self._priors.items()
            for index in np.argwhere(variance > 0)
        ]
        entries = pd.DataFrame(rows, columns=["name", "index", "prior_sd"])
        self.changes, self.entries = (
            entries[: varying.sum()],
            entries[varying.sum() :].reset_index(drop=True),
        )
        self._n_dynamic, self.design = int(entries["name"].isin(DYNAMIC).sum()), design

    def tensor(self, array: np.ndarray) -> Tensor:
        """Put an array on the device."""
        return torch.as_tensor(np.array(array), device=self._device)

    @cached_property
    def _flat(self) -> tuple[Tensor, Tensor]:
        means, variances = (
            np.concatenate([np.ravel(part) for part in parts])
            for parts in zip(*self._priors.values(), strict=True)
        )
        return self.tensor(means), self.tensor(np.flatnonzero(variances))

    def __call__(self, deviations: Tensor) -> tuple[Tensor, Tensor]:
        """Return the prediction, shaped like the data, and its derivatives along a first axis."""
        (means, free), design, count = self._flat, self.tensor(self.design), len(self.changes)
        shared, coefficients = deviations.split([len(self.entries), design.shape[1] * count])
        by_bin = torch.cat(
            [design @ coefficients.view(design.shape[1], count), shared.expand(len(design), -1)], 1
        )
        nudges = _NUDGE * torch.eye(len(free) + 1).to(means)[:, None, 1:]
        flat = means.repeat(len(nudges), len(design), 1).index_add(2, free, by_bin + nudges)
        parts = flat.split([mean.size for mean, _ in self._priors.values()], -1)
        named = {
            name: part.reshape(*flat.shape[:2], *mean.shape)
            for (name, (mean, _)), part in zip(self._priors.items(), parts, strict=True)
        }
        predictions = self.predict(named, self._n_dynamic + 1)
        slopes = (predictions[1:] - predictions[0]) / _NUDGE
        weights = design.T.view(design.shape[1], 1, len(design), *[1] * (slopes.ndim - 2))
        return predictions[0], torch.cat([slopes[count:], (weights * slopes[:count]).flatten(0, 1)])

    def predict(self, named: dict[str, Tensor], n_dynamic: int = 1) -> Tensor:
        """Evaluate sets of parameters. Those after ``n_dynamic`` have the dynamics of the first."""
        axis, dynamic = (
            self.responses.axis,
            {name: value[:n_dynamic] for name, value in named.items()},
        )
        if self.responses.is_spectral:
            states = microcircuit.spectral_states(dynamic, self.tensor(axis))
        else:
            dt = float(np.diff(axis).mean())
            states = microcircuit.evoked_states(
                dynamic, dt, len(axis), self.circuit.onset - axis[0] + dt, self.circuit.width
            )
        lead, strengths = self.responses.lead_field, named["L"][:, 0]
        gains = (
            torch.diag_embed(strengths)
            if lead is None
            else (self.tensor(lead) * strengths[:, None]).sum(-1)
        )
        states = torch.cat([states, states[:1].expand(len(gains) - n_dynamic, *states.shape[1:])])
        observed = microcircuit.observe(states, named, gains)
        return (
            microcircuit.cross_spectra(observed, named, self.tensor(axis))
            if self.responses.is_spectral
            else observed
        )
