"""Another fit's estimates, as a second place from which a fit sets out."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats
from bids_dcm.dcm.microcircuit.likelihood import CircuitPredictor
from bids_dcm.errors import InputError
from bids_dcm.prose import listing


class Start(NamedTuple):
    """A fit's ``table`` and its ``connections.coefficients``, or those tables as stored."""

    shared: pd.DataFrame
    coefficients: pd.DataFrame

    def deviations(self, predictor: CircuitPredictor) -> Floats:
        """Return the means in the predictor's order. Changes that the start lacks begin at 0."""
        shared = self.shared.set_index("parameter")["mean"]
        differing = set(shared.index) ^ set(predictor.labels)
        if differing:
            raise InputError(
                "The start is a fit of another network; only one of the two has "
                f"{listing(sorted(differing))}. Fit the start with this model."
            )
        names = list(predictor.circuit.sources)
        terms = range(1, predictor.design.shape[1] + 1)
        means = self.coefficients.set_index(["source", "target", "term"])["mean"].to_dict()
        changes = [
            means.get((names[source], names[target], term), 0.0)
            for term, (target, source) in product(terms, predictor.changes["index"])
        ]
        deviations = np.append(shared[predictor.labels], changes).astype(float)
        if not np.isfinite(deviations).all():
            raise InputError("The start has means that are not numbers. Fit it again.")
        return deviations
