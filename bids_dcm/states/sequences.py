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


def mostly_negative(vectors: Floats) -> Floats:
    """LEiDA's sign convention: negate each row in which most elements are positive."""
    return np.where(
        2 * (vectors > 0).sum(axis=-1, keepdims=True) > vectors.shape[-1], -vectors, vectors
    )


def assign_states(eigenvectors: Floats, centroids: Floats, method: str = "diametrical") -> Integers:
    """Label each of (volumes, regions) by largest squared cosine or, for k-means, by distance."""
    if method == "kmeans":
        closeness = mostly_negative(eigenvectors) @ centroids.T - (centroids**2).sum(axis=1) / 2
    else:
        closeness = np.abs(eigenvectors @ unit_rows(centroids).T)
    return np.where(kept_volumes(eigenvectors), closeness.argmax(axis=1) + 1, CENSORED)


def state_counts(labels: Integers, k: int) -> Integers:
    """Return the number of volumes in each of the ``k`` states."""
    return np.bincount(labels, minlength=k + 1)[1:]


def transition_counts(labels: Integers, k: int) -> Integers:
    """Count the steps from each state (rows) to each (columns); none is counted across a gap."""
    steps = np.bincount(labels[:-1] * (k + 1) + labels[1:], minlength=(k + 1) ** 2)
    return steps.reshape(k + 1, k + 1)[1:, 1:]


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


def exposure(labels: Integers, episodes: Episodes) -> Integers:
    """Return the volumes for which each episode can count as at risk of ending, given the gaps.

    One that follows a gap is of unknown age, and counts for none. One that runs into a gap could
    not be seen to end at its last volume. Counting either in full makes dwell times look longer in
    whoever moves more.
    """
    gaps = np.pad(labels == CENSORED, 1)
    return np.where(
        gaps[episodes.onset], 0, episodes.length - gaps[episodes.onset + episodes.length + 1]
    )
