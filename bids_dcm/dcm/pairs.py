"""The two connections of a pair of nodes, as their sum and their difference.

BOLD tells the sum, the pair's coupling, far better than the difference, its asymmetry. A
connection that differs from 0 shows coupling, and only the asymmetry shows direction.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats, Integers

COUPLING = "coupling"
ASYMMETRY = "asymmetry"
SELF = "self"
REVERSE_WEIGHTS = {COUPLING: 1, ASYMMETRY: -1}


@dataclass(frozen=True)
class Pairing:
    """As many measures as there are connections: ``forward`` + ``weight`` × ``reverse``.

    ``names`` has each one's ``source``, ``target``, ``term`` and ``measure``. A self-connection
    stays as it is. A connection with no reverse is its pair's coupling, and has no asymmetry.
    """

    names: pd.DataFrame
    forward: Integers
    reverse: Integers
    weight: Floats

    @classmethod
    def of(cls, connections: pd.DataFrame) -> "Pairing":
        """Pair the rows by ``source``, ``target`` and ``term``. The earlier node is the source."""
        keys = connections.reindex(columns=["source", "target", "term"], fill_value=0)
        places = {key: row for row, key in enumerate(keys.itertuples(index=False, name=None))}
        measures: list[tuple[int, int, int, str]] = []
        for (source, target, term), row in places.items():
            reverse = places.get((target, source, term))
            if source == target:
                measures.append((row, row, 0, SELF))
            elif reverse is None:
                measures.append((row, row, 0, COUPLING))
            elif reverse < row:
                measures += [(row, reverse, sign, name) for name, sign in REVERSE_WEIGHTS.items()]
        forward, reverses, weight, measure = map(np.array, zip(*measures, strict=True))
        names = keys.iloc[forward].reset_index(drop=True).assign(measure=measure.astype(object))
        return cls(names, forward, reverses, weight)

    def values(self, connections: Floats) -> Floats:
        """Turn (..., connections) into (..., measures)."""
        return connections[..., self.forward] + self.weight * connections[..., self.reverse]

    @property
    def matrix(self) -> Floats:
        """(measures, connections): the weights of :meth:`values`."""
        return self.values(np.eye(len(self.names))).T

    def sd(self, covariance: Floats) -> Floats:
        """Return each measure's SD, from the covariance of the connections."""
        variance = covariance.diagonal()
        own = variance[self.forward] + self.weight**2 * variance[self.reverse]
        return np.sqrt(own + 2 * self.weight * covariance[self.forward, self.reverse])

    def largest_sd(self, sd: Floats) -> Floats:
        """Return the most that each measure's SD can be, where only the connections' are known."""
        return sd[self.forward] + np.abs(self.weight) * sd[self.reverse]

    def table(self, connections: Floats, sd: Floats) -> pd.DataFrame:
        """Return a row for each pair's constant part, given the measures' ``sd``."""
        rows = self.names.assign(mean=self.values(connections), sd=sd).query("term == 0")

        def columns_of(measure: str) -> pd.DataFrame:
            own = rows.loc[rows["measure"] == measure, ["source", "target", "mean", "sd"]]
            return own.rename(columns={"mean": measure, "sd": f"{measure}_sd"})

        return columns_of(COUPLING).merge(columns_of(ASYMMETRY), how="left")


def origins(names: pd.DataFrame, signs: pd.Series) -> pd.Series:
    """Return, for each row, the node from which its pair's larger connection starts, if known.

    ``signs`` is ±1 for a measure that is supported, and NaN otherwise. Since a² − b² is
    (a + b)(a − b), it takes the signs of both coupling and asymmetry to tell the larger.
    """
    by_pair = signs.groupby([names[key] for key in ("source", "target", "term")])
    product = by_pair.transform("prod").where(by_pair.transform("count") == 2)
    return names["source"].where(product > 0, names["target"].where(product < 0)).astype(object)
