"""The tables of correlation: their names, and the way between a matrix and a row for each pair."""

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats

STEP = "correlation"
PARAMS = "desc-correlation_params"
VALUES = "desc-correlation_values"
BY_CONDITION = "desc-correlationConditions_values"
AVERAGE = "desc-correlation_average"
STATS = "desc-correlation_stats"
MEASURES = {"correlation": "Correlation", "partial": "Partial correlation"}
"""Each measure's title, by its column."""


def pair_table(nodes: list[str], **matrices: Floats) -> pd.DataFrame:
    """List each pair once, with a column for each symmetric (nodes, nodes) matrix."""
    first, second = np.triu_indices(len(nodes), k=1)
    names = np.array(nodes, dtype=object)
    values = {column: matrix[first, second] for column, matrix in matrices.items()}
    return pd.DataFrame({"source": names[first], "target": names[second], **values})


def nodes_of(pairs: pd.DataFrame) -> list[str]:
    """Return the nodes of a table of pairs, in their order."""
    return list(dict.fromkeys([*pairs["source"], *pairs["target"]]))


def as_matrix(pairs: pd.DataFrame, column: str, nodes: list[str]) -> Floats:
    """Return one column as a symmetric (nodes, nodes) matrix, with NaN on the diagonal."""
    places = pd.Index(nodes)
    first = places.get_indexer(pairs["source"])
    second = places.get_indexer(pairs["target"])
    matrix = np.full((len(nodes), len(nodes)), np.nan)
    matrix[first, second] = pairs[column]
    matrix[second, first] = pairs[column]
    return matrix
