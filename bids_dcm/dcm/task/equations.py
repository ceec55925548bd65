"""The BOLD series that a task model predicts: dx/dt = J(u) x + C u / 16, and then the vessels.

With M = Σ uₖ Bₖ, J is A + M between regions, in Hz. On the diagonal it is −½ exp(A + M) with one
state (Friston et al. 2003), −σ exp(M) in P-DCM, and −½ exp(A) (1 + M) in SPM's approximation.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from bids_dcm.arrays import Floats
from bids_dcm.dcm.haemodynamics import RESTING_VOLUME, Scanner, bold_signal, weights_of_bold
from bids_dcm.dcm.regional.parameters import HAEMODYNAMIC, PDCM_NEURAL
from bids_dcm.dcm.simulation.state_equations import Constants, constants, neuronal_rates
from bids_dcm.dcm.task.integration import integrate
from bids_dcm.dcm.task.priors import SCALINGS, free_connections
from bids_dcm.dcm.task.schedule import Schedule
from bids_dcm.dcm.task.structure import Structure

_DRIVE_SCALE = 1 / 16
_PDCM = {parameter.name: parameter.value for parameter in PDCM_NEURAL + HAEMODYNAMIC}
_PDCM["resting_volume"] = RESTING_VOLUME
# The one-state model is P-DCM without inhibition or viscoelasticity, and with feedback from inflow.
_ONE_STATE = _PDCM | {
    "inhibition": 0.0,
    "inhibitory_gain": 0.0,
    "signal_decay": 0.64,
    "signal_gain": 1.0,
    "flow_decay": 0.0,
    "viscoelastic_time": 0.0,
    "intravascular_ratio": 1.0,
}
_FLOW_FEEDBACK = 0.32  # γ, s⁻²
# In s. P-DCM's viscoelastic balloon is a third as fast as the one-state model's.
_LONGEST_STEP = {"onestate": 0.45, "spm": 0.45, "pdcm": 0.9}
_STEP_TIMES_RATE = 1.5  # at most, for the fastest neuronal rate
_FASTEST_RATE = 300.0  # Hz; parameters that give more are outside the model's range
_SETS_AT_ONCE = 48  # so that their states stay in the processor's cache


@dataclass(frozen=True)
class _SpmScanner:
    """SPM's constants of the BOLD equation, which it uses whatever the scanner was."""

    intravascular_ratio: torch.Tensor

    def bold_weights(self, extraction: torch.Tensor) -> tuple:
        return weights_of_bold(
            extraction, echo_time=0.04, offset=40.3, slope=25.0, epsilon=self.intravascular_ratio
        )


class _System(NamedTuple):
    """The equations' terms under each pattern of inputs and each set of parameters."""

    coupling: Floats  # J, (patterns, targets, sources, sets)
    drive: Floats  # (patterns, regions, sets)
    values: dict[str, Floats]  # by name, (regions, sets); the self-decay is in J, and 0 here


@dataclass(frozen=True)
class TaskModel:
    """One model of one run. Parameters are in the order of ``priors.py``'s two tables."""

    name: str
    structure: Structure
    schedule: Schedule
    scanner: Scanner

    def predict(self, parameters: Floats) -> Floats:
        """Take (sets, parameters) to BOLD in percent, (sets, regions, volumes).

        The sets should be alike: they share their steps, and may all be NaN if one is out of range.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            system = self._system(parameters)
            rates = np.abs(system.coupling).sum(axis=2).max(axis=(1, 2))
            rates += system.values["inhibition"].max() + system.values["inhibitory_gain"].max()
        if not rates.max() < _FASTEST_RATE:
            return np.full((len(parameters), *self.schedule.readings.shape), np.nan)
        steps_a_second = np.maximum(1 / _LONGEST_STEP[self.name], rates / _STEP_TIMES_RATE)
        needed = self.schedule.lengths * steps_a_second[self.schedule.pattern_of]
        n_steps = np.ceil(needed - 1e-9).astype(int)
        firsts = range(0, len(parameters), _SETS_AT_ONCE)
        parts = [_some_sets(system, slice(first, first + _SETS_AT_ONCE)) for first in firsts]
        return np.concatenate([self._bold(part, n_steps) for part in parts])

    def growth_rate(self, parameters: Floats) -> float:
        """Return the neurons' largest rate of growth under any inputs that occur, in Hz."""
        system = self._system(parameters[None])
        size = len(self.structure.regions)
        per_row = Constants(*_constants(system.values)[..., None])
        excitatory, inhibitory = np.split(np.eye(2 * size), 2)
        received = system.coupling[..., 0] @ excitatory
        rates = np.broadcast_arrays(*neuronal_rates(per_row, excitatory, inhibitory, received))
        jacobians = np.concatenate(rates, axis=1)
        n_states = 2 * size if self.name == "pdcm" else size
        return float(np.linalg.eigvals(jacobians[:, :n_states, :n_states]).real.max())

    def _system(self, parameters: Floats) -> _System:
        structure = self.structure
        rest = parameters.T
        by_source, rest = _fill(free_connections(structure, self.name).T, rest)
        changes_by_source, rest = _fill(structure.modulations.swapaxes(1, 2), rest)
        drives, rest = _fill(structure.drives, rest)
        values = self._values(rest)
        fixed = by_source.swapaxes(0, 1)
        changes = np.tensordot(self.schedule.patterns, changes_by_source.swapaxes(1, 2), 1)
        coupling = fixed + changes
        own = np.arange(len(fixed))
        own_change = changes[:, own, own]
        factor = 1 + own_change if self.name == "spm" else np.exp(own_change)
        coupling[:, own, own] = -values["self_decay"] * np.exp(fixed[own, own]) * factor
        values["self_decay"] = np.zeros_like(values["self_decay"])
        drive = np.tensordot(self.schedule.patterns, drives, 1) * _DRIVE_SCALE
        return _System(coupling, drive, values)

    def _values(self, logs: Floats) -> dict[str, Floats]:
        """Apply the scalings, (rows, sets), to the model's constants."""
        shape = (len(self.structure.regions), logs.shape[1])
        defaults = _PDCM if self.name == "pdcm" else _ONE_STATE
        values = {name: np.full(shape, float(value)) for name, value in defaults.items()}
        for scaling in SCALINGS[self.name]:
            own, logs = np.split(logs, [1 if scaling.shared else shape[0]])
            is_joint = scaling.name == "neuronal_rate"
            for name in ("self_decay", "inhibition") if is_joint else (scaling.name,):
                values[name] *= np.exp(own)
        return values

    def _bold(self, system: _System, n_steps: np.ndarray) -> Floats:
        """Integrate, and read each region at its times: (sets, regions, volumes)."""
        schedule = self.schedule
        _, n_regions, n_sets = system.drive.shape
        linearised = self.name == "spm"
        vessels = integrate(
            _constants(system.values),
            0.0 if self.name == "pdcm" else _FLOW_FEEDBACK,
            linearised,
            np.ascontiguousarray(system.coupling),
            np.ascontiguousarray(system.drive),
            schedule.pattern_of,
            schedule.lengths,
            n_steps,
        ).reshape(-1, 2, n_regions, n_sets)
        read = torch.from_numpy(vessels[schedule.readings, :, np.arange(n_regions)[:, None]])
        if linearised:
            read = torch.expm1(read)  # SPM's linear states are logs
        values = {name: torch.from_numpy(value[:, None]) for name, value in system.values.items()}
        scanner = (
            self.scanner if self.name == "pdcm" else _SpmScanner(values["intravascular_ratio"])
        )
        bold = bold_signal(values, read[:, :, 0], read[:, :, 1], scanner)
        return bold.numpy().transpose(2, 0, 1)


def _fill(mask: np.ndarray, rows: Floats) -> tuple[Floats, Floats]:
    """Put the first of (rows, sets) where ``mask`` is true; return that array and the rest."""
    filled = np.zeros((*mask.shape, rows.shape[1]))
    filled[mask] = rows[: mask.sum()]
    return filled, rows[mask.sum() :]


def _some_sets(system: _System, sets: slice) -> _System:
    values = {name: value[:, sets] for name, value in system.values.items()}
    return _System(system.coupling[..., sets], system.drive[..., sets], values)


def _constants(values: dict[str, Floats]) -> Floats:
    """Return the fields of ``Constants``, as (fields, cells)."""
    tensors = {name: torch.from_numpy(value.flatten()) for name, value in values.items()}
    return torch.stack(constants(tensors)).numpy()
