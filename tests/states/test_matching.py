import numpy as np
import pandas as pd
from pytest import approx

from bids_dcm.states import matching
from bids_dcm.states.sequences import unit_rows


def test_states_are_matched_whatever_their_order_and_sign(rng):
    states = rng.normal(size=(5, 40))
    assert matching.matched_order(-states[[3, 4, 0, 2, 1]], states[:4]).tolist() == [2, 4, 3, 0, 1]
    position, match = matching.best_matches(-states[None], states[2])
    assert position == 2 and match[0] == approx(unit_rows(states[2]))


def test_states_are_named_by_their_poles():
    membership = pd.get_dummies(
        pd.Series(np.repeat(["Vis", "Cont", "Default", "Limbic"], 2)), dtype=float
    )
    states = np.repeat([[-1, -1, -1, -0.9], [-0.2, 1, -1, -0.2]], 2, axis=1)
    names = matching.state_names(states, matching.network_overlap(states, membership))
    assert names == ["Fully connected", "Cont vs Default"]
