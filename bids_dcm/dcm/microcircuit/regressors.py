"""The user's own regressors over bins: their checks, and their names in a fit's tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bids_dcm.arrays import Floats
from bids_dcm.dcm.trajectories import Trajectories
from bids_dcm.errors import InputError
from bids_dcm.prose import counted, listing

BASELINE = "baseline"
"""The name of term 0, which is a connection where every regressor is 0."""
_LEAST_OWN_SHARE = 0.01  # of a regressor's spread, so that rounded copies are caught too


def regressor_matrix(regressors: Mapping[str, Any], n_bins: int, has_baseline: bool) -> Floats:
    """Return (bins, regressors), after checking that each one's effect can be told apart.

    ``n_bins`` does not count a baseline bin, in which every regressor is 0.
    """
    for name, values in regressors.items():
        if len(values) != n_bins:
            aside = ", the baseline aside" if has_baseline else ""
            raise InputError(
                f"The model's bins.regressors.{name} has {counted(len(values), 'number')} for "
                f"{counted(n_bins, 'bin')}. Give one for each bin, in order{aside}."
            )
    matrix = np.array(list(regressors.values()), dtype=float).T
    in_all_bins = np.vstack([matrix, np.zeros(len(regressors))]) if has_baseline else matrix
    _require_independent(list(regressors), in_all_bins)
    return matrix


def _require_independent(names: list[str], matrix: Floats) -> None:
    centred = matrix - matrix.mean(axis=0)
    for number, name in enumerate(names):
        if not np.ptp(matrix[:, number]):
            raise InputError(
                f"The model's bins.regressors.{name} is the same in every bin, which the "
                "connections' baselines already describe. Remove it."
            )
        own = centred[:, number]
        earlier = centred[:, :number]
        residual = own - earlier @ np.linalg.lstsq(earlier, own, rcond=None)[0]
        if np.linalg.norm(residual) < _LEAST_OWN_SHARE * np.linalg.norm(own):
            raise InputError(
                f"The model's bins.regressors.{name} is collinear with {listing(names[:number])} "
                "and a constant, so their effects cannot be told apart. Remove one; these bins "
                f"allow at most {len(matrix) - 1}."
            )


def with_names(trajectories: Trajectories, names: list[str]) -> Trajectories:
    """Add the ``regressor`` of each coefficient, and the ``regressors`` of each model compared."""
    if not names:
        return trajectories
    by_term = dict(enumerate([BASELINE, *names]))
    coefficients = trajectories.coefficients.copy()
    coefficients.insert(3, "regressor", coefficients["term"].map(by_term))
    evidence = trajectories.evidence.copy()
    included = [" + ".join(names) if order else "none" for order in evidence["order"]]
    evidence.insert(2, "regressors", included)
    return replace(trajectories, coefficients=coefficients, evidence=evidence)
