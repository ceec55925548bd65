"""The task models' parameters and their priors (Friston et al. 2003; Havlicek et al. 2015)."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.dcm.task.structure import Structure


class Prior(NamedTuple):
    """A Gaussian prior."""

    mean: float
    variance: float


class Scaling(NamedTuple):
    """The log of a factor on a constant of the neurons or vessels. Its prior mean is 0."""

    name: str
    variance: float
    shared: bool  # by all regions


_CONNECTION = Prior(1 / 128, 1 / 64)
_INPUT_EFFECT = Prior(0.0, 1.0)
_ONE_STATE = (
    Scaling("transit_time", 1 / 256, shared=False),
    Scaling("signal_decay", 1 / 256, shared=True),
    Scaling("intravascular_ratio", 1 / 256, shared=True),
)
_PDCM = (
    Scaling("neuronal_rate", math.exp(-1), shared=True),  # of σ and μ together
    Scaling("inhibition", math.exp(-2), shared=False),
    Scaling("inhibitory_gain", math.exp(-2), shared=False),
    Scaling("transit_time", math.exp(-4), shared=False),
    Scaling("viscoelastic_time", math.exp(-1), shared=False),
    Scaling("resting_volume", math.exp(-4), shared=True),
)
SCALINGS = {"onestate": _ONE_STATE, "pdcm": _PDCM, "spm": _ONE_STATE}

# Of each region's log noise precision.
WIDE_NOISE = Prior(2.0, 4.0)
SPM_NOISE = Prior(6.0, 1 / 128)
CONFOUND_VARIANCE = 1e8  # of each confound's weight in each region


def free_connections(structure: Structure, model: str) -> np.ndarray:
    """Mark the entries of A in (targets, sources). P-DCM's self-decay is a scaling instead."""
    if model == "pdcm":
        return structure.connections & ~np.eye(len(structure.regions), dtype=bool)
    return structure.connections


def matrix_priors(structure: Structure, model: str) -> pd.DataFrame:
    """List the entries of A, B and C, by input, then source, then target."""
    regions = structure.regions
    inputs = structure.inputs
    rows = []
    for source, target in np.argwhere(free_connections(structure, model).T):
        rows.append(("A", "", regions[source], regions[target], *_CONNECTION))
    for number, source, target in np.argwhere(structure.modulations.swapaxes(1, 2)):
        rows.append(("B", inputs[number], regions[source], regions[target], *_INPUT_EFFECT))
    for number, target in np.argwhere(structure.drives):
        rows.append(("C", inputs[number], "", regions[target], *_INPUT_EFFECT))
    return _table(rows, ["matrix", "input", "source", "target"])


def local_priors(structure: Structure, model: str) -> pd.DataFrame:
    """List the scalings. One that all regions share has no region."""
    rows = []
    for scaling in SCALINGS[model]:
        owners = [""] if scaling.shared else structure.regions
        rows += [(scaling.name, region, 0.0, scaling.variance) for region in owners]
    return _table(rows, ["parameter", "region"])


def _table(rows: list, labels: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=[*labels, "prior_mean", "prior_sd"])
    table["prior_sd"] = np.sqrt(table["prior_sd"])
    return table
