"""A task fit as the tables of its run."""

from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.posteriors import posterior_table
from bids_dcm.analyses.task.model import TASK
from bids_dcm.analyses.task.timing import Timing
from bids_dcm.dcm.task.fit import TaskFit
from bids_dcm.derivatives.tables import Table


def fit_tables(fit: TaskFit, timing: Timing, about_data: dict[str, Any]) -> dict[str, Table]:
    """Return the tables, the parameters first. ``about_data`` goes into their sidecar."""
    about = about_data | {
        "Model": fit.model,
        "Scale": TASK.scale,
        "DataScale": fit.data_scale,
        "Delays": timing.delays,
        "DelayOrigin": timing.delay_origin,
        "FreeEnergy": fit.free_energy,
        "Converged": fit.converged,
        "Stable": fit.stable,
        "ExplainedVariance": fit.explained_variance,
    }
    regions = fit.regions.assign(delay=fit.regions["region"].map(timing.delays))
    return {
        TASK.table("params"): Table(_with_gaps(fit.table), "The entries of A, B and C.", about),
        TASK.table("posterior"): stored_posterior(fit),
        TASK.table("local"): Table(
            _with_gaps(fit.local), "The nodes' other parameters, as logs of a scaling."
        ),
        TASK.table("regions"): Table(regions, "How well each node is fitted."),
        TASK.table("inputs"): _inputs(fit, timing.start),
        TASK.table("responses"): _responses(fit, timing, about_data["RepetitionTime"]),
    }


def _with_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """Mark the names that do not apply as missing."""
    return table.mask(table == "")


def stored_posterior(fit: TaskFit) -> Table:
    """Return the posterior that a prior mean of 0 would give, as PEB takes that for granted.

    The precision stays, and the precision-weighted mean loses the prior's share.
    """
    rows = _with_gaps(fit.table)
    pull = fit.covariance @ (rows["prior_mean"] / rows["prior_sd"] ** 2).to_numpy()
    return posterior_table(rows.assign(mean=rows["mean"] - pull, term=0), fit.covariance)


def _inputs(fit: TaskFit, start: float) -> Table:
    frames = []
    for name, heights in fit.inputs.items():
        is_edge = heights.diff().to_numpy() != 0
        is_edge[-1] = True
        edges = heights[is_edge]
        columns = {"input": name, "time": edges.index + start, "height": edges.to_numpy(float)}
        frames.append(pd.DataFrame(columns))
    return Table(pd.concat(frames), "The inputs as fitted, at each time that one changes.")


def _responses(fit: TaskFit, timing: Timing, tr: float) -> Table:
    volume_starts = timing.start + tr * np.arange(len(fit.observed))
    frames = []
    for node, delay in timing.delays.items():
        columns = {
            "region": node,
            "time": volume_starts + delay,
            "observed": fit.observed[node].to_numpy(),
            "fitted": fit.fitted[node].to_numpy(),
        }
        frames.append(pd.DataFrame(columns))
    return Table(pd.concat(frames), "The observed and fitted series.")
