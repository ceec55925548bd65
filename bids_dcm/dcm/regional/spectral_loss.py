"""The published loss: the mean squared difference between Welch spectra of unit-variance series."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from bids_dcm.dcm.haemodynamics import Values
from bids_dcm.dcm.recording import Recording
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.simulation.stochastic import DEFAULT_BURN_IN, DEFAULT_STEP, Clock, Noise, simulate

# The BOLD density (%²/Hz) that a relative amplitude of 1 stands for in a simulation. It gives an
# SD of about 0.4%, and the search range then spans 0.05-3%.
_PHYSICAL_DENSITY = 1.5


@dataclass(frozen=True)
class ClosedForm:
    """A model's expected Welch spectrum at unit variance, for the run's gaps and filter."""

    model: RegionalModel
    recording: Recording
    device: str

    @cached_property
    def _constants(self) -> list[Tensor]:
        sampling = self.recording.sampling
        arrays = (
            sampling.nodes,
            self.recording.welch.expectation.T,
            sampling.variance_weights[:, None],
        )
        return [torch.as_tensor(array, device=self.device) for array in arrays]

    def __call__(self, values: Values) -> Tensor:
        """From parameters, each (problems,), to (problems, frequencies)."""
        nodes, expectation, variance = self._constants
        density = self.model.spectrum({name: v[:, None] for name, v in values.items()}, nodes)
        return density @ expectation / (density @ variance)


class Simulated:
    """P-DCM's Welch spectrum from simulations that get the run's filter, gaps and regression.

    Each problem has frozen noise from its own seed, and its spectrum is the mean over ``draws``.
    """

    def __init__(
        self,
        model: RegionalModel,
        recording: Recording,
        seeds: list[list[int]],
        draws: int,
        device: str,
    ) -> None:
        def tensor(array: np.ndarray) -> Tensor:
            return torch.as_tensor(array, dtype=torch.float32, device=device)

        sampling, n_volumes = recording.sampling, len(recording.series)
        self._model, self._draws = model, draws
        self._kept, self._nuisance = tensor(sampling.kept[:, None]), tensor(sampling.nuisance)
        gain = sampling.passband.power_gain(np.fft.rfftfreq(n_volumes, sampling.tr), sampling.tr)
        self._filter = tensor(np.sqrt(gain)[:, None])
        self._welch = [(volumes, tensor(matrix)) for volumes, matrix in recording.welch.pieces()]
        self._clock = Clock.of(n_volumes, sampling.tr, DEFAULT_STEP, DEFAULT_BURN_IN)
        self._noise = Noise.draw(
            self._clock, [[*seed, n] for seed in seeds for n in range(draws)], self._kept
        )

    def __call__(self, values: Values) -> Tensor:
        """From parameters, each (problems,), to (problems, frequencies); NaN if one diverged."""
        physical = {name: v.float().repeat_interleave(self._draws) for name, v in values.items()}
        physical["state_noise_amplitude"] *= _PHYSICAL_DENSITY / self._model.reference_gain
        physical["observation_noise_amplitude"] *= _PHYSICAL_DENSITY
        bold = simulate(physical, self._noise, self._clock, self._model.scanner)[0]
        return self.welch(bold).unflatten(0, (-1, self._draws)).mean(1).double()

    def welch(self, bold: Tensor) -> Tensor:
        """From (volumes, series) to (series, frequencies), at unit variance."""
        kept = self._kept * torch.fft.irfft(
            torch.fft.rfft(bold, dim=0) * self._filter, len(bold), dim=0
        )
        residual = kept - self._nuisance @ (self._nuisance.T @ kept)
        squares = torch.stack(
            [(residual[volumes].T @ matrix) ** 2 for volumes, matrix in self._welch]
        )
        variance = residual.square().sum(0) / self._kept.sum()
        return squares.sum(0).unflatten(1, (-1, 2)).sum(2) / variance[:, None]
