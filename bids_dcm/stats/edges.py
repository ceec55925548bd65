"""Symmetric matrices as tables with a row for each pair, and Fisher's z."""

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats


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
    """Return one column as a symmetric (nodes, nodes) matrix, with NaN where it has no row."""
    places = pd.Index(nodes)
    first = places.get_indexer(pairs["source"])
    second = places.get_indexer(pairs["target"])
    matrix = np.full((len(nodes), len(nodes)), np.nan)
    matrix[first, second] = pairs[column]
    matrix[second, first] = pairs[column]
    return matrix


def fisher_z(correlations: Floats) -> Floats:
    """Return artanh r, and NaN where r is ±1 and z would be infinite."""
    return np.arctanh(np.where(np.abs(correlations) < 1, correlations, np.nan))
