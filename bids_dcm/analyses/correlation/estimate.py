"""Pearson and partial correlation, on arrays."""

from typing import NamedTuple

import numpy as np

from bids_dcm.arrays import Floats
from bids_dcm.errors import NotEstimableError

MOST_EXACT_NODES = 20
_FEWEST_VOLUMES = 3
_SINGULAR = 1e-10  # least over largest eigenvalue; the series are stored with ten digits


class Correlations(NamedTuple):
    """Two (nodes, nodes) matrices, and the weight on the identity that ``partial`` rests on."""

    pearson: Floats
    partial: Floats
    shrinkage: float


def correlate(series: Floats) -> Correlations:
    """Correlate the columns of (volumes, nodes), which has no gaps.

    With P the inverse of the correlation matrix, the partial correlation is −Pᵢⱼ / √(Pᵢᵢ Pⱼⱼ).
    Where nodes are many or there is no inverse, the matrix is first shrunk toward the identity.
    """
    if len(series) < _FEWEST_VOLUMES:
        raise NotEstimableError(
            f"A correlation needs {_FEWEST_VOLUMES} volumes, and {len(series)} are kept."
        )
    if not np.ptp(series, axis=0).all():
        raise NotEstimableError("A node's series is constant. Leave it out with a --nodes file.")
    n_nodes = series.shape[1]
    pearson = np.asarray(np.corrcoef(series, rowvar=False))
    is_exact = n_nodes <= MOST_EXACT_NODES and _is_invertible(pearson)
    shrinkage = 0.0 if is_exact else _ledoit_wolf_weight(series)
    shrunk = (1 - shrinkage) * pearson + shrinkage * np.eye(n_nodes)
    if not _is_invertible(shrunk):
        raise NotEstimableError("The nodes repeat one series. Choose others with a --nodes file.")
    return Correlations(pearson, _partial(shrunk), shrinkage)


def _is_invertible(matrix: Floats) -> bool:
    eigenvalues = np.linalg.eigvalsh(matrix)
    return bool(eigenvalues[0] > _SINGULAR * eigenvalues[-1])


def _ledoit_wolf_weight(series: Floats) -> float:
    """Return Ledoit and Wolf's (2004) weight for z-scored series, so that units do not matter."""
    from sklearn.covariance import ledoit_wolf_shrinkage  # slow to import, and seldom needed

    z_scored = (series - series.mean(axis=0)) / series.std(axis=0)
    return float(ledoit_wolf_shrinkage(z_scored))


def _partial(correlation: Floats) -> Floats:
    precision = np.linalg.inv(correlation)
    scale = np.sqrt(precision.diagonal())
    partial = -precision / np.outer(scale, scale)
    np.fill_diagonal(partial, 1)
    return partial
