"""A run's series for the nodes of ``--nodes``, each the mean of its regions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.inputs.nodes import Nodes
from bids_dcm.prose import listing
from bids_dcm.study.cleaned import CleanRun

Z_SCORED = "z-scored"


@dataclass(frozen=True)
class NodeSeries:
    """``series`` is (volumes, nodes), in ``units``; ``members`` has each node's regions."""

    series: pd.DataFrame
    members: dict[str, list[str]]
    units: str


def nodes_setting(nodes: Nodes) -> dict[str, Any]:
    """Return the nodes for a recipe: a file by its content, so that it may lie anywhere."""
    if nodes.listed is None:
        return {"nodes": nodes.choice}
    return {"nodes": [nodes.listed, nodes.connections, nodes.varying]}


def node_series(run: CleanRun, nodes: Nodes, *, asked_for: bool) -> NodeSeries:
    """Average the regions of each node.

    Where that cannot be done, an analysis that was not ``asked_for`` by name is only passed over.
    """
    refusal = InputError if asked_for or nodes.choice != "networks" else NotEstimableError
    members = nodes.members(run.regions)
    if len(members) < 2:
        raise refusal(
            "The atlas has no networks to serve as nodes. Use --nodes all, or a file of nodes."
        )
    usable = run.series.dropna(axis=1, how="all")
    lost = [node for node, regions in members.items() if not usable.columns.isin(regions).any()]
    if lost:
        raise refusal(
            f"No usable region is left for {listing(lost)}. Leave them out with a --nodes file."
        )
    return mean_series(run, members)


def mean_series(run: CleanRun, members: dict[str, list[str]]) -> NodeSeries:
    """Average the usable regions of each node; ``members`` has each node's regions."""
    regions, units = _in_common_units(run.series.dropna(axis=1, how="all"))
    means = {
        node: regions.loc[:, regions.columns.isin(own)].mean(axis=1)
        for node, own in members.items()
    }
    return NodeSeries(pd.DataFrame(means), members, units)


def _in_common_units(series: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Turn series that still have their baseline into percent signal change."""
    means = series.mean()
    sds = series.std()
    if (means > 5 * sds).all():
        return 100 * (series / means - 1), "percent signal change"
    if np.allclose(sds, 1, atol=0.02):
        return series, Z_SCORED
    return series, "as given"
