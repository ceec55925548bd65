"""One effect on the occurrence of the states."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bids_dcm.analyses.states.tables import Labels
from bids_dcm.arrays import Floats, Integers
from bids_dcm.errors import NotEstimableError
from bids_dcm.states.sequences import state_counts
from bids_dcm.stats.columns import independent_columns
from bids_dcm.stats.maxt import max_t_test
from bids_dcm.study.effects import Design
from bids_dcm.study.measures import Correction, Measures

_PUBLISHED = {
    "estimate": "estimate_published",
    "intercept": "intercept",
    "lr": "lr",
    "p_fwe": "p_fwe_published",
}


def occurrence_tests(design: Design, labels: Labels, permutations: int, seed: int) -> pd.DataFrame:
    """Test every state at every k with the person as the unit; the index is (k, state).

    One set of rearrangements gives both ``p_fwe``, within each k, and ``p_fwe_all_k``.
    """
    ks = sorted(labels)
    rows = design.by_person(np.hstack([_occurrence(design, labels[k], k) for k in ks]))
    states = [(k, state) for k in ks for state in range(1, k + 1)]
    names = pd.DataFrame(states, columns=["k", "state"]).assign(n_observations=len(design.people))
    correction = Correction(("p_fwe", "p_fwe_all"), "k", permutations, seed, of_shares=True)
    table = Measures(rows, names).test_rows(design.test, correction)
    return table.rename(columns={"p_fwe_all": "p_fwe_all_k"}).set_index(["k", "state"])


def published_tests(
    design: Design, sequences: list[Integers], k: int, permutations: int, seed: int
) -> pd.DataFrame:
    """Fit the random-intercept models of Olsen et al. (2022), with their max-T; a row a state.

    The procedure tests one column, so a test of several is NaN.
    """
    table = pd.DataFrame(np.nan, range(k), list(_PUBLISHED))
    kept = independent_columns(design.covariates - design.covariates[0], constant=True)
    if design.n_tested == 1 and kept[-1]:
        with suppress(NotEstimableError):
            table = max_t_test(
                _occurrence(design, sequences, k),
                design.covariates[:, kept],
                design.people,
                permutations=permutations,
                seed=seed,
            )
    table = table[list(_PUBLISHED)].rename(columns=_PUBLISHED)
    return table.set_axis(pd.RangeIndex(1, k + 1, name="state"))


def _occurrence(design: Design, sequences: list[Integers], k: int) -> Floats:
    """Return (observations, states). Runs that are pooled count by their volumes."""
    counts = design.pooled(np.array([state_counts(labels, k) for labels in sequences], dtype=float))
    return counts / counts.sum(axis=1, keepdims=True)
