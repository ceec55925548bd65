"""One run's pairs of nodes: their table, and which of them stand out."""

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.direction import origins
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.analyses.connections.pairs import PAIR_COLUMNS
from bids_dcm.analyses.connections.posteriors import read_posteriors
from bids_dcm.dcm.pairs import ASYMMETRY, COUPLING, Pairing
from bids_dcm.derivatives.results import Results
from bids_dcm.derivatives.tables import Table


def pairs_table(pairs: pd.DataFrame) -> Table:
    """Describe a fit's pairs."""
    columns = {name: PAIR_COLUMNS[name] for name in ("source", "target")}
    return Table(pairs, "Each pair's coupling, and its asymmetry.", columns=columns)


def read_pairs(run: Results, model: ConnectionModel) -> pd.DataFrame:
    """Read a run's pairs. The first release stored only the posterior from which they follow."""
    if model.table("pairs") in run:
        return run[model.table("pairs")]
    posteriors = read_posteriors([run.store], model)
    pairing = Pairing.of(posteriors.rows)
    if len(posteriors.blocks) == 1:
        sd = pairing.sd(posteriors.blocks[0].runs.covariance[0])
    else:
        variance = np.empty(len(posteriors.rows))
        for block in posteriors.blocks:
            variance[block.rows] = block.runs.covariance[0].diagonal()
        sd = pairing.largest_sd(np.sqrt(variance))
    return pairing.table(posteriors.means[0], sd)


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
