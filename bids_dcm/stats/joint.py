"""One test of an effect on several measures together, with the person as the unit."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bids_dcm.arrays import Floats
from bids_dcm.errors import NotEstimableError
from bids_dcm.stats.linear import LinearTest

_FEWEST_DEGREES = 4  # a measure that leaves fewer costs more power than it can bring


@dataclass(frozen=True)
class JointEffect:
    """An ``estimate``, (tested columns, measures), and the ``covariance`` of its flat form.

    The tested columns are made orthogonal, and the estimate is for two SDs of each: for a balanced
    contrast, that is A − B. The covariance follows a Wishart law with ``wishart_degrees``.
    """

    estimate: Floats
    covariance: Floats
    wishart_degrees: float
    n_people: int

    @property
    def degrees_of_freedom(self) -> float:
        """Of the denominator of F."""
        return self.wishart_degrees - self.estimate.size + 1

    @property
    def f(self) -> float:
        """Wald's statistic as an F. For paired differences this is Hotelling's test."""
        flat = self.estimate.ravel()
        wald = flat @ np.linalg.solve(self.covariance, flat)
        return float(wald * self.degrees_of_freedom / (flat.size * self.wishart_degrees))

    @property
    def p(self) -> float:
        """Of the hypothesis that no measure changes."""
        return float(special.fdtrc(self.estimate.size, self.degrees_of_freedom, self.f))


def joint_effect(test: LinearTest, values: Floats) -> JointEffect:
    """Estimate the effect on (rows, measures), from the rows that have them all.

    The measures come in order of importance. Where people are too few for all, the last ones are
    left out; the design alone decides that. Raises ``NotEstimableError`` if there is no test.
    """
    present = ~np.isnan(values.sum(axis=1))
    if not present.any():
        raise NotEstimableError("Nobody has a value.")
    if not present.all():
        test = test.of_rows(present)
    test.require_estimable()

    n_measures = values.shape[1]
    sandwich = test.stacked(n_measures)
    while n_measures > 1 and sandwich.degrees_of_freedom - sandwich.n_tested + 1 < _FEWEST_DEGREES:
        n_measures -= 1
        sandwich = test.stacked(n_measures)

    residual = test.residual(values[present, :n_measures])
    if not residual.any(axis=0).all():
        raise NotEstimableError("The values do not vary.")
    effects, covariance = sandwich.moments(residual.reshape(-1, 1))
    scale = 2 / np.sqrt(len(residual))  # a column of unit length has an SD of 1 / √rows
    return JointEffect(
        estimate=scale * effects.reshape(test.n_tested, n_measures),
        covariance=scale**2 * covariance[:, :, 0],
        wishart_degrees=sandwich.degrees_of_freedom,
        n_people=test.n_people,
    )
