"""The ways in which residuals could as well have fallen, if there is no effect."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bids_dcm.arrays import Floats, Integers

FEWEST_FOR_FLIPS = 6  # n people have 2ⁿ⁻¹ patterns of signs, and 1 in 16 is more than 0.05
_AT_ONCE = 256


class Rearrangements(NamedTuple):
    """A block of draws: where each row's residual comes from, and each person's sign."""

    sources: Integers  # (draws, rows)
    signs: Floats  # (draws, people)


def unchanged(n_rows: int, n_people: int, draws: int = 1) -> Rearrangements:
    """Return draws that leave the data as they are."""
    return Rearrangements(np.tile(np.arange(n_rows), (draws, 1)), np.ones((draws, n_people)))


def sign_flips(n_rows: int, n_people: int, budget: int, seed: int) -> Iterator[Rearrangements]:
    """Flip all of a person's rows together; the first draw flips none.

    Everyone keeps their own variance. All patterns are made if the budget covers them.
    """
    rng = np.random.default_rng(seed)
    n_patterns = 2 ** (n_people - 1)
    total = min(budget, n_patterns)
    for start in range(0, total, _AT_ONCE):
        count = min(_AT_ONCE, total - start)
        if n_patterns <= budget:
            flipped = np.arange(start, start + count)[:, None] >> np.arange(n_people) & 1
        else:
            flipped = rng.integers(2, size=(count, n_people))
        if start == 0:
            flipped[0] = 0
        yield unchanged(n_rows, n_people, count)._replace(signs=1.0 - 2 * flipped)


def shuffles(n_people: int, budget: int, seed: int) -> Iterator[Rearrangements]:
    """Exchange people, who have one row each; the first draw moves none.

    Unlike a flip, this keeps the skew of a measure.
    """
    rng = np.random.default_rng(seed)
    for start in range(0, budget, _AT_ONCE):
        block = unchanged(n_people, n_people, min(_AT_ONCE, budget - start))
        moved = block.sources[1:] if start == 0 else block.sources
        rng.permuted(moved, axis=1, out=moved)
        yield block
