"""Efron's partial likelihood, on tables of episodes by duration.

Episodes that share a group and covariates form one cell, so the cost of a fit follows the number
of runs and of distinct durations, not of episodes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bids_dcm.arrays import Booleans, Floats, Integers


class Terms(NamedTuple):
    """The log partial likelihood and its derivatives in the cells' linear predictors η."""

    value: float
    expected: Floats  # (cells,): expected events; the gradient is observed less expected
    overlap: Floats  # (rank, cells): the negative Hessian is diag(expected) − overlapᵀ overlap
    hazard: Floats  # (times,): increments of the cumulative hazard at η = 0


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
        return cls(times, leaving[::-1].cumsum(axis=0)[::-1][1:], events[1:])

    def of_cells(self, chosen: Booleans) -> "RiskTable":
        """Return the table of the chosen cells alone."""
        used = self.events[:, chosen].any(axis=1)
        at_risk, events = (table[used][:, chosen] for table in (self.at_risk, self.events))
        return RiskTable(self.times[used], at_risk, events)

    @cached_property
    def cell_events(self) -> Floats:
        """(cells,): the number of episodes that ended."""
        return self.events.sum(axis=0)

    @cached_property
    def _ties(self) -> tuple[Integers, Floats, Integers]:
        """For each event its time and the share of its ties that left before; each time's first."""
        counts = self.events.sum(axis=1).astype(int)
        time, first = np.repeat(np.arange(len(counts)), counts), np.cumsum(counts) - counts
        return time, (np.arange(len(time)) - first[time]) / counts[time], first

    def residuals(self, predictor: Floats) -> Floats:
        """Return observed less expected events at η, (times, cells)."""
        _, share, first = self._ties
        risk, ending, inverse = self._risks(predictor)
        hazard, relief = np.add.reduceat([inverse, share * inverse], first, axis=1)[..., None]
        return self.events - hazard * risk + relief * ending

    def kaplan_meier(self, chosen: Booleans) -> Floats:
        """Return the share of these cells' episodes that outlast each time; NaN past the last."""
        at_risk = self.at_risk[:, chosen].sum(axis=1)
        ended = self.events[:, chosen].sum(axis=1)
        return np.cumprod(1 - ended / np.where(at_risk > 0, at_risk, np.nan))

    def _risks(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        """The weighted episodes at risk and ending, and 1 / Efron's denominator for each event."""
        time, share, _ = self._ties
        relative = np.exp(predictor)
        risk, ending = self.at_risk * relative, self.events * relative
        return risk, ending, 1 / (risk.sum(axis=1)[time] - share * ending.sum(axis=1)[time])

    def terms(self, predictor: Floats) -> Terms:
        """Evaluate the likelihood at η, (cells,)."""
        _, share, first = self._ties
        risk, ending, inverse = self._risks(predictor)
        shared = share * inverse
        hazard, relief, both, mixed, tied = np.add.reduceat(
            [inverse, shared, inverse * inverse, inverse * shared, shared * shared], first, axis=1
        )
        # Σ (risk − share·ending)² / denominator² at each time, as a sum of two squares.
        slope = mixed / both
        rest = np.sqrt(np.maximum(tied - slope * mixed, 0))
        overlap = [
            np.sqrt(both)[:, None] * (risk - slope[:, None] * ending),
            rest[:, None] * ending,
        ]
        value = self.cell_events @ predictor + np.log(inverse).sum()
        return Terms(value, hazard @ risk - relief @ ending, np.vstack(overlap), hazard)
