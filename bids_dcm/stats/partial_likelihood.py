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


class Terms(NamedTuple):
    """The log partial likelihood and its derivatives in the cells' linear predictors η."""

    value: float
    expected: Floats  # (cells,): expected events; the gradient is observed less expected
    overlap: Floats  # (rank, cells): the negative Hessian is diag(expected) − overlapᵀ overlap
    hazard: Floats  # (times,): increments of the cumulative hazard at η = 0


class _Ties(NamedTuple):
    """The events, in order of time."""

    time: Integers  # (events,): the position of each one's time
    share: Floats  # (events,): s, the share of its ties that left before it
    first: Integers  # (times,): the position of each time's first event

    def sums(self, *values: Floats) -> Floats:
        """Sum each of ``values``, (events,), over the events of each time."""
        return np.add.reduceat(values, self.first, axis=1)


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
        return cls(times, at_risk[1:], events[1:])

    def of_cells(self, chosen: Booleans) -> "RiskTable":
        """Return the table of the chosen cells alone."""
        used = self.events[:, chosen].any(axis=1)
        return RiskTable(
            times=self.times[used],
            at_risk=self.at_risk[used][:, chosen],
            events=self.events[used][:, chosen],
        )

    @cached_property
    def cell_events(self) -> Floats:
        """(cells,): the number of episodes that ended."""
        return self.events.sum(axis=0)

    @cached_property
    def _ties(self) -> _Ties:
        counts = self.events.sum(axis=1).astype(int)
        time = np.repeat(np.arange(len(counts)), counts)
        first = np.cumsum(counts) - counts
        rank = np.arange(len(time)) - first[time]
        return _Ties(time=time, share=rank / counts[time], first=first)

    def residuals(self, predictor: Floats) -> Floats:
        """Return observed less expected events at η, (times, cells)."""
        risk, ending, inverse = self._risks(predictor)
        hazard, relief = self._ties.sums(inverse, self._ties.share * inverse)
        return self.events - hazard[:, None] * risk + relief[:, None] * ending

    def kaplan_meier(self, chosen: Booleans) -> Floats:
        """Return the share of these cells' episodes that outlast each time; NaN past the last."""
        at_risk = self.at_risk[:, chosen].sum(axis=1)
        ended = self.events[:, chosen].sum(axis=1)
        return np.cumprod(1 - ended / np.where(at_risk > 0, at_risk, np.nan))

    def _risks(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        """Return r and e, each (times, cells), and 1 / q, (events,)."""
        ties = self._ties
        relative = np.exp(predictor)
        risk = self.at_risk * relative
        ending = self.events * relative
        denominator = risk.sum(axis=1)[ties.time] - ties.share * ending.sum(axis=1)[ties.time]
        return risk, ending, 1 / denominator

    def terms(self, predictor: Floats) -> Terms:
        """Evaluate the likelihood at η, (cells,)."""
        risk, ending, inverse = self._risks(predictor)
        shared = self._ties.share * inverse
        hazard, relief, risk_weight, cross_weight, ending_weight = self._ties.sums(
            inverse,  # 1 / q
            shared,  # s / q
            inverse * inverse,  # 1 / q²
            inverse * shared,  # s / q²
            shared * shared,  # s² / q²
        )
        # Each time adds Σ (r − s e)(r − s e)ᵀ / q² to the Hessian. Completing the square leaves
        # two outer products, however many events are tied.
        slope = cross_weight / risk_weight
        remainder = np.maximum(ending_weight - slope * cross_weight, 0)
        risk_rows = np.sqrt(risk_weight)[:, None] * (risk - slope[:, None] * ending)
        ending_rows = np.sqrt(remainder)[:, None] * ending
        return Terms(
            value=self.cell_events @ predictor + np.log(inverse).sum(),
            expected=hazard @ risk - relief @ ending,
            overlap=np.vstack([risk_rows, ending_rows]),
            hazard=hazard,
        )
