"""Steps up a Gaussian log posterior whose model misfits, where Gauss-Newton's would creep.

Two things are added to Levenberg's steps. A step that falls short is bent back towards the
residuals that it promised, which follows a curved valley at the cost of values alone. And the
curvature that Gauss-Newton leaves out is learnt from the derivatives along the way, and used
while it predicts better (Dennis, Gay and Welsch 1981). Positions are in units of the prior SD.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bids_dcm.arrays import Floats

_MOST_TRIALS = 16  # of one step, each with more damping
_MOST_BENDS = 3
_GOOD = 0.6  # a step's gain, over what it promised
_POOR = 0.25
_MOST_CANCELLED = 0.8


class Point(NamedTuple):
    """The log posterior at a position, and what it is made of."""

    position: Floats  # (parameters,)
    value: float  # nats; NaN outside the model's range
    errors: Floats  # data less prediction, (values,)
    precisions: Floats  # of each error


class Objective(NamedTuple):
    """A position's point alone, or with the prediction's derivatives, (parameters, values)."""

    point: Callable[[Floats], Point]
    expansion: Callable[[Floats], tuple[Point, Floats]]


class Ascent:
    """Keeps the damping and the learnt curvature from one climb to the next of a like objective."""

    def __init__(self, n_parameters: int) -> None:
        self._identity = np.eye(n_parameters)
        self._damping = 1.0
        self._curvature = np.zeros((n_parameters, n_parameters))
        self._uses_curvature = False

    def climb(
        self, objective: Objective, start: Floats, tolerance: float, max_steps: int
    ) -> Floats:
        """Return a position no lower than ``start``.

        It stops once an undamped Gauss-Newton step would gain less than ``tolerance`` nats.
        """
        point, slopes = objective.expansion(start)
        if not np.isfinite(point.value):
            return start
        for _ in range(max_steps):
            weighted = slopes * point.precisions
            gradient = weighted @ point.errors - point.position
            precision = weighted @ slopes.T + self._identity
            if gradient @ np.linalg.solve(precision, gradient) / 2 < tolerance:
                break
            found = self._step(objective, point, slopes, gradient, precision)
            if found is None:
                break
            reached, new_slopes = found
            turn = (slopes - new_slopes) @ (reached.precisions * reached.errors)
            self._learn(reached.position - point.position, turn, precision)
            point = reached
            slopes = new_slopes
        return point.position

    def _step(
        self,
        objective: Objective,
        point: Point,
        slopes: Floats,
        gradient: Floats,
        precision: Floats,
    ) -> tuple[Point, Floats] | None:
        """Return a higher point with its derivatives, or None if no damping finds one."""
        self._limit_curvature(precision)
        for _ in range(_MOST_TRIALS):
            model = precision + self._curvature if self._uses_curvature else precision
            factor = linalg.cho_factor(model + self._damping * self._identity)
            step = linalg.cho_solve(factor, gradient)
            promised = step @ (gradient + self._damping * step) / 2
            trial = _bent(objective, point, slopes, step, factor, promised)
            gain = trial.value - point.value
            if np.isfinite(gain):
                plain_miss = gain - step @ (gradient - precision @ step / 2)
                curved_miss = plain_miss + step @ self._curvature @ step / 2
                self._uses_curvature = abs(curved_miss) < abs(plain_miss)
            self._adapt(gain / promised)
            if gain > 0:
                reached, new_slopes = objective.expansion(trial.position)
                if reached.value > point.value:
                    return reached, new_slopes
                self._adapt(0)
        self._damping = 1.0
        return None

    def _limit_curvature(self, precision: Floats) -> None:
        """Let the learnt curvature cancel only part of the precision, in any direction."""
        shares, directions = linalg.eigh(self._curvature, precision)
        duals = precision @ directions
        self._curvature = (duals * shares.clip(min=-_MOST_CANCELLED)) @ duals.T

    def _adapt(self, quality: float) -> None:
        """Change the damping by the last step's gain over what it promised."""
        if quality > _GOOD:
            self._damping /= 3
        elif not quality > _POOR:
            growth = 2 if quality > 0 else 4
            self._damping = max(growth * self._damping, 0.1)

    def _learn(self, step: Floats, turn: Floats, precision: Floats) -> None:
        """Change the curvature as little as makes it take ``step`` to ``turn``."""
        expected = abs(step @ self._curvature @ step)
        if expected > abs(step @ turn):
            self._curvature *= abs(step @ turn) / expected
        miss = turn - self._curvature @ step
        along = precision @ step / (step @ precision @ step)
        change = np.outer(miss - (miss @ step) / 2 * along, along)
        self._curvature += change + change.T


def _bent(
    objective: Objective,
    origin: Point,
    slopes: Floats,
    step: Floats,
    factor: tuple,
    promised: float,
) -> Point:
    """Take the step, and while it falls short, correct it by the errors that it did not foresee."""
    best = objective.point(origin.position + step)
    straight = best.position
    foreseen = origin.errors - step @ slopes
    for _ in range(_MOST_BENDS):
        if not best.value - origin.value < 0.75 * promised:
            break
        pull = slopes @ (origin.precisions * (best.errors - foreseen)) - (best.position - straight)
        bend = linalg.cho_solve(factor, pull, check_finite=False)
        if not np.linalg.norm(bend) < np.linalg.norm(step):
            break
        trial = objective.point(best.position + bend)
        if not trial.value > best.value:
            break
        best = trial
    return best
