"""Runs with two conditions of unequal length, between which one connection may differ."""

import numpy as np
import pandas as pd

from bids_dcm import simulate_pdcm

TR = 2.0
EVENTS = pd.DataFrame(
    {
        "onset": [0, 90, 300, 390],
        "duration": [90, 210, 90, 210],
        "trial_type": ["rest", "task", "rest", "task"],
    }
)
NODES = ["A", "B", "C"]
_SECONDS = 600
_AT_REST = np.array([[0, 0, 0], [0.1, 0, -0.1], [0, 0.3, 0]])  # Hz; rows are targets
_A_TO_B = np.array([[0, 0, 0], [1, 0, 0], [0, 0, 0.0]])


def task_run(seed: int, change: float) -> pd.DataFrame:
    """Simulate (volumes, nodes) in which the task adds ``change`` Hz to the effect of A on B."""
    is_task = np.repeat(EVENTS["trial_type"] == "task", EVENTS["duration"]).to_numpy(float)
    simulated = simulate_pdcm(
        int(_SECONDS / TR),
        TR,
        parameters={
            "inhibition": 0.0,
            "state_noise_amplitude": 3e-4,
            "observation_noise_amplitude": 0.03,
        },
        connectivity=_AT_REST,
        modulators=change * is_task[:, None],
        modulation={"connectivity": [_A_TO_B]},
        step=0.05,
        seed=seed,
    )
    return pd.DataFrame(simulated.bold, columns=NODES)
