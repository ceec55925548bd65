"""Real people's two scans, put in random order so that no effect is left to find."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats
from bids_dcm.stats.corrections import ALPHA
from simulations.alterations import Scan

STUDIES = 500
PEOPLE = 12
PERMUTATIONS = 200


def read_scans(data: Path, pattern: str, tr: float) -> tuple[list[Scan], list[str]]:
    """Return the scans, by person and session, and the names of their regions."""
    paths = sorted(data.glob(f"data/{pattern}/func/*timeseries.tsv"))
    tables = [pd.read_csv(path, sep="\t") for path in paths]
    return [Scan(table.to_numpy(), tr) for table in tables], list(tables[0])


def false_findings(usual: Floats, altered: Floats, p_of: Callable[[Floats, int], float]) -> int:
    """Return the percentage of studies with a finding, if one of each person's scans is altered.

    The arrays are (scans, ...). ``p_of`` takes the people's differences and a seed.
    """
    rng = np.random.default_rng(0)
    size = min(PEOPLE, len(usual) // 2)
    n_found = 0
    for seed in range(STUDIES):
        people = rng.choice(len(usual) // 2, size, replace=False)
        order = rng.integers(2, size=size)
        n_found += p_of(altered[2 * people + order] - usual[2 * people + 1 - order], seed) < ALPHA
    return round(100 * n_found / STUDIES)
