"""Posteriors over connections as tables, in the one form that the group level's PEB reads."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.model import NAMES, ConnectionModel, without_verdict
from bids_dcm.arrays import Floats, Integers
from bids_dcm.dcm.trajectories import Trajectories
from bids_dcm.derivatives.store import Store
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError
from bids_dcm.inference.reduction import Gaussian

LARGEST_JOINT = 250
"""Parameters in one covariance matrix. Beyond that, only each target's block is kept."""


@dataclass(frozen=True)
class Block:
    """The ``rows`` that share a covariance matrix, with every run's posterior over them."""

    rows: Integers
    runs: Gaussian
    prior_sd: Floats


@dataclass(frozen=True)
class Posteriors:
    """All runs' posteriors. ``rows`` names the parameters, and ``means`` is (runs, rows).

    ``scale_sd`` is the SD of the log of the ``time_scale``, as one run leaves it.
    """

    rows: pd.DataFrame
    means: Floats
    blocks: list[Block]
    time_scale: float = 1.0
    scale_sd: float = 0.0

    def scaled(self, time_scale: float) -> "Posteriors":
        """Bring the connections between nodes to Hz, by one time scale for all runs.

        With each run's own, a change in that scale would pass for a change in every connection.
        """
        if time_scale == 1:
            return self
        factors = np.where(self.rows["source"] == self.rows["target"], 1, time_scale)
        blocks = []
        for block in self.blocks:
            own = factors[block.rows]
            runs = Gaussian(block.runs.mean * own, block.runs.covariance * np.outer(own, own))
            blocks.append(Block(block.rows, runs, block.prior_sd * own))
        rows = self.rows.assign(prior_sd=self.rows["prior_sd"] * factors)
        return Posteriors(rows, self.means * factors, blocks, time_scale, self.scale_sd)

    @property
    def baselines(self) -> Floats:
        """What the time scale adds to each row: its log, for a self-connection's constant part."""
        rows = self.rows
        if self.time_scale == 1:
            return np.zeros(len(rows))
        is_shifted = (rows["source"] == rows["target"]) & (rows["term"] == 0)
        return is_shifted.to_numpy() * np.log(self.time_scale)

    @property
    def names(self) -> pd.DataFrame:
        """The columns of ``rows`` that name the parameters."""
        return self.rows.drop(columns="prior_sd")

    @property
    def extent(self) -> str:
        """What one PEB is over, in words."""
        shared = " and ".join(_block_keys(self.rows))
        return f"one {shared} at a time" if shared else "over all connections"

    def of_other_runs(self, means: Floats, runs: Gaussian) -> "Posteriors":
        """Return other posteriors over the same rows, cut into the same blocks.

        Like stored ones, they are given at a time scale of 1.
        """
        unscaled = self.scaled(1 / self.time_scale)
        blocks = []
        for block in unscaled.blocks:
            rows = block.rows
            own = Gaussian(runs.mean[:, rows], runs.covariance[:, rows[:, None], rows])
            blocks.append(Block(rows, own, block.prior_sd))
        others = Posteriors(unscaled.rows, means, blocks, scale_sd=self.scale_sd)
        return others.scaled(self.time_scale)


def posterior_table(
    coefficients: pd.DataFrame, covariance: Floats, time_scale: float | None = None
) -> Table:
    """Put each row's covariances with the rows of its block beside its mean and prior SD.

    ``time_scale`` is the fitted factor on all connections, which they do not include here.
    """
    blocks = _blocks(coefficients)
    packed = np.full((len(coefficients), max(map(len, blocks))), np.nan)
    for rows in blocks:
        packed[rows, : len(rows)] = covariance[np.ix_(rows, rows)]
    covariances = pd.DataFrame(packed).rename(columns=lambda number: f"c{number + 1}")
    # A regressor's coefficient is read by itself, and not only as part of a trajectory.
    estimates = ["mean", "sd"] if "regressor" in coefficients else ["mean"]
    shared = " and ".join(_block_keys(coefficients))
    about: dict[str, str | float] = {
        "Blocks": f"the rows of each {shared}" if shared else "all rows"
    }
    description = "The posterior over connections."
    if time_scale is not None:
        about["TimeScale"] = float(time_scale)
        description = "The posterior over connections, before TimeScale multiplies them."
    return Table(
        coefficients.filter([*NAMES, *estimates, "prior_sd"]).join(covariances),
        description,
        about,
        wide="Covariance with that row of the block.",
        columns={
            "mean": "Posterior mean on the fitted scale",
            "prior_sd": "Prior SD on that scale; the prior mean is 0",
        },
    )


def trajectory_tables(
    model: ConnectionModel, trajectories: Trajectories, fault: str = ""
) -> dict[str, Table]:
    """Return the tables of a run whose connections may vary. A ``fault`` withholds the verdict."""
    coefficients = trajectories.coefficients
    tables = {
        model.table("posterior"): posterior_table(coefficients, trajectories.covariance),
        model.table("evidence"): Table(
            without_verdict(trajectories.evidence, bool(fault)),
            "Each basis and order against the static model.",
            {"NoVerdict": f"The fit {fault}. {model.advice}"} if fault else {},
        ),
    }
    if trajectories.design.shape[1] > 1:
        tables[model.table("basis")] = Table(
            trajectories.design.add_prefix("term").reset_index(),
            "The terms over time. With the posterior they give a trajectory's full covariance.",
            wide="The value of that term.",
            columns={"time": "Time (s)"} | _term_names(coefficients),
        )
        tables[model.table("trajectories")] = Table(
            trajectories.table,
            "The connections over time.",
            {"Scale": model.scale},
            columns={"mean": "Posterior mean, on the scale under Scale", "sd": "Its SD"},
        )
    return tables


def _term_names(coefficients: pd.DataFrame) -> dict[str, str]:
    """Describe the columns of the basis that are the user's own regressors."""
    if "regressor" not in coefficients:
        return {}
    names = coefficients.groupby("term")["regressor"].first()
    return {f"term{term}": f"The regressor {name}" for term, name in names.items() if term}


def read_posteriors(stores: list[Store], model: ConnectionModel) -> Posteriors:
    """Read the runs' posteriors, which must be over the same parameters."""
    runs = [(store.run, store.read(model.table("posterior"))) for store in stores]
    shared = None
    if "TimeScale" in stores[0].sidecar(model.table("posterior")):
        shared = pd.concat(store.read(model.table("shared")) for store in stores)
    return pooled_posteriors(runs, model, shared)


def pooled_posteriors(
    runs: list[tuple[str, pd.DataFrame]], model: ConnectionModel, shared: pd.DataFrame | None
) -> Posteriors:
    """Join named runs' posterior tables. ``shared`` has their time scales, if the model has one."""
    tables = [table for _, table in runs]
    named = tables[0].filter([*NAMES, "prior_sd"])
    keys = list(named.filter(NAMES))
    for number, (run, table) in enumerate(runs):
        if table[keys].equals(named[keys]):
            continue
        order = pd.MultiIndex.from_frame(table[keys]).get_indexer(
            pd.MultiIndex.from_frame(named[keys])
        )
        if len(table) != len(named) or (order < 0).any():
            raise InputError(
                f"{run} and {runs[0][0]} have different nodes or temporal terms in "
                f"{model.label}. Run the participant level with one --nodes file, --basis-order, "
                "basis or order of regressors."
            )
        tables[number] = _reordered(table, order)
    means = np.array([table["mean"] for table in tables])
    packed = np.array([table.filter(regex=r"^c\d+$").to_numpy(float) for table in tables])
    prior_sd = named["prior_sd"].to_numpy()
    blocks = [
        Block(rows, Gaussian(means[:, rows], packed[:, rows, : len(rows)]), prior_sd[rows])
        for rows in _blocks(named)
    ]
    if shared is None:
        return Posteriors(named, means, blocks)
    scales = shared[shared["parameter"] == "time_scale"]
    posteriors = Posteriors(named, means, blocks, scale_sd=(scales["sd"] / scales["mean"]).mean())
    return posteriors.scaled(float(np.exp(np.log(scales["mean"]).mean())))


def with_scale_sd(peb: pd.DataFrame, scale_sd: float) -> pd.DataFrame:
    """Add the time scale's uncertainty to the SDs of PEB's estimates in Hz.

    BOLD says little of that factor, and errs alike in all runs, so more runs do not remove it.
    No sign and no probability depends on it.
    """
    relative = scale_sd * (peb["source"] != peb["target"]) if scale_sd else 0
    return peb.assign(
        sd=np.hypot(peb["sd"], relative * peb["estimate"]),
        sd_full=np.hypot(peb["sd_full"], relative * peb["estimate_full"]),
    )


def _reordered(table: pd.DataFrame, order: Integers) -> pd.DataFrame:
    """Put a posterior's rows in another order, and the covariances within each block likewise."""
    table = table.iloc[order].reset_index(drop=True)
    columns = table.filter(regex=r"^c\d+$").columns
    packed = table[columns].to_numpy(float, copy=True)
    for rows in _blocks(table):
        former_places = order[rows].argsort().argsort()
        packed[rows, : len(rows)] = packed[np.ix_(rows, former_places)]
    return table.drop(columns=columns).join(pd.DataFrame(packed, columns=columns))


def _blocks(coefficients: pd.DataFrame) -> list[Integers]:
    """Return the rows of each block. A task's matrices are apart, so each has its own spread."""
    keys = _block_keys(coefficients)
    if not keys:
        return [np.arange(len(coefficients))]
    return list(coefficients.groupby(keys, sort=False).indices.values())


def _block_keys(coefficients: pd.DataFrame) -> list[str]:
    """Return the columns in which the rows of a block agree."""
    if "matrix" not in coefficients:
        return [] if len(coefficients) <= LARGEST_JOINT else ["target"]
    is_small = coefficients["matrix"].value_counts().max() <= LARGEST_JOINT
    return ["matrix"] if is_small else ["matrix", "target"]
