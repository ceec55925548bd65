"""The public simulator: checks its arguments and lays them on the grid of Euler steps."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.regional.parameters import PARAMETERS, PDCM_NEURAL
from bids_dcm.dcm.simulation.state_equations import STATES, Network
from bids_dcm.dcm.simulation.stochastic import DEFAULT_BURN_IN, DEFAULT_STEP, Clock, Noise, simulate
from bids_dcm.errors import InputError

_PHYSICAL_NOISE = {"state_noise_amplitude": 1e-3, "observation_noise_amplitude": 0.1}
_OPTIONS = ("deflation_time", "flow_metabolism_ratio", "resting_volume")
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
    """
    if n_volumes < 1 or not 0 < step <= tr or burn_in < 0:
        raise InputError(
            f"n_volumes ({n_volumes}) must be positive, step ({step}) between 0 and tr ({tr}), and "
            f"burn_in ({burn_in}) not negative."
        )
    given, changes = dict(parameters if parameters is not None else {}), dict(modulation or {})
    defaults = {p.name: p.value for p in PARAMETERS["pdcm"]} | _PHYSICAL_NOISE
    _require_known(given, (*defaults, *_OPTIONS), "parameters")
    _require_known(changes, ("connectivity", *_LOCAL), "modulation")
    arrays = [a for a in (*given.values(), *changes.values(), connectivity, drive) if a is not None]
    count = n_regions or max([np.shape(a)[-1] for a in arrays if np.ndim(a)], default=1)
    clock = Clock.of(n_volumes, tr, step, burn_in)

    values = {name: _tensor(v, name, (count,), device) for name, v in (defaults | given).items()}
    _require_physical(values)
    if drive is not None:
        held = _held(_tensor(drive, "drive", (len(drive), count), device), clock)
    network = _network(connectivity, modulators, changes, count, clock, device)
    noise = Noise.draw(clock, [[seed, region] for region in range(count)], values["self_decay"])
    inputs = None if drive is None else held.T.unflatten(1, (-1, clock.stride))
    bold, states = simulate(
        values, noise, clock, Scanner(echo_time, field_strength), inputs, network
    )

    named = {name: states[:, row] + (row > 2) for row, name in enumerate(STATES) if return_states}
    if any(isinstance(a, Tensor) for a in (*arrays, modulators)):
        return Simulation(bold, named)
    return Simulation(bold.cpu().numpy(), {name: s.cpu().numpy() for name, s in named.items()})


def _require_known(given: Mapping[str, Any], known: tuple[str, ...], argument: str) -> None:
    for name in given.keys() - set(known):
        raise InputError(f"{argument} has {name!r}, which is none of {', '.join(known)}.")


def _require_physical(values: Mapping[str, Tensor]) -> None:
    for name, value in values.items():
        share = name in ("grubb_exponent", "oxygen_extraction")
        divisor = share or name in ("transit_time", "flow_metabolism_ratio")
        wrong = (value <= 0) if divisor else (value < 0) & (not name.endswith("noise_exponent"))
        if (wrong | ~value.isfinite() | (share & (value >= 1))).any():
            allowed = "between 0 and 1" if share else "positive and finite"
            raise InputError(f"{name} must be {allowed}.")


def _tensor(value: Any, name: str, shape: tuple[int, ...], device: str) -> Tensor:
    tensor = value if isinstance(value, Tensor) else torch.from_numpy(np.array(value, dtype=float))
    if tensor.ndim and (tensor.ndim != len(shape) or tensor.shape != shape):
        raise InputError(f"{name} has shape {tuple(tensor.shape)}, where {shape} is needed.")
    return tensor.to(device, torch.float64).expand(shape)


def _held(rows: Tensor, clock: Clock) -> Tensor:
    """Spread (rows, columns) over the run's steps, after zeros for the burn-in."""
    n_steps = clock.n_volumes * clock.stride
    held = rows[torch.arange(n_steps, device=rows.device) * len(rows) // n_steps]
    return torch.nn.functional.pad(held, (0, 0, clock.burn_in * clock.stride, 0))


def _network(
    connectivity: Any, modulators: Any, changes: dict, count: int, clock: Clock, device: str
) -> Network | None:
    if (modulators is None) == bool(changes):
        raise InputError("Give modulators and modulation together: the inputs, and their effects.")
    if connectivity is None and modulators is None:
        return None
    coupling = _tensor(
        0 if connectivity is None else connectivity, "connectivity", (count, count), device
    )
    if coupling.diagonal().any():
        raise InputError("connectivity must have 0 on its diagonal; set self_decay instead.")
    levels = np.zeros((1, 0)) if modulators is None else modulators
    n_inputs = np.shape(levels)[-1]
    return Network(
        coupling,
        _held(_tensor(levels, "modulators", (len(levels), n_inputs), device), clock),
        _tensor(changes.get("connectivity", 0), "modulation", (n_inputs, count, count), device),
        torch.stack([_tensor(changes.get(n, 0), n, (n_inputs, count), device) for n in _LOCAL], 1),
    )
