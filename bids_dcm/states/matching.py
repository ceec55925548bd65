"""Which states are the same: across k, across repeated clusterings, and as known networks.

Similarity is the cosine. Centring, as in a correlation, would remove the fully connected state.
"""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from bids_dcm.arrays import Floats, Integers
from bids_dcm.states.sequences import unit_rows

FULLY_CONNECTED = "Fully connected"
_ONE_SIGN = 0.95  # of the regions
_NAMED_OVERLAP = 0.3


def matched_order(centroids: Floats, earlier: Floats) -> Integers:
    """Order ``centroids`` like ``earlier`` by optimal assignment, with any left over last."""
    similarity = (unit_rows(earlier) @ unit_rows(centroids).T) ** 2
    _, matched = linear_sum_assignment(similarity, maximize=True)
    return np.append(matched, np.setdiff1d(np.arange(len(centroids)), matched))


def best_matches(solutions: Floats, template: Floats) -> tuple[Integers, Floats]:
    """In each of (solutions, k, regions), find the state most like ``template``.

    Returns its position, and its centroid at unit length with the template's sign.
    """
    solutions = unit_rows(solutions)
    states = np.abs(solutions @ template).argmax(axis=1)
    matches = solutions[np.arange(len(solutions)), states]
    signs = np.where(matches @ template < 0, -1, 1)
    return states, signs[:, None] * matches


def best_of_groups(solutions: Floats, scores: Floats, size: int) -> Floats:
    """Split replicates into groups of ``size``, and keep the best of each."""
    n_groups = len(scores) // size
    grouped = scores[: n_groups * size].reshape(n_groups, size)
    return solutions[size * np.arange(n_groups) + grouped.argmax(axis=1)]


def pair_similarities(matches: Floats) -> Floats:
    """Return the cosine of every pair among (repeats, regions) unit vectors."""
    return (matches @ matches.T)[np.triu_indices(len(matches), 1)].astype(float)


def fisher_z(similarities: Floats) -> Floats:
    """Return artanh r. Solutions can coincide, so r is kept within 1 − 1e-6."""
    return np.arctanh(np.clip(similarities, -1 + 1e-6, 1 - 1e-6))


def fully_connected(centroids: Floats) -> int | None:
    """Return the position of the state in which nearly all regions have one sign, if any."""
    state = int(np.abs(unit_rows(centroids).sum(axis=1)).argmax())
    positive = (centroids[state] > 0).mean()
    return state if max(positive, 1 - positive) >= _ONE_SIGN else None


def network_overlap(centroids: Floats, membership: pd.DataFrame) -> pd.DataFrame:
    """Correlate each state's loadings with each network's share of the regions.

    ``membership`` is (regions, networks); the result is (states, networks).
    """
    states = _standardised(centroids)
    networks = _standardised(membership.to_numpy(float).T)
    return pd.DataFrame(states @ networks.T, columns=membership.columns)


def _standardised(rows: Floats) -> Floats:
    """Centre each row and scale it to unit length, so that products of rows are correlations."""
    return unit_rows(rows - rows.mean(axis=1, keepdims=True))


def state_names(centroids: Floats, overlap: pd.DataFrame) -> list[str]:
    """Name each state after the networks at its two poles, as in "Default + Cont vs Vis"."""
    names = []
    for _, correlations in overlap.iterrows():
        name = f"{_pole_name(correlations)} vs {_pole_name(-correlations)}"
        names.append(name.replace("rest vs rest", "Unnamed"))
    state = fully_connected(centroids)
    if state is not None:
        names[state] = FULLY_CONNECTED
    return names


def _pole_name(correlations: pd.Series) -> str:
    """Name the one or two networks that correlate best with a pole, or "rest" if none does."""
    networks = correlations[correlations > _NAMED_OVERLAP].nlargest(2).index
    return " + ".join(networks) or "rest"
