"""Efron's partial likelihood, on tables of episodes by duration.

Episodes that share a group and covariates form one cell, so the cost of a fit follows the number
of runs and of distinct durations, not of episodes.

At one time, let r and e be each cell's episodes at risk and ending, weighted by exp(η). Of d tied
events, number j (from 0) has the share s = j / d and the denominator q = Σr − s Σe. The log
partial likelihood is the sum of η − log q over all events.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bids_dcm.arrays import Booleans, Floats, Integers
from bids_dcm.compiled import compiled


class Terms(NamedTuple):
    """The log partial likelihood and its derivatives in the cells' linear predictors η."""

    value: float
    expected: Floats  # (cells,): expected events; the gradient is observed less expected
    overlap: Floats  # (rank, cells): the negative Hessian is diag(expected) − overlapᵀ overlap
    hazard: Floats  # (times,): Σ 1 / q, the increments of the cumulative hazard at η = 0
    relief: Floats  # (times,): Σ s / q, the part of them that an episode is spared by ending


@dataclass(frozen=True)
class RiskTable:
    """For each duration at which an episode ended: each cell's episodes that lasted so long."""

    times: Floats  # (times,)
    at_risk: Floats  # (times, cells)
    events: Floats  # (times, cells)

    @classmethod
    def count(
        cls, durations: Floats, ended: Booleans, cells: Integers, n_cells: int
    ) -> "RiskTable":
        """Tabulate episodes; one that has not ``ended`` is right-censored."""
        times = np.unique(durations[ended])
        last = np.searchsorted(times, durations, "right")
        leaving, events = np.zeros((2, len(times) + 1, n_cells))
        np.add.at(leaving, (last, cells), 1)
        np.add.at(events, (last, cells), ended)
        # Row 0 holds the episodes that were censored before the first time.
        at_risk = leaving[::-1].cumsum(axis=0)[::-1]
        return cls(times, at_risk[1:].copy(), events[1:])

    def of_cells(self, chosen: Booleans) -> "RiskTable":
        """Return the table of the chosen cells alone."""
        used = self.events[:, chosen].any(axis=1)
        return RiskTable(
            times=self.times[used],
            at_risk=self.at_risk[used].compress(chosen, axis=1),
            events=self.events[used].compress(chosen, axis=1),
        )

    @cached_property
    def cell_events(self) -> Floats:
        """(cells,): the number of episodes that ended."""
        return self.events.sum(axis=0)

    def residuals(self, predictor: Floats) -> Floats:
        """Return observed less expected events at η, (times, cells)."""
        terms = self.terms(predictor)
        exposure = terms.hazard[:, None] * self.at_risk - terms.relief[:, None] * self.events
        return self.events - exposure * np.exp(predictor)

    def kaplan_meier(self, chosen: Booleans) -> Floats:
        """Return the share of these cells' episodes that outlast each time; NaN past the last."""
        at_risk = self.at_risk[:, chosen].sum(axis=1)
        ended = self.events[:, chosen].sum(axis=1)
        return np.cumprod(1 - ended / np.where(at_risk > 0, at_risk, np.nan))

    def terms(self, predictor: Floats) -> Terms:
        """Evaluate the likelihood at η, (cells,)."""
        return Terms(*_terms(self.at_risk, self.events, predictor, np.exp(predictor)))


@compiled
def _terms(
    at_risk: Floats, events: Floats, predictor: Floats, relative: Floats
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """Return the fields of ``Terms``, given η and its exponential."""
    n_times, n_cells = at_risk.shape
    value = 0.0
    expected = np.zeros(n_cells)
    overlap = np.empty((2 * n_times, n_cells))
    hazard = np.zeros(n_times)
    relief = np.zeros(n_times)
    for time in range(n_times):
        n_tied = 0.0
        all_risk = 0.0
        all_ending = 0.0
        for cell in range(n_cells):
            n_tied += events[time, cell]
            all_risk += at_risk[time, cell] * relative[cell]
            all_ending += events[time, cell] * relative[cell]
            value += events[time, cell] * predictor[cell]
        risk_weight = 0.0  # Σ 1 / q²
        cross_weight = 0.0  # Σ s / q²
        ending_weight = 0.0  # Σ s² / q²
        for rank in range(int(n_tied)):
            share = rank / n_tied
            inverse = 1 / (all_risk - share * all_ending)
            value += np.log(inverse)
            hazard[time] += inverse
            relief[time] += share * inverse
            risk_weight += inverse**2
            cross_weight += share * inverse**2
            ending_weight += (share * inverse) ** 2
        # Each time adds Σ (r − s e)(r − s e)ᵀ / q² to the Hessian. Completing the square leaves
        # two outer products, however many events are tied.
        slope = cross_weight / risk_weight
        risk_scale = np.sqrt(risk_weight)
        ending_scale = np.sqrt(max(ending_weight - slope * cross_weight, 0.0))
        for cell in range(n_cells):
            risk = at_risk[time, cell] * relative[cell]
            ending = events[time, cell] * relative[cell]
            expected[cell] += hazard[time] * risk - relief[time] * ending
            overlap[2 * time, cell] = risk_scale * (risk - slope * ending)
            overlap[2 * time + 1, cell] = ending_scale * ending
    return value, expected, overlap, hazard, relief
