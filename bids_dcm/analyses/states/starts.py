"""The best random starts of the clustering at the template k, each refined in full.

They are nearly alike, and yet move a test of dwell time severalfold. So their median p is reported.
"""

import numpy as np
import pandas as pd

from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.analyses.states.pooled import Pooled
from bids_dcm.analyses.states.search import templates
from bids_dcm.analyses.states.tables import STARTS
from bids_dcm.arrays import Floats
from bids_dcm.derivatives.store import StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.states.clustering import finish, replicate
from bids_dcm.states.matching import matched_order

_BEST = 21


def refine_starts(pooled: Pooled) -> StepOutput:
    """Tabulate each start's states, numbered as their matches. Given states are one start."""
    settings = pooled.study.settings
    options = settings.of(StateOptions)
    k = templates(list(pooled.centroids), options)[0].k
    solutions = [pooled.centroids[k]]
    if not pooled.given:
        task = (pooled.sample.vectors, k, options.replicates, settings.random_seed, pooled.method)
        refined = pooled.study.workers.start(_runners_up, task)()
        solutions += [states[matched_order(states, pooled.centroids[k])] for states in refined]
    index = pd.MultiIndex.from_product(
        [range(1, len(solutions) + 1), [k], range(1, k + 1)], names=["start", "k", "state"]
    )
    # Regions are numbered, since one of them may be named as a key is.
    frame = pd.DataFrame(np.vstack(solutions), index).rename(columns=lambda place: f"r{place + 1}")
    table = Table(
        frame.reset_index(),
        "The states from the best starts at the template k. Start 1 gave the reported states.",
        wide="The loading of the region in that place of the centroids' table.",
        columns={"start": "The rank of the start"},
    )
    return StepOutput({STARTS: table})


def _runners_up(vectors: Floats, k: int, count: int, seed: int, method: str) -> list[Floats]:
    """Return the states from the starts that come next after the best."""
    found, scores = replicate(vectors, k, count, seed, method)
    others = found[np.argsort(-scores, kind="stable")[1:_BEST]]
    return [finish(vectors, start, method).centroids for start in others]
