"""What may be said of a pair of nodes: that it is coupled, and sometimes which way."""

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.model import KEYS, ConnectionModel
from bids_dcm.dcm.pairs import ASYMMETRY, COUPLING, SELF
from bids_dcm.derivatives.results import Results

CONNECTION = "connection"
"""The measure of a row that was tested as one connection, which shows no direction."""


def origins(names: pd.DataFrame, signs: pd.Series) -> pd.Series:
    """Return, for each row, the node from which its pair's larger connection starts, if known.

    ``signs`` is ±1 for a measure that is supported, and NaN otherwise. Since a² − b² is
    (a + b)(a − b), it takes the signs of both coupling and asymmetry to tell the larger.
    """
    by_pair = signs.groupby([names[key] for key in KEYS])
    product = by_pair.transform("prod").where(by_pair.transform("count") == 2)
    return names["source"].where(product > 0, names["target"].where(product < 0)).astype(object)


def pair_rows(study: Results, model: ConnectionModel, suffix: str) -> pd.DataFrame:
    """Read the group's ``"average"`` or ``"stats"`` of pairs.

    The first release wrote none, so its connections stand in for them.
    """
    if model.pair_table(suffix) in study:
        return study[model.pair_table(suffix)]
    rows = study[model.table(suffix)]
    measure = np.where(rows["source"] == rows["target"], SELF, CONNECTION)
    return rows.assign(measure=measure, origin=None)


def reported_tests(study: Results, model: ConnectionModel, effect: str) -> pd.DataFrame:
    """Return the tests of one effect from which findings come; none if it was not tested."""
    tests = study.of_effect(model.table("stats"), effect)
    if tests.empty or not model.pairs_up:
        return tests
    pairs = pair_rows(study, model, "stats")
    return pairs[pairs["effect"] == effect]


def statements(rows: pd.DataFrame, supported: pd.Series) -> pd.DataFrame:
    """Keep one row for each thing to say. One with an ``origin`` gets that as its source.

    Where a pair's coupling is ``supported``, that row speaks for its supported asymmetry too.
    """
    is_coupled = supported & (rows["measure"] == COUPLING)
    of_coupled_pair = is_coupled.groupby([rows[key] for key in KEYS]).transform("any")
    kept = rows[~(supported & of_coupled_pair & (rows["measure"] == ASYMMETRY))]
    is_reversed = kept["origin"] == kept["target"]
    return kept.assign(
        source=kept["source"].mask(is_reversed, kept["target"]),
        target=kept["target"].mask(is_reversed, kept["source"]),
    )
