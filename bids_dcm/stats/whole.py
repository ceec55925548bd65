"""One permutation test of many measures together, by Σt², with max-T from the same draws.

The measures may come in parts, each tested with the same seed, so that memory stays small.
"""

from typing import NamedTuple

import numpy as np

from bids_dcm.arrays import Floats
from bids_dcm.stats.corrections import permutation_p
from bids_dcm.stats.linear import LinearTest


class Permuted(NamedTuple):
    """Some measures' statistics, and their summaries under each kind of null."""

    observed: Floats  # (measures,): |t| or the root of Wald's statistic; NaN for one with gaps
    largest: list[Floats]  # each (draws,)
    squares: list[Floats]  # each (draws,), summed over the measures


def permute(test: LinearTest, values: Floats, budget: int, seed: int) -> Permuted:
    """Test (rows, measures) as they are, and under every rearrangement."""

    def summarise(statistics: Floats) -> Floats:
        sizes = np.fmax(np.abs(statistics), 0)  # NaN becomes 0
        return np.column_stack([sizes.max(axis=1), np.einsum("dm,dm->d", sizes, sizes)])

    residual = test.residual(values)
    nulls = test.nulls(residual, summarise, budget, seed)
    observed = np.abs(test.statistics(residual))
    return Permuted(observed, [null[:, 0] for null in nulls], [null[:, 1] for null in nulls])


def whole_p(parts: list[Permuted]) -> tuple[float, Floats]:
    """Return the p of Σt² over all parts' measures, and each measure's p by max-T."""
    observed = np.concatenate([part.observed for part in parts])
    total = np.nansum(observed**2) if np.isfinite(observed).any() else np.nan
    of_whole = []
    of_each = []
    for kind in range(len(parts[0].largest)):
        of_whole.append(
            permutation_p(np.array(total), np.sum([part.squares[kind] for part in parts], 0))
        )
        of_each.append(permutation_p(observed, np.max([part.largest[kind] for part in parts], 0)))
    return float(np.max(of_whole)), np.max(of_each, axis=0)
