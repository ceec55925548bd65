"""Correlation within each condition of a run, from the series that the run's own rests on."""

from functools import lru_cache

import numpy as np
import pandas as pd

from bids_dcm.analyses.correlation.estimate import correlate
from bids_dcm.analyses.correlation.tables import PARAMS, pair_table
from bids_dcm.derivatives.store import Store
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.nodes import mean_series
from bids_dcm.study.study import Study


def correlate_segments(segments: Study, notes: list[str]) -> list[pd.DataFrame]:
    """Return a table of pairs for each segment, with the ``shrinkage`` of its partial correlations.

    How far those are shrunk depends on a condition's length, which would pass for an effect of the
    condition. So if any would be shrunk, all are left out.
    """

    @lru_cache(maxsize=1)  # a run's segments follow each other
    def series_of(store: Store) -> pd.DataFrame:
        return mean_series(CleanRun(store), store.sidecar(PARAMS)["Nodes"]).series

    tables = []
    for store, volumes in zip(segments.stores, segments.volumes, strict=True):
        kept = series_of(store)[volumes].dropna()
        found = correlate(kept.to_numpy())
        pairs = pair_table(list(kept.columns), correlation=found.pearson, partial=found.partial)
        tables.append(pairs.assign(shrinkage=found.shrinkage))
    if not any(table["shrinkage"].any() for table in tables):
        return tables
    notes.append(
        "Partial correlation is not tested by condition: with these nodes and volumes it must be "
        "shrunk, and more so in a shorter condition. Use fewer --nodes."
    )
    return [table.assign(partial=np.nan, shrinkage=0.0) for table in tables]
