"""Slow functions of time on which connections vary (Medrano et al. 2024)."""

from dataclasses import dataclass

import numpy as np

from bids_dcm.arrays import Floats
from bids_dcm.errors import InputError

BASES = ("cosine", "fourier")


@dataclass(frozen=True)
class TemporalBasis:
    """``order`` functions on [0, ``duration``], without the constant.

    They have the peak ``scale``, less their mean over the mid-times ``bins``. Cosines have half a
    cycle more each; the Fourier set has pairs, and forces equal values at both ends.
    """

    kind: str
    order: int
    duration: float
    bins: Floats
    scale: float = 1.0

    def __post_init__(self) -> None:
        if self.kind not in BASES:
            raise InputError(f"The temporal basis is {self.kind!r}; use {' or '.join(BASES)}.")
        if not 0 <= self.order < len(self.bins):
            raise InputError(
                f"A basis of order {self.order} needs more than that many time bins, and there "
                f"are {len(self.bins)}. Lower the order, or use more bins."
            )
        if self.kind == "fourier" and self.order % 2:
            raise InputError(
                f"A Fourier basis has pairs of functions, so its order cannot be {self.order}."
            )

    def __call__(self, times: Floats) -> Floats:
        """Return the functions' values, (times, order)."""
        return self.scale * (self._waves(times) - self._waves(self.bins).mean(axis=0))

    def _waves(self, times: Floats) -> Floats:
        numbers = np.arange(self.order)
        phase = np.pi * np.asarray(times)[:, None] / self.duration
        if self.kind == "cosine":
            return np.cos((numbers + 1) * phase)
        cycles = numbers // 2 + 1
        lag = numbers % 2 * np.pi / 2  # makes the second of each pair a sine
        return np.cos(2 * cycles * phase - lag)


def nested_orders(kind: str, order: int) -> range:
    """The orders up to ``order`` that a basis can have, from the static model's 0."""
    return range(0, order + 1, 2 if kind == "fourier" else 1)


def default_order(kind: str, n_bins: int, wanted: int) -> int:
    """The highest order, up to ``wanted``, that so many bins allow."""
    return nested_orders(kind, min(wanted, n_bins - 1))[-1]


def design(functions: Floats, conditions: Floats | None = None) -> Floats:
    """Return [1, conditions] ⊗ [1, functions], with rows by condition and then by time.

    ``functions`` is (times, order), and ``conditions`` (conditions, effects). The first block of
    columns is the common trajectory, and each later one an effect's, with its constant part first.
    """
    over_time = np.column_stack([np.ones(len(functions)), functions])
    if conditions is None:
        return over_time
    over_conditions = np.column_stack([np.ones(len(conditions)), conditions])
    return np.kron(over_conditions, over_time).astype(float)
