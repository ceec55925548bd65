import numpy as np

from bids_dcm.states.sequences import transition_counts


def test_no_transition_crosses_a_gap():
    assert transition_counts(np.array([1, 1, 2, 0, 1, 2, 2]), 2).tolist() == [[1, 2], [0, 1]]
