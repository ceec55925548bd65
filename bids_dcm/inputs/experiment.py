"""What a nodes file says of a task: its inputs, where they act, and when the nodes are sampled."""

from dataclasses import dataclass, field
from typing import Any

from bids_dcm.errors import InputError
from bids_dcm.inputs.events import TRIAL_TYPE
from bids_dcm.prose import listing

TABLES = ("inputs", "drives", "modulates")
VALUES = ("centre_inputs", "delays", "trial_type_column")
_EXAMPLES = {
    "inputs": 'Task = ["pictures", "words"], with trial types',
    "drives": 'Task = ["V1"], with nodes',
    "modulates": 'Task = ["V1 -> V5"], with connections',
}


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """Each input's trial types, the nodes that it drives, and the connections that it modulates.

    ``delays`` are in s from the start of a volume, for all nodes or for each.
    """

    inputs: dict[str, list[str]] = field(default_factory=dict)
    drives: dict[str, list[str]] = field(default_factory=dict)
    modulates: dict[str, list[str]] = field(default_factory=dict)
    centre_inputs: bool = False
    delays: float | dict[str, float] | None = None
    trial_type_column: str = TRIAL_TYPE

    @property
    def trial_types(self) -> dict[str, list[str]]:
        """Those of each input that acts. An input that ``inputs`` lacks is a trial type itself."""
        return {name: self.inputs.get(name, [name]) for name in (*self.drives, *self.modulates)}


def read_experiment(given: dict[str, Any], nodes: list[str], file: str) -> Experiment:
    """Check the form of a nodes file's ``TABLES`` and ``VALUES``."""
    centre_inputs = given.get("centre_inputs", False)
    if not isinstance(centre_inputs, bool):
        raise InputError(f"{file}: centre_inputs must be true or false, without quotes.")
    column = given.get("trial_type_column", TRIAL_TYPE)
    if not isinstance(column, str):
        raise InputError(f"{file}: trial_type_column must name a column of the events, in quotes.")
    return Experiment(
        trial_type_column=column,
        **{key: _lists(given.get(key, {}), key, file) for key in TABLES},
        centre_inputs=centre_inputs,
        delays=_delays(given.get("delays"), nodes, file),
    )


def _lists(table: Any, key: str, file: str) -> dict[str, list[str]]:
    """Return a list of text for each input. One item needs no brackets, and a code no quotes."""
    advice = f"Under the heading [{key}], write a line for each input, as {_EXAMPLES[key]}."
    if not isinstance(table, dict):
        raise InputError(f"{file}: {key} is not a table. {advice}")
    lists = {}
    for name, entry in table.items():
        items = entry if isinstance(entry, list) else [entry]
        if any(type(item) not in (str, int) for item in items):
            raise InputError(f"{file}: {key}.{name} is not a list of text. {advice}")
        lists[name] = [str(item) for item in items]
    return lists


def _delays(given: Any, nodes: list[str], file: str) -> float | dict[str, float] | None:
    if given is None:
        return None
    if _is_delay(given):
        return float(given)
    if isinstance(given, list) and len(given) == len(nodes):
        given = dict(zip(nodes, given, strict=True))
    if isinstance(given, dict) and set(given) == set(nodes) and all(map(_is_delay, given.values())):
        return {node: float(given[node]) for node in nodes}
    raise InputError(
        f"{file}: delays must be seconds from 0, as one number, or as a list or table with one "
        f"for each of {listing(nodes, 20)}."
    )


def _is_delay(value: Any) -> bool:
    return type(value) in (int, float) and value >= 0
