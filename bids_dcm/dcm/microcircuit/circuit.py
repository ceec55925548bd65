"""A network of microcircuits as the user describes it, checked key by key, and its priors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from bids_dcm.arrays import Booleans, Floats
from bids_dcm.dcm.connections import connection_mask
from bids_dcm.errors import InputError
from bids_dcm.prose import listing

_ABSENT = -32.0
MEANINGS = {
    "A": "forward (0, 1) and backward (2, 3) connections",
    "M": "lateral control of superficial self-inhibition",
    "T": "time constants",
    "G": "intrinsic connections; 0 is superficial self-inhibition",
    "D": "delays",
    "S": "slope of the firing curve",
    "C": "input weights",
    "R": "input onset and width",
    "L": "channel gains, or dipole moments",
    "J": "each population's share in the signal",
    "a": "amplitude and exponent of neuronal fluctuations",
    "d": "their departures from a power law",
    "common": "noise that channels share",
    "c": "noise of each channel",
    "f": "the filter's gain and tilt",
}
DYNAMIC = ("b", "n", "A", "M", "T", "G", "D", "S", "C", "R")


@dataclass(frozen=True)
class Bins:
    """The ``[bins]`` table of a model; docs/meeg.md explains the keys."""

    names: list = field(default_factory=list)
    count: int = 0
    times: list = field(default_factory=list)
    duration: float = 0.0
    baseline: str = ""
    basis: list = field(default_factory=lambda: ["cosine"])
    order: int = 0


@dataclass(frozen=True)
class Circuit:
    """The keys of a model; docs/meeg.md explains them."""

    sources: dict = field(default_factory=dict)
    response: str = "evoked"
    forward: list = field(default_factory=list)
    backward: list = field(default_factory=list)
    lateral: list = field(default_factory=list)
    inputs: list = field(default_factory=list)
    varying: list = field(default_factory=list)
    window: list = field(default_factory=list)
    onset: float = 0.06
    width: float = 0.016
    frequencies: list = field(default_factory=lambda: [4, 48])
    channels: str = ""
    modes: int = 8
    head_model: str = ""
    trans: str = "fsaverage"
    rescale: bool = True
    demean: bool = True
    log_precision: list = field(default_factory=list)
    bins: Bins = field(default_factory=Bins)

    @classmethod
    def of(cls, model: Mapping[str, Any]) -> "Circuit":
        """Check a mapping, as read from TOML."""
        bins = model.get("bins", {})
        _require(isinstance(bins, Mapping), "bins", "must be a table")
        bins = {key: [v] if key == "basis" and isinstance(v, str) else v for key, v in bins.items()}
        circuit = cls(**_typed(cls, {**model, "bins": Bins(**_typed(Bins, bins, "bins."))}, ""))
        circuit._check()
        return circuit

    def _check(self) -> None:
        places, bins = list(self.sources.values()), self.bins
        named = all(isinstance(place, str) for place in places)
        _require(0 < len(places) <= 12, "sources", "must name from 1 to 12 sources")
        _require(
            named or all(_numbers(p, 3) for p in places),
            "sources",
            "must all be channel names, or all MNI positions in mm",
        )
        _require(self.response in ("evoked", "spectral"), "response", "must be evoked or spectral")
        for key in ("forward", "backward", "lateral"):
            _require(not self.mask(key).diagonal().any(), key, "joins a source to itself")
        linked = (
            self.mask("forward")
            | self.mask("backward")
            | self.mask("lateral")
            | np.eye(len(places), dtype=bool)
        )
        _require(
            not (self.mask("varying") & ~linked).any(),
            "varying",
            "has a connection that the model lacks",
        )
        _require(
            all(name in list(self.sources) for name in self.inputs),
            "inputs",
            f"must be among {listing(self.sources)}",
        )
        _require(
            bool(self.inputs) or self.response == "spectral",
            "inputs",
            "must name a source that the stimulus drives",
        )
        for key in ("window", "frequencies"):
            pair = getattr(self, key)
            _require(
                not pair or (_numbers(pair, 2) and pair[0] < pair[1]),
                key,
                "must be two rising numbers",
            )
        _require(
            bool(self.frequencies) and self.frequencies[0] > 0, "frequencies", "must be above 0 Hz"
        )
        _require(
            0 < self.width < 1 and abs(self.onset) < 5, "onset and width", "must be in seconds"
        )
        _require(
            not self.log_precision
            or (_numbers(self.log_precision, 2) and self.log_precision[1] > 0),
            "log_precision",
            "must be a mean and a variance",
        )
        _require(
            bins.basis == ["conditions"]
            or (bool(bins.basis) and all(b in ("cosine", "fourier") for b in bins.basis)),
            "bins.basis",
            "must be cosine, fourier, both, or conditions",
        )
        _require(
            _numbers(bins.times, len(bins.times)) and (np.diff(bins.times) > 0).all(),
            "bins.times",
            "must be rising numbers",
        )
        _require(
            min(bins.count, bins.order, bins.duration, self.modes - 1) >= 0,
            "modes, bins.count, bins.order and bins.duration",
            "must be positive",
        )

    @property
    def has_dipoles(self) -> bool:
        """Whether sources are seen through a lead field, not as one channel each."""
        return not isinstance(next(iter(self.sources.values())), str)

    def mask(self, key: str) -> Booleans:
        """The connections under a key, as (targets, sources). Lateral ones go both ways."""
        mask = connection_mask(getattr(self, key), list(self.sources), key)
        return mask | mask.T if key == "lateral" else mask

    def priors(self) -> dict[str, tuple[Floats, Floats]]:
        """Return each parameter's prior mean and variance, those of the dynamics first."""
        n, forward, backward = len(self.sources), self.mask("forward"), self.mask("backward")
        present, driven = (
            np.stack([forward, forward, backward, backward]),
            np.isin(list(self.sources), self.inputs)[:, None],
        )
        priors: dict[str, tuple[Any, Any]] = {
            "A": (_ABSENT * ~present, present / 16),
            "M": (0, self.mask("lateral") / 32 * (self.response == "evoked")),
            "T": (0, np.full(4, 1 / 32)),
            "G": (0, np.full((n, 4), 1 / 32)),
            "D": (0, (forward | backward | np.eye(n, dtype=bool)) / 64),
            "S": (0, np.array(1 / 64)),
        }
        if self.response == "evoked":
            priors |= {"C": (_ABSENT * ~driven, driven / 32), "R": (0, np.full((1, 2), 1 / 16))}
        priors["L"] = (0, np.full((n, 3), 64.0)) if self.has_dipoles else (1, np.full(n, 64.0))
        priors["J"] = (np.array([0, 1, 0, 0]), np.array([1, 0, 0, 1]) / 32)
        if self.response == "spectral":
            shapes = {"a": (2, n), "d": (4, n), "common": (2,), "c": (2, 1)}
            priors |= {name: (0, np.full(shape, 1 / 128)) for name, shape in shapes.items()}
            priors["f"] = (0, np.full(2, 1 / 64))
        return {
            name: (mean + 0.0 * variance, variance) for name, (mean, variance) in priors.items()
        }


def _require(condition: Any, key: str, demand: str) -> None:
    if not condition:
        raise InputError(f"The model's {key} {demand}.")


def _numbers(value: Any, count: int) -> bool:
    return (
        isinstance(value, list | tuple)
        and len(value) == count
        and all(isinstance(v, int | float) and np.isfinite(v) for v in value)
    )


def _typed(kind: type, given: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    types: dict[str, Any] = {f.name: f.type for f in fields(kind)}
    words = {
        list: "a list",
        dict: "a table",
        str: "text",
        float: "a number",
        int: "a whole number",
        bool: "true or false",
    }
    for key, value in given.items():
        _require(key in types, f"key {prefix}{key}", f"is unknown; there are {listing(types, 30)}")
        accepted = {float: int | float, list: list | tuple}.get(types[key], types[key])
        _require(isinstance(value, accepted), prefix + key, f"must be {words.get(types[key])}")
    return dict(given)
