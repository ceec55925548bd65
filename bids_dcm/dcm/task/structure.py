"""Which connections exist, and where each input acts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bids_dcm.arrays import Booleans
from bids_dcm.dcm.connections import as_mask, connection_mask
from bids_dcm.errors import InputError
from bids_dcm.prose import listing

_MOST_PARAMETERS = 1000
_MOST_WORK = 1_000_000  # parameters times the square of the regions
_MOST_VALUES = 50_000_000  # in the connections under every combination of inputs

ByInput = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Structure:
    """The entries of A, B and C that a model has."""

    regions: list[str]
    trial_types: dict[str, list[str]]  # of each input
    connections: Booleans  # (targets, sources), true on the diagonal
    modulations: Booleans  # (inputs, targets, sources)
    drives: Booleans  # (inputs, targets)

    @property
    def inputs(self) -> list[str]:
        """The inputs' names."""
        return list(self.trial_types)


def build_structure(
    regions: Sequence[str],
    *,
    drives: ByInput,
    inputs: ByInput | None = None,
    modulates: ByInput | None = None,
    connections: Any = None,
) -> Structure:
    """Check a model as people write it. The arguments are those of :func:`fit_task`."""
    names = list(regions)
    if len(set(names)) < len(names):
        raise InputError(f"Two regions have the same name, among {listing(names, 20)}.")
    driven = _lists(drives, "drives")
    modulated = _lists(modulates, "modulates")
    trial_types = _lists(inputs, "inputs")
    for name in (*driven, *modulated):
        trial_types.setdefault(name, [name])
    for name, types in trial_types.items():
        if not types:
            raise InputError(f"The input {name!r} has no trial type. List at least one in inputs.")
        if not driven.get(name) and not modulated.get(name):
            raise InputError(
                f"The input {name!r} drives nothing and modulates nothing. Give it regions in "
                "drives or connections in modulates, or remove it."
            )
    if not any(driven.values()):
        raise InputError(
            "No input drives a region, so the model would stay at rest. In drives, give at least "
            "one input a region."
        )
    allowed = as_mask(connections, names, "connections") | np.eye(len(names), dtype=bool)
    acting = sum(len(set(own)) for own in (*driven.values(), *modulated.values()))
    _require_small(len(names), int(allowed.sum()) + acting)
    modulations = [
        _modulation(name, modulated.get(name, []), names, allowed) for name in trial_types
    ]
    targets = [_targets(name, driven.get(name, []), names) for name in trial_types]
    return Structure(names, trial_types, allowed, np.array(modulations), np.array(targets))


def _require_small(n_regions: int, n_parameters: int) -> None:
    """A step of the search integrates every pair of regions once for each parameter."""
    most = min(_MOST_PARAMETERS, _MOST_WORK // n_regions**2)
    if n_parameters > most:
        raise InputError(
            f"The model has {n_parameters:,} connections, modulations and drives, and the limit "
            f"for {n_regions} nodes is {most:,}. Use fewer nodes, list fewer connections, or join "
            "trial types into fewer inputs."
        )


def require_few_levels(structure: Structure, n_levels: int) -> None:
    """Refuse inputs that take so many combinations of heights that memory would not hold them."""
    free = structure.connections.sum() + structure.modulations.sum() + structure.drives.sum()
    most = _MOST_VALUES // (free * structure.connections.size)
    if n_levels > most:
        raise InputError(
            f"The inputs take {n_levels:,} combinations of heights, and the limit for a model of "
            f"this size is {most:,}. Round the events' modulation, or use fewer nodes or inputs."
        )


def _lists(given: ByInput | None, key: str) -> dict[str, list[str]]:
    """Return each input's entries as texts. A lone entry is a list of one."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{key} must map each input's name to a list; it is {given!r}.")
    return {str(name): _texts(entries) for name, entries in given.items()}


def _texts(entries: Any) -> list[str]:
    if isinstance(entries, str) or not isinstance(entries, Iterable):
        return [str(entries)]
    return [str(entry) for entry in entries]


def _modulation(name: str, written: list[str], names: list[str], allowed: Booleans) -> Booleans:
    mask = connection_mask(written, names, f"modulates, for {name!r},")
    absent = [f"{names[source]} -> {names[to]}" for to, source in np.argwhere(mask & ~allowed)]
    if absent:
        raise InputError(
            f"The input {name!r} modulates {listing(absent)}, which the model does not have. Add "
            "it to connections."
        )
    return mask


def _targets(name: str, driven: list[str], names: list[str]) -> Booleans:
    unknown = [region for region in driven if region not in names]
    if unknown:
        raise InputError(
            f"The input {name!r} drives {unknown[0]!r}, which is none of the regions: "
            f"{listing(names, 20)}."
        )
    return np.isin(names, driven)
