"""Denoising strategies: the presets, and a user's own."""

import tomllib
from dataclasses import dataclass, field, replace
from importlib import resources
from pathlib import Path

from bids_dcm.errors import InputError
from bids_dcm.files.names import has_extension
from bids_dcm.files.toml import read_toml
from bids_dcm.prose import listing

DEFAULT_STRATEGY = "motion-acompcor"
EXPANSIONS = ("derivative1", "power2", "derivative1_power2")
_ALLOWED = {
    "expand": EXPANSIONS,
    "expand_compcor": EXPANSIONS,
    "compcor": ("combined", "WM", "CSF"),
}


@dataclass(frozen=True)
class Strategy:
    """Which regressors to take from a confounds table; ``presets.toml`` explains the fields."""

    name: str
    description: str = "the regressors of a strategy file"
    columns: list[str] = field(default_factory=list)
    expand: list[str] = field(default_factory=list)
    compcor: dict[str, int] = field(default_factory=dict)
    expand_compcor: list[str] = field(default_factory=list)
    prefixes: list[str] = field(default_factory=list)


def load_strategy(name: str) -> Strategy | None:
    """Resolve ``--denoise-strategy``: "none", a preset with or without "+gsr", or a TOML file."""
    if name.casefold() == "none":
        return None
    if has_extension(name, ".toml"):
        return _own(Path(name))
    presets = tomllib.loads(
        resources.files(__package__).joinpath("presets.toml").read_text("utf-8")
    )
    base = name.removesuffix("+gsr")
    if base not in presets:
        raise InputError(
            f"--denoise-strategy {name}: use none, a .toml file, or one of {listing(presets)}. "
            "Add +gsr to a preset for the global signal."
        )
    strategy = Strategy(name, **presets[base])
    if base == name:
        return strategy
    description = f"{strategy.description}, with the global signal"
    return replace(strategy, columns=[*strategy.columns, "global_signal"], description=description)


def _own(path: Path) -> Strategy:
    """Read and check a user's strategy file."""
    given = read_toml(path)
    defaults = vars(Strategy(path.name))
    for key, value in given.items():
        if key == "name" or key not in defaults or not isinstance(value, type(defaults[key])):
            raise InputError(f"{path}: {key} is unknown or of the wrong type. See docs/inputs.md.")
        allowed = _ALLOWED.get(key)
        if any(not isinstance(item, str) or (allowed and item not in allowed) for item in value):
            raise InputError(f"{path}: {key} may hold only {listing(allowed or ['names'])}.")
    if not all(isinstance(count, int) and count > 0 for count in given.get("compcor", {}).values()):
        raise InputError(f"{path}: compcor must give a number of components for each mask.")
    return Strategy(path.name, **given)
