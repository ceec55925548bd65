"""The public simulator: checks its arguments and lays them on the grid of Euler steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.regional.parameters import PARAMETERS, PDCM_NEURAL
from bids_dcm.dcm.simulation.state_equations import STATES, Network
from bids_dcm.dcm.simulation.stochastic import DEFAULT_BURN_IN, DEFAULT_STEP, Clock, Noise, simulate
from bids_dcm.errors import InputError
from bids_dcm.prose import counted, summed_up

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PHYSICAL_NOISE = {"state_noise_amplitude": 1e-3, "observation_noise_amplitude": 0.1}
_OPTIONS = ("deflation_time", "flow_metabolism_ratio", "resting_volume")
_RESTING_AT_ONE = ("flow", "volume", "deoxyhaemoglobin")
_LOCAL = tuple(parameter.name for parameter in PDCM_NEURAL)


@dataclass(frozen=True)
class Simulation:
    """Arrays of shape (volumes, regions), or tensors if any argument was one.

    Attributes
    ----------
    bold
        In percent. A region is NaN from the moment that its inflow falls to 0.
    states
        If asked for: ``excitatory``, ``inhibitory`` and ``signal``, which rest at 0, and
        ``flow``, ``volume`` and ``deoxyhaemoglobin``, which rest at 1.
    """

    bold: Any
    states: dict[str, Any]

    def __repr__(self) -> str:
        n_volumes, n_regions = self.bold.shape
        return summed_up(self, counted(n_volumes, "volume"), counted(n_regions, "region"))

    def plot(self) -> "Figure":
        """Draw the first regions' BOLD signals."""
        from bids_dcm.plotting import plots

        bold = pd.DataFrame(torch.as_tensor(self.bold).detach().cpu().numpy())
        return plots.curves(bold.add_prefix("Region "), "Volume", "BOLD (%)")


def simulate_pdcm(
    n_volumes: int,
    tr: float,
    *,
    parameters: Mapping[str, Any] | None = None,
    n_regions: int | None = None,
    connectivity: Any = None,
    drive: Any = None,
    modulators: Any = None,
    modulation: Mapping[str, Any] | None = None,
    step: float = DEFAULT_STEP,
    burn_in: float = DEFAULT_BURN_IN,
    seed: int = 0,
    return_states: bool = False,
    echo_time: float = Scanner.echo_time,
    field_strength: float = Scanner.field_strength,
    device: str = "cpu",
) -> Simulation:
    """Simulate P-DCM by Euler-Maruyama steps (Chin 2025, Eq. 1-17).

    Any array may be a PyTorch tensor, and the result then carries gradients by it.

    Parameters
    ----------
    n_volumes, tr
        The number of samples, and the seconds between them.
    parameters
        By name, a number or (regions,); the rest keep their literature values. Noise amplitudes
        are one-sided densities at 0.03 Hz: 0.001 Hz²/Hz for the states and 0.1 %²/Hz for BOLD by
        default. Also ``deflation_time`` (s), ``flow_metabolism_ratio`` and ``resting_volume`` (%).
    n_regions
        Needed only if no other argument shows it.
    connectivity
        (targets, sources), in Hz, with 0 on the diagonal, which ``self_decay`` sets.
    drive
        (rows, regions): input to the excitatory states, C u(t), in Hz. The rows divide the run
        evenly, and each is held for its share of it.
    modulators, modulation
        (rows, inputs), held likewise, and their effects: ``"connectivity"``, (inputs, targets,
        sources), is added in Hz, and ``"self_decay"``, ``"inhibition"`` and ``"inhibitory_gain"``,
        each (inputs, regions), are added to that parameter's log.
    step, burn_in
        In s. The step is rounded to divide ``tr``. The burn-in starts at rest and has no input.
    seed
        A region's noise depends on this and on its position alone.

    Returns
    -------
    Simulation
        With the signal in ``bold``.

    Examples
    --------
    >>> bids_dcm.simulate_pdcm(300, tr=2.0, parameters={"transit_time": [1.5, 3.0]})
    <Simulation: 300 volumes; 2 regions>
    """
    if n_volumes < 1 or not 0 < step <= tr or burn_in < 0:
        raise InputError(
            f"n_volumes ({n_volumes}) must be positive, step ({step}) between 0 and tr ({tr}), and "
            f"burn_in ({burn_in}) not negative."
        )
    given = dict(parameters if parameters is not None else {})
    changes = dict(modulation or {})
    defaults = {p.name: p.value for p in PARAMETERS["pdcm"]} | _PHYSICAL_NOISE
    _require_known(given, (*defaults, *_OPTIONS), "parameters")
    _require_known(changes, ("connectivity", *_LOCAL), "modulation")
    arrays = [a for a in (*given.values(), *changes.values(), connectivity, drive) if a is not None]
    count = n_regions or max([np.shape(a)[-1] for a in arrays if np.ndim(a)], default=1)
    clock = Clock.of(n_volumes, tr, step, burn_in)

    values = {name: _tensor(v, name, (count,), device) for name, v in (defaults | given).items()}
    _require_physical(values)
    inputs = None
    if drive is not None:
        held = _held(_tensor(drive, "drive", (len(drive), count), device), clock)
        inputs = held.T.unflatten(1, (-1, clock.stride))  # (regions, samples, steps a sample)
    network = _network(connectivity, modulators, changes, count, clock, device)
    seeds = [[seed, region] for region in range(count)]
    noise = Noise.draw(clock, seeds, like=values["self_decay"])
    scanner = Scanner(echo_time, field_strength)
    bold, states = simulate(values, noise, clock, scanner, inputs, network)

    named = _absolute_states(states) if return_states else {}
    if any(isinstance(a, Tensor) for a in (*arrays, modulators)):
        return Simulation(bold, named)
    return Simulation(bold.cpu().numpy(), {name: s.cpu().numpy() for name, s in named.items()})


def _absolute_states(deviations: Tensor) -> dict[str, Tensor]:
    """Name the states of (volumes, 6, regions), and add their resting values."""
    states = {}
    for row, name in enumerate(STATES):
        rest = 1 if name in _RESTING_AT_ONE else 0
        states[name] = deviations[:, row] + rest
    return states


def _require_known(given: Mapping[str, Any], known: tuple[str, ...], argument: str) -> None:
    unknown = [name for name in given if name not in known]
    if unknown:
        raise InputError(f"{argument} has {unknown[0]!r}, which is none of {', '.join(known)}.")


def _require_physical(values: Mapping[str, Tensor]) -> None:
    for name, value in values.items():
        if name in ("grubb_exponent", "oxygen_extraction"):
            if not ((value > 0) & (value < 1)).all():
                raise InputError(f"{name} must be between 0 and 1.")
            continue
        allowed = value.isfinite()
        if name in ("transit_time", "flow_metabolism_ratio"):  # the equations divide by these
            allowed &= value > 0
        elif not name.endswith("noise_exponent"):
            allowed &= value >= 0
        if not allowed.all():
            raise InputError(f"{name} must be positive and finite.")


def _tensor(value: Any, name: str, shape: tuple[int, ...], device: str) -> Tensor:
    """Return an argument as a float64 tensor of ``shape``, which a single number fills."""
    tensor = value if isinstance(value, Tensor) else torch.from_numpy(np.array(value, dtype=float))
    if tensor.ndim and (tensor.ndim != len(shape) or tensor.shape != shape):
        raise InputError(f"{name} has shape {tuple(tensor.shape)}, where {shape} is needed.")
    return tensor.to(device, torch.float64).expand(shape)


def _held(rows: Tensor, clock: Clock) -> Tensor:
    """Spread (rows, columns) over the run's steps, after zeros for the burn-in."""
    n_steps = clock.n_volumes * clock.stride
    row_of_step = torch.arange(n_steps, device=rows.device) * len(rows) // n_steps
    return torch.nn.functional.pad(rows[row_of_step], (0, 0, clock.burn_in * clock.stride, 0))


def _network(
    connectivity: Any, modulators: Any, changes: dict, count: int, clock: Clock, device: str
) -> Network | None:
    """Check the arguments that couple or modulate regions; None if there are none."""
    if (modulators is None) == bool(changes):
        raise InputError("Give modulators and modulation together: the inputs, and their effects.")
    if connectivity is None and modulators is None:
        return None
    if connectivity is None:
        connectivity = 0
    coupling = _tensor(connectivity, "connectivity", (count, count), device)
    if coupling.diagonal().any():
        raise InputError("connectivity must have 0 on its diagonal; set self_decay instead.")
    levels = np.zeros((1, 0)) if modulators is None else modulators
    n_inputs = np.shape(levels)[-1]
    held = _held(_tensor(levels, "modulators", (len(levels), n_inputs), device), clock)
    coupling_change = _tensor(
        changes.get("connectivity", 0), "modulation", (n_inputs, count, count), device
    )
    local = [_tensor(changes.get(name, 0), name, (n_inputs, count), device) for name in _LOCAL]
    return Network(coupling, held, coupling_change, local_change=torch.stack(local, dim=1))
