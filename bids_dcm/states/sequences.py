"""A run's sequence of states, and the measures taken from it."""

from typing import NamedTuple

import numpy as np

from bids_dcm.arrays import Booleans, Floats, Integers, kept_volumes

CENSORED = 0
"""The label of a censored volume. States count from 1."""


def unit_rows(vectors: Floats) -> Floats:
    """Scale each row to unit length; a row of zeros becomes NaN."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, np.nan)


def assign_states(eigenvectors: Floats, centroids: Floats) -> Integers:
    """Label each of (volumes, regions) with the centroid of largest squared cosine."""
    nearest = np.abs(eigenvectors @ unit_rows(centroids).T).argmax(axis=1) + 1
    return np.where(kept_volumes(eigenvectors), nearest, CENSORED)


def state_counts(labels: Integers, k: int) -> Integers:
    """Return the number of volumes in each of the ``k`` states."""
    return np.bincount(labels, minlength=k + 1)[1:]


class Episodes(NamedTuple):
    """The maximal stretches of one state in a run; each field has one element an episode."""

    state: Integers
    onset: Integers  # volumes, from 0
    length: Integers  # volumes
    complete: Booleans  # both its start and its end were seen


def dwell_episodes(labels: Integers) -> Episodes:
    """Cut a run into episodes. One that touches an end of the run, or a gap, is incomplete."""
    onset = np.flatnonzero(np.diff(labels, prepend=-1))
    state, length = labels[onset], np.diff(onset, append=len(labels))
    seen = np.pad(state != CENSORED, 1)
    return Episodes(*(field[seen[1:-1]] for field in (state, onset, length, seen[:-2] & seen[2:])))
