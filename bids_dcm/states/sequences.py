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
    """Negate each row in which most elements are positive, which is LEiDA's sign convention."""
    n_positive = (vectors > 0).sum(axis=-1, keepdims=True)
    return np.where(2 * n_positive > vectors.shape[-1], -vectors, vectors)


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
    n_labels = k + 1  # with CENSORED, whose row and column are dropped
    steps = np.bincount(labels[:-1].astype(int) * n_labels + labels[1:], minlength=n_labels**2)
    return steps.reshape(n_labels, n_labels)[1:, 1:]


class Episodes(NamedTuple):
    """The maximal stretches of one state in a run; each field has one element an episode."""

    state: Integers
    onset: Integers  # volumes, from 0
    length: Integers  # volumes
    complete: Booleans  # both its start and its end were seen


def dwell_episodes(labels: Integers) -> Episodes:
    """Cut a run into episodes. One that touches an end of the run, or a gap, is incomplete."""
    onset = np.flatnonzero(np.diff(labels, prepend=-1))
    state = labels[onset].astype(int)
    length = np.diff(onset, append=len(labels))
    seen = state != CENSORED
    neighbours = np.pad(seen, 1)  # nothing is seen beyond the ends of the run
    complete = neighbours[:-2] & neighbours[2:]
    return Episodes(state[seen], onset[seen], length[seen], complete[seen])


def exposure(labels: Integers, episodes: Episodes) -> Integers:
    """Return the volumes for which each episode can count as at risk of ending, given the gaps.

    One that follows a gap is of unknown age, and counts for none. One that runs into a gap could
    not be seen to end at its last volume. Counting either in full makes dwell times look longer in
    whoever moves more.
    """
    gaps = np.pad(labels == CENSORED, 1)  # so volume v is at v + 1
    follows_gap = gaps[episodes.onset]
    runs_into_gap = gaps[episodes.onset + episodes.length + 1]
    volumes = np.where(runs_into_gap, episodes.length - 1, episodes.length)
    return np.where(follows_gap, 0, volumes)
