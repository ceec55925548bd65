"""One run's pairs of nodes: as they were stored, and which of them stand out."""

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.direction import origins
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.dcm.pairs import ASYMMETRY, COUPLING, Pairing
from bids_dcm.derivatives.results import Results


def read_pairs(run: Results, model: ConnectionModel) -> pd.DataFrame:
    """Read a run's pairs. The first release stored only the posterior from which they follow."""
    if model.table("pairs") in run:
        return run[model.table("pairs")]
    connections = run[model.table("params")]
    pairing = Pairing.of(connections)
    covariance = run[model.table("posterior")].filter(regex=r"^c\d+$").to_numpy(float)
    if covariance.shape == (len(connections), len(connections)):
        sd = pairing.sd(covariance) * run.about(model.table("posterior")).get("TimeScale", 1)
    else:  # stored one target at a time
        sd = pairing.largest_sd(connections["sd"].to_numpy())
    return pairing.table(connections["mean"].to_numpy(), sd)


def by_measure(pairs: pd.DataFrame) -> pd.DataFrame:
    """Give each measure a row, which is ``supported`` if its 95% interval excludes 0."""
    frames = [
        pairs[["source", "target"]].assign(
            term=0, measure=measure, mean=pairs[measure], sd=pairs[f"{measure}_sd"]
        )
        for measure in (COUPLING, ASYMMETRY)
    ]
    rows = pd.concat(frames, ignore_index=True)
    supported = rows["mean"].abs() > 1.96 * rows["sd"]
    return rows.assign(
        supported=supported, origin=origins(rows, np.sign(rows["mean"]).where(supported))
    )
