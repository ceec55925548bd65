"""Posteriors over connections as tables, in the one form that the group level's PEB reads."""

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats, Integers
from bids_dcm.dcm.trajectories import Trajectories
from bids_dcm.derivatives.store import Store
from bids_dcm.derivatives.tables import Table

LARGEST_JOINT = 250
"""Parameters in one covariance matrix. Beyond that, only each target's block is kept."""


def blocks(coefficients: pd.DataFrame) -> list[Integers]:
    """The rows that share a covariance matrix."""
    if len(coefficients) <= LARGEST_JOINT:
        return [np.arange(len(coefficients))]
    return list(coefficients.groupby("target", sort=False).indices.values())


def posterior_table(coefficients: pd.DataFrame, covariance: Floats) -> Table:
    """Put each row's covariances with the rows of its block beside its mean and prior SD."""
    parts = blocks(coefficients)
    packed = np.full((len(coefficients), max(map(len, parts))), np.nan)
    for rows in parts:
        packed[rows, : len(rows)] = covariance[np.ix_(rows, rows)]
    frame = coefficients[["source", "target", "term", "mean", "prior_sd"]].join(
        pd.DataFrame(packed).rename(columns=lambda n: f"c{n + 1}")
    )
    columns = {
        "mean": "Posterior mean on the fitted scale",
        "prior_sd": "Prior SD on that scale; the prior mean is 0",
    }
    about = {"Blocks": "all rows" if len(parts) == 1 else "the rows of each target"}
    return Table(
        frame,
        "The posterior over connections.",
        about,
        "Covariance with that row of the block.",
        columns,
    )


def read_posterior(store: Store, label: str) -> tuple[pd.DataFrame, list[Floats]]:
    """Return the rows, and the covariance of each block."""
    frame = store.read(f"desc-{label}_posterior")
    packed = frame.filter(regex=r"^c\d+$").to_numpy(float)
    return frame.iloc[:, :5], [packed[rows, : len(rows)] for rows in blocks(frame)]


def trajectory_tables(label: str, trajectories: Trajectories, scale: str) -> dict[str, Table]:
    """The tables of a run whose connections may vary. ``scale`` says what is fitted."""
    tables = {
        f"desc-{label}_posterior": posterior_table(
            trajectories.coefficients, trajectories.covariance
        ),
        f"desc-{label}_evidence": Table(
            trajectories.evidence, "Each basis and order against the static model."
        ),
    }
    if trajectories.design.shape[1] > 1:
        basis = trajectories.design.add_prefix("term").reset_index()
        tables[f"desc-{label}_basis"] = Table(
            basis,
            "The terms over time. With the posterior they give a trajectory's full covariance.",
            wide="The value of that term.",
            columns={"time": "Time (s)"},
        )
        tables[f"desc-{label}_trajectories"] = Table(
            trajectories.table,
            "The connections over time.",
            {"Scale": scale},
            columns={"mean": "Posterior mean, on the scale under Scale", "sd": "Its SD"},
        )
    return tables
