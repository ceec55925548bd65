"""One effect on how the states follow one another, and what the repetition time does to that."""

import numpy as np
import pandas as pd

from bids_dcm.analyses.states.tables import transitions
from bids_dcm.arrays import Floats, Integers
from bids_dcm.prose import listing
from bids_dcm.stats.corrections import fdr, holm
from bids_dcm.study.effects import Design, Effect


def dynamics_tests(
    design: Design, sequences: list[Integers], k: int, trs: Floats, shares: Floats | None
) -> pd.DataFrame:
    """Test the switching rate, the share of variance and each transition at one k."""
    probabilities, switching = transitions(sequences, k)
    known_shares = np.full(len(trs), np.nan) if shares is None else shares
    values = np.column_stack([switching / trs, known_shares, probabilities.reshape(len(trs), -1)])
    tests = design.t_tests(values)

    states = np.arange(1.0, k + 1)
    of_whole_runs = [np.nan, np.nan]
    names = {
        "measure": ["switching_rate", "variance_share", *["transition_probability"] * k**2],
        "from_state": np.append(of_whole_runs, np.repeat(states, k)),
        "to_state": np.append(of_whole_runs, np.tile(states, k)),
    }
    p = tests["p"].to_numpy()
    families = np.split(p, [1, 2])
    corrected = {
        "p_holm": np.concatenate([holm(family) for family in families]),
        "p_fdr": np.concatenate([fdr(family) for family in families]),
    }
    table = pd.concat([pd.DataFrame(names), tests, pd.DataFrame(corrected)], axis=1)
    return table.query("measure != 'variance_share'") if shares is None else table


def timing_warning(effect: Effect, design: Design, trs: Floats) -> str | None:
    """Say so if unequal repetition times (s) could pass for the effect.

    A transition is a step of one volume, and slow sampling misses short visits to a state.
    """
    times = np.unique(trs[design.runs].round(3))
    if len(times) == 1 or "repetition_time" in effect.adjusted_for:
        return None
    return (
        f"Repetition times differ among the runs ({listing(f'{tr:g}' for tr in times)} s). "
        "Transition probabilities, switching rate and dwell time depend on that, so it can pass "
        "for an effect on them. Check with --adjust-for repetition_time."
    )
