from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from bids_dcm.analyses.states import dwell as state_dwell
from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.analyses.states.tables import episodes
from bids_dcm.settings import Settings
from bids_dcm.study.effects import Design


@pytest.mark.parametrize("ends", ["censor", "drop"])
def test_gaps_do_not_change_the_hazard_of_leaving_a_state(rng, ends):
    runs = [np.cumsum(rng.random(3000) < 0.25) % 2 + 1 for _ in range(12)]
    for run in runs[1::2]:
        run[rng.random(3000) < 0.2] = 0
    design = Design(
        np.arange(12), np.arange(12), np.arange(12.0)[:, None] % 2, np.arange(12) // 2, True
    )
    own = (StateOptions(dwell_ends=ends),)
    settings = Settings(Path(), Path(), own=own, cluster_permutations=10)
    tests, _ = state_dwell.dwell_tests(design, episodes(runs, np.full(12, 2.0)), 2, settings)
    assert tests.hazard_ratio.to_numpy() == approx(1, abs=0.07)
