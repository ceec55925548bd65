"""The published loss: the mean squared difference between Welch spectra of unit-variance series."""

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


class ClosedForm:
    """A model's expected Welch spectrum at unit variance, for the run's gaps and filter."""

    def __init__(self, model: RegionalModel, recording: Recording, device: str) -> None:
        sampling = recording.sampling
        self._model = model
        self._nodes = torch.as_tensor(sampling.nodes, device=device)
        self._to_welch = torch.as_tensor(recording.welch.expectation.T, device=device)
        self._to_variance = torch.as_tensor(sampling.variance_weights[:, None], device=device)

    def __call__(self, values: Values) -> Tensor:
        """Return the spectra, (problems, frequencies), for parameters that are each (problems,)."""
        columns = {name: value[:, None] for name, value in values.items()}
        density = self._model.spectrum(columns, self._nodes)  # (problems, nodes)
        return density @ self._to_welch / (density @ self._to_variance)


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

        sampling = recording.sampling
        n_volumes = len(recording.series)
        self._model = model
        self._draws = draws
        self._kept = tensor(sampling.kept[:, None])
        self._nuisance = tensor(sampling.nuisance)
        gain = sampling.passband.power_gain(np.fft.rfftfreq(n_volumes, sampling.tr), sampling.tr)
        self._filter = tensor(np.sqrt(gain)[:, None])
        self._welch = [(volumes, tensor(matrix)) for volumes, matrix in recording.welch.pieces()]
        self._clock = Clock.of(n_volumes, sampling.tr, DEFAULT_STEP, DEFAULT_BURN_IN)
        seed_of_each_draw = [[*seed, draw] for seed in seeds for draw in range(draws)]
        self._noise = Noise.draw(self._clock, seed_of_each_draw, like=self._kept)

    def __call__(self, values: Values) -> Tensor:
        """Return the spectra, (problems, frequencies), with NaN where a simulation diverged."""
        physical = {name: v.float().repeat_interleave(self._draws) for name, v in values.items()}
        physical["state_noise_amplitude"] *= _PHYSICAL_DENSITY / self._model.reference_gain
        physical["observation_noise_amplitude"] *= _PHYSICAL_DENSITY
        bold, _ = simulate(physical, self._noise, self._clock, self._model.scanner)
        return self.welch(bold).unflatten(0, (-1, self._draws)).mean(1).double()

    def welch(self, bold: Tensor) -> Tensor:
        """Return the spectra, (series, frequencies), of (volumes, series) at unit variance."""
        filtered = torch.fft.irfft(torch.fft.rfft(bold, dim=0) * self._filter, len(bold), dim=0)
        kept = self._kept * filtered
        residual = kept - self._nuisance @ (self._nuisance.T @ kept)
        # (segments, series, 2 × frequencies), with real and imaginary parts side by side
        squares = torch.stack(
            [(residual[volumes].T @ matrix) ** 2 for volumes, matrix in self._welch]
        )
        power = squares.sum(0).unflatten(1, (-1, 2)).sum(2)
        variance = residual.square().sum(0) / self._kept.sum()
        return power / variance[:, None]
