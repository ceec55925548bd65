"""L-BFGS whose first guess of the curvature is renewed at every step.

SciPy's takes no such guess. Where the curvature turns with the position, as it does with a
matrix's eigenvectors, no fixed change of coordinates can stand in for it.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from torch import Tensor

_PAIRS = 10
_MOST_HALVINGS = 25
_LEAST_SHARE = 1e-4  # of the gain that the gradient promises
_CALM_STEPS = 2


class Slope(NamedTuple):
    """An objective at one position. ``scale`` multiplies by a guess of the inverse curvature."""

    value: float
    gradient: Tensor  # (parameters,)
    scale: Callable[[Tensor], Tensor]


class Peak(NamedTuple):
    """Where a climb ended."""

    position: Tensor
    value: float
    converged: bool


def climb(
    objective: Callable[[Tensor], Slope],
    start: Tensor,
    *,
    longest: Callable[[Tensor], float],
    tolerance: float,
    max_steps: int,
) -> Peak:
    """Maximise, until two steps in a row gain less than ``tolerance``.

    ``longest`` returns the largest multiple of a direction that one step may take.
    """
    position = start
    here = objective(position)
    history: deque[tuple[Tensor, Tensor]] = deque(maxlen=_PAIRS)
    n_calm = 0
    for _ in range(max_steps):
        direction = _direction(here, history)
        found = _backtrack(objective, position, here, direction * min(1.0, longest(direction)))
        if found is None:
            if not history:
                promised = float(here.gradient @ direction) / 2
                return Peak(position, here.value, converged=promised < tolerance)
            history.clear()
            continue
        step, there = found
        turn = here.gradient - there.gradient
        if step @ turn > 0:
            history.append((step, turn))
        n_calm = n_calm + 1 if there.value - here.value < tolerance else 0
        position = position + step
        here = there
        if n_calm == _CALM_STEPS:
            return Peak(position, here.value, converged=True)
    return Peak(position, here.value, converged=False)


def _direction(here: Slope, history: deque[tuple[Tensor, Tensor]]) -> Tensor:
    """Return the quasi-Newton direction, by Nocedal's two loops."""
    direction = here.gradient
    shares = []
    for step, turn in reversed(history):
        shares.append(step @ direction / (step @ turn))
        direction = direction - shares[-1] * turn
    direction = here.scale(direction)
    for (step, turn), share in zip(history, reversed(shares), strict=True):
        direction = direction + (share - turn @ direction / (step @ turn)) * step
    return direction


def _backtrack(
    objective: Callable[[Tensor], Slope], position: Tensor, here: Slope, step: Tensor
) -> tuple[Tensor, Slope] | None:
    """Halve a step until it gains enough; None if none does."""
    for _ in range(_MOST_HALVINGS):
        promised = float(here.gradient @ step)
        if not promised > 0:
            return None
        there = objective(position + step)
        if there.value - here.value >= _LEAST_SHARE * promised:
            return step, there
        step = step / 2
    return None
