"""A network of microcircuits as the user describes it, checked key by key, and its priors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from bids_dcm.arrays import Booleans, Floats
from bids_dcm.dcm.connections import connection_mask
from bids_dcm.dcm.microcircuit.regressors import BASELINE, regressor_matrix
from bids_dcm.dcm.temporal import BASES
from bids_dcm.errors import InputError
from bids_dcm.prose import listing

_ABSENT = -32.0  # the log scaling of a connection or input that the model lacks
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
# What acts on the neurons, not on their observation. b and n are a bin's changes to A and G, and M.
DYNAMIC = ("b", "n", "A", "M", "T", "G", "D", "S", "C", "R")
_TYPE_NAMES = {
    list: "a list",
    dict: "a table",
    str: "text",
    float: "a number",
    int: "a whole number",
    bool: "true or false",
}


class Prior(NamedTuple):
    """Independent Gaussians, as two arrays of one shape. A variance of 0 fixes an entry."""

    mean: Floats
    variance: Floats

    @classmethod
    def of(cls, variance: Floats, mean: Floats | float = 0.0) -> "Prior":
        """Give the mean the shape of the variance."""
        return cls(mean + np.zeros_like(variance), variance)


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
    regressors: dict = field(default_factory=dict)

    @property
    def listed(self) -> list:
        """The ``names`` in one list, by condition and then by time."""
        nested = (item if isinstance(item, list) else [item] for item in self.names)
        return [name for names in nested for name in names]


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
    start: str = ""
    rescale: bool = True
    demean: bool = True
    log_precision: list = field(default_factory=list)
    bins: Bins = field(default_factory=Bins)

    @classmethod
    def of(cls, model: Mapping[str, Any]) -> "Circuit":
        """Return the circuit that a mapping describes, as read from TOML, after checking it."""
        bins = model.get("bins", {})
        _require(isinstance(bins, Mapping), "bins", "must be a table")
        if isinstance(bins.get("basis"), str):
            bins = {**bins, "basis": [bins["basis"]]}
        _check_types(Bins, bins, prefix="bins.")
        keys = {**model, "bins": Bins(**bins)}
        _check_types(cls, keys, prefix="")
        circuit = cls(**keys)
        circuit._check_sources()
        circuit._check_connections()
        circuit._check_ranges()
        circuit._check_bins()
        if "regressors" in bins:
            circuit._check_regressors(given=list(bins))
        return circuit

    def _check_sources(self) -> None:
        places = self.sources.values()
        _require(0 < len(places) <= 12, "sources", "must name from 1 to 12 sources")
        are_channels = all(isinstance(place, str) for place in places)
        are_positions = all(_are_numbers(place, 3) for place in places)
        _require(
            are_channels or are_positions,
            "sources",
            "must all be channel names, or all MNI positions in mm",
        )
        _require(self.response in ("evoked", "spectral"), "response", "must be evoked or spectral")

    def _check_connections(self) -> None:
        names = list(self.sources)
        linked = np.eye(len(names), dtype=bool)
        for key in ("forward", "backward", "lateral"):
            mask = self.mask(key)
            _require(not mask.diagonal().any(), key, "joins a source to itself")
            linked |= mask
        lacking = self.mask("varying") & ~linked
        _require(not lacking.any(), "varying", "has a connection that the model lacks")
        are_sources = all(name in names for name in self.inputs)
        _require(are_sources, "inputs", f"must be among {listing(names)}")
        if self.response == "evoked":
            _require(self.inputs, "inputs", "must name a source that the stimulus drives")

    def _check_ranges(self) -> None:
        for key, pair in {"window": self.window, "frequencies": self.frequencies}.items():
            if pair:
                rises = _are_numbers(pair, 2) and pair[0] < pair[1]
                _require(rises, key, "must be two rising numbers")
        _require(self.frequencies and self.frequencies[0] > 0, "frequencies", "must be above 0 Hz")
        in_seconds = 0 < self.width < 1 and abs(self.onset) < 5
        _require(in_seconds, "onset and width", "must be in seconds")
        if self.log_precision:
            is_prior = _are_numbers(self.log_precision, 2) and self.log_precision[1] > 0
            _require(is_prior, "log_precision", "must be a mean and a variance")

    def _check_bins(self) -> None:
        bins = self.bins
        over_time = bins.basis and all(kind in BASES for kind in bins.basis)
        _require(
            over_time or bins.basis == ["conditions"],
            "bins.basis",
            "must be cosine, fourier, both, or conditions",
        )
        rises = _are_numbers(bins.times, len(bins.times)) and (np.diff(bins.times) > 0).all()
        _require(rises, "bins.times", "must be rising numbers")
        _require(
            min(bins.count, bins.order, bins.duration) >= 0 and self.modes >= 1,
            "modes, bins.count, bins.order and bins.duration",
            "must be positive",
        )

    def _check_regressors(self, given: list[str]) -> None:
        """Check all that needs no data. ``given`` has the keys of ``[bins]``."""
        bins = self.bins
        _require(bins.regressors, "bins.regressors", "is empty; give some, as decay = [3, 2, 1, 0]")
        _require(self.varying, "bins.regressors", "act on nothing; list connections under varying")
        for key in ("basis", "order", "times", "duration"):
            _require(key not in given, f"bins.{key}", "has no use beside regressors; remove it")
        for name, values in bins.regressors.items():
            is_name = isinstance(name, str) and name.strip() not in ("", BASELINE)
            _require(is_name, "bins.regressors", f"cannot have one named {name!r}")
            are_numbers = isinstance(values, list | tuple) and _are_numbers(values, len(values))
            _require(are_numbers and values, f"bins.regressors.{name}", "must be a list of numbers")
        n_named = len(bins.listed) * max(bins.count, 1)
        first, *_ = bins.regressors.values()
        regressor_matrix(bins.regressors, n_named or len(first), bool(bins.baseline))

    @property
    def has_dipoles(self) -> bool:
        """Whether sources are seen through a lead field, not as one channel each."""
        return not isinstance(next(iter(self.sources.values())), str)

    def mask(self, key: str) -> Booleans:
        """The connections under a key, as (targets, sources). Lateral ones go both ways."""
        mask = connection_mask(getattr(self, key), list(self.sources), key)
        return mask | mask.T if key == "lateral" else mask

    def priors(self) -> dict[str, Prior]:
        """Return the prior of each parameter in ``MEANINGS``, those of the dynamics first."""
        return self._dynamic_priors() | self._observation_priors()

    def _dynamic_priors(self) -> dict[str, Prior]:
        n = len(self.sources)
        forward = self.mask("forward")
        backward = self.mask("backward")
        present = np.stack([forward, forward, backward, backward])
        delayed = forward | backward | np.eye(n, dtype=bool)
        # Lateral control is nonlinear, so it leaves no trace in the spectra of a circuit at rest.
        lateral = self.mask("lateral") if self.response == "evoked" else np.zeros((n, n))
        priors = {
            "A": Prior.of(mean=np.where(present, 0, _ABSENT), variance=present / 16),
            "M": Prior.of(variance=lateral / 32),
            "T": Prior.of(variance=np.full(4, 1 / 32)),
            "G": Prior.of(variance=np.full((n, 4), 1 / 32)),
            "D": Prior.of(variance=delayed / 64),
            "S": Prior.of(variance=np.array(1 / 64)),
        }
        if self.response == "evoked":
            driven = np.isin(list(self.sources), self.inputs)[:, None]
            priors["C"] = Prior.of(mean=np.where(driven, 0, _ABSENT), variance=driven / 32)
            priors["R"] = Prior.of(variance=np.full((1, 2), 1 / 16))
        return priors

    def _observation_priors(self) -> dict[str, Prior]:
        n = len(self.sources)
        priors = {}
        if self.has_dipoles:
            priors["L"] = Prior.of(variance=np.full((n, 3), 64.0))
        else:
            priors["L"] = Prior.of(mean=1.0, variance=np.full(n, 64.0))
        priors["J"] = Prior.of(mean=np.array([0, 1, 0, 0]), variance=np.array([1, 0, 0, 1]) / 32)
        if self.response == "spectral":
            for name, shape in {"a": (2, n), "d": (4, n), "common": (2,), "c": (2, 1)}.items():
                priors[name] = Prior.of(variance=np.full(shape, 1 / 128))
            priors["f"] = Prior.of(variance=np.full(2, 1 / 64))
        return priors


def _require(condition: Any, key: str, demand: str) -> None:
    if not condition:
        raise InputError(f"The model's {key} {demand}.")


def _are_numbers(value: Any, count: int) -> bool:
    """Whether this is a list of ``count`` finite numbers."""
    return (
        isinstance(value, list | tuple)
        and len(value) == count
        and all(isinstance(v, int | float) and np.isfinite(v) for v in value)
    )


def _check_types(kind: type, given: Mapping[str, Any], prefix: str) -> None:
    """Refuse a key that the dataclass ``kind`` lacks, or a value of another type than its field."""
    types: dict[str, Any] = {f.name: f.type for f in fields(kind)}
    for key, value in given.items():
        _require(key in types, f"key {prefix}{key}", f"is unknown; there are {listing(types, 30)}")
        accepted = {float: int | float, list: list | tuple}.get(types[key], types[key])
        _require(
            isinstance(value, accepted), prefix + key, f"must be {_TYPE_NAMES.get(types[key])}"
        )
