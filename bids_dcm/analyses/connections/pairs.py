"""Each pair's coupling and asymmetry for the group: by PEB, and by tests of the runs' means."""

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.fitting import BlockFit
from bids_dcm.analyses.connections.model import PEB_COLUMNS, TESTED
from bids_dcm.analyses.connections.posteriors import with_scale_sd
from bids_dcm.arrays import Floats, Integers
from bids_dcm.dcm.pairs import SELF, Pairing, origins
from bids_dcm.stats.corrections import ALPHA
from bids_dcm.study.effects import Design
from bids_dcm.study.measures import Correction, Measures

PAIR_COLUMNS = {
    "source": "One node of the pair",
    "target": "The other",
    "measure": (
        "coupling: source to target plus the reverse, if that is allowed; asymmetry: source to "
        "target less the reverse; self: a self-connection"
    ),
    **PEB_COLUMNS,
}


def pair_estimates(
    pairing: Pairing, fits: list[BlockFit], peb: pd.DataFrame, scale_sd: float = 0.0
) -> pd.DataFrame:
    """Return PEB's estimate of each measure, from its ``fits`` and their table of connections.

    Fits to one target at a time do not say how a pair's two connections covary. The SD is then
    the largest that any covariance could give, and a pair has no model reduction.
    """
    if len(fits) == 1:
        table = with_scale_sd(
            pairing.names.join(fits[0].recombined(pairing.matrix).table()), scale_sd
        )
    else:
        table = peb[["estimate", "sd", "probability"]].iloc[pairing.forward].reset_index(drop=True)
        table.loc[pairing.weight != 0] = np.nan
        table["estimate_full"] = pairing.values(peb["estimate_full"].to_numpy())
        table["sd_full"] = pairing.largest_sd(peb["sd_full"].to_numpy())
        table = pairing.names.join(table)
    margin = 1.96 * table["sd_full"]
    table["peb_low"] = table["estimate_full"] - margin
    table["peb_high"] = table["estimate_full"] + margin
    return table


def mean_pair_tests(
    pairing: Pairing, means: Floats, people: Integers, correction: Correction
) -> pd.DataFrame:
    """Test the pairs' constant parts against 0, from (runs, connections); a row for each measure.

    Couplings and asymmetries are one family. Self-connections and temporal terms are left out.
    """
    names = pairing.names
    tested = names[(names["measure"] != SELF) & (names["term"] == 0)]
    measures = Measures(pairing.values(means)[:, tested.index], tested)
    return _with_origins(measures.test_mean(people, correction))


def effect_pair_tests(
    pairing: Pairing, means: Floats, design: Design, correction: Correction
) -> pd.DataFrame:
    """Test an effect on (runs, connections); a row for each measure.

    All measures are one family, as large as that of the connections. So one level holds for
    everything that is said of coupling and of direction.
    """
    return _with_origins(Measures(pairing.values(means), pairing.names).test(design, correction))


def beside(peb: pd.DataFrame, tests: pd.DataFrame) -> pd.DataFrame:
    """Put the tests of some rows beside PEB's estimates of them."""
    tests = tests.rename(columns={"estimate": TESTED})
    return peb.join(tests.drop(columns=peb.columns, errors="ignore"), how="inner")


def _with_origins(tests: pd.DataFrame) -> pd.DataFrame:
    signs = np.sign(tests["t"]).where(tests["p_fwe"] < ALPHA)
    return tests.assign(origin=origins(tests, signs))
