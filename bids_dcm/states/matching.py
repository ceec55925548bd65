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
    matched = linear_sum_assignment(similarity, maximize=True)[1]
    return np.append(matched, np.setdiff1d(np.arange(len(centroids)), matched))


def best_matches(solutions: Floats, template: Floats) -> tuple[Integers, Floats]:
    """In each of (solutions, k, regions), find the state most like ``template``.

    Returns its position, and its centroid at unit length with the template's sign.
    """
    solutions = unit_rows(solutions)
    states = np.abs(solutions @ template).argmax(axis=1)
    matches = solutions[np.arange(len(solutions)), states]
    return states, np.where(matches @ template < 0, -1, 1)[:, None] * matches


def best_of_groups(solutions: Floats, scores: Floats, size: int) -> Floats:
    """Split replicates into groups of ``size``, and keep the best of each."""
    groups = scores[: len(scores) // size * size].reshape(-1, size)
    return solutions[groups.argmax(axis=1) + size * np.arange(len(groups))]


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
    states, networks = (
        unit_rows(x - x.mean(axis=1, keepdims=True))
        for x in (centroids, membership.to_numpy(float).T)
    )
    return pd.DataFrame(states @ networks.T, columns=membership.columns)


def state_names(centroids: Floats, overlap: pd.DataFrame) -> list[str]:
    """Name each state after the networks at its two poles, as in "Default + Cont vs Vis"."""
    names = []
    for _, row in overlap.iterrows():
        poles = [pole[pole > _NAMED_OVERLAP].nlargest(2).index for pole in (row, -row)]
        names.append(
            " vs ".join(" + ".join(pole) or "rest" for pole in poles).replace(
                "rest vs rest", "Unnamed"
            )
        )
    if (state := fully_connected(centroids)) is not None:
        names[state] = FULLY_CONNECTED
    return names
