"""A run's series for the nodes of ``--nodes``, each a sphere, a mask or a mean of regions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.derivatives.store import SERIES_STEP, SHAPES_STEP, Recipe
from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.inputs.nodes import Members, Nodes
from bids_dcm.prose import counted, listing
from bids_dcm.study.cleaned import CleanRun

Z_SCORED = "z-scored"


@dataclass(frozen=True)
class NodeSeries:
    """``series`` is (volumes, nodes), in ``units``."""

    series: pd.DataFrame
    members: Members
    units: str
    notes: tuple[str, ...] = ()


def nodes_recipe(step: str, version: int, nodes: Nodes, settings: dict[str, Any]) -> Recipe:
    """Return the recipe of a step that reads nodes. It is what has spheres and masks extracted."""
    return Recipe(
        step=step,
        version=version,
        settings=settings | {"nodes": _identity(nodes)},
        after=SERIES_STEP,
        also_after=(SHAPES_STEP,) if nodes.shapes else (),
    )


def _identity(nodes: Nodes) -> Any:
    """Identify a file of nodes by its content, so that it may lie anywhere."""
    if nodes.listed is None:
        return nodes.choice
    shapes = {node: shape.identity for node, shape in nodes.shapes.items()}
    return [nodes.listed | shapes, nodes.connections, nodes.varying]


def node_series(
    run: CleanRun, nodes: Nodes, *, asked_for: bool, cleaned: bool = True
) -> NodeSeries:
    """Return the series of each node, after or before censoring and regression.

    Where that cannot be done, an analysis that was not ``asked_for`` by name is only passed over.
    """
    refusal = InputError if asked_for or nodes.choice != "networks" else NotEstimableError
    members = nodes.members(run.regions)
    if len(members) < 2:
        raise refusal(
            "The atlas has no networks to serve as nodes. Use --nodes all, or a file of nodes."
        )
    usable = run.series.dropna(axis=1, how="all")
    of_regions = {node: own for node, own in members.items() if isinstance(own, list)}
    lost = [node for node, own in of_regions.items() if not usable.columns.isin(own).any()]
    if lost:
        raise refusal(
            f"No usable region is left for {listing(lost)}. Leave them out with a --nodes file."
        )
    data = mean_series(run, members, cleaned=cleaned)
    joined = {name for own in of_regions.values() for name in own}
    outside = [name for name in usable if name not in joined]
    if nodes.listed is not None or not outside:
        return data
    note = (
        f"No node holds {counted(len(outside), 'region')} without a network: "
        f"{listing(outside, 6)}. To include them, give --region-names a column network, or use a "
        "--nodes file."
    )
    return replace(data, notes=(note,))


def mean_series(run: CleanRun, members: Members, *, cleaned: bool = True) -> NodeSeries:
    """Average the usable regions of each node, and put spheres and masks in the same units."""
    parts = {"regions": run.series if cleaned else run.raw_series}
    if any(isinstance(own, dict) for own in members.values()):
        parts["shapes"] = run.shape_series if cleaned else run.raw_shape_series
    series, units = in_common_units(pd.concat(parts, axis=1).dropna(axis=1, how="all"))
    regions = series["regions"]
    means = {}
    for node, own in members.items():
        if isinstance(own, dict):
            means[node] = series["shapes", node]
        else:
            means[node] = regions.loc[:, regions.columns.isin(own)].mean(axis=1)
    return NodeSeries(pd.DataFrame(means), members, units)


def in_common_units(series: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Turn series that still have their baseline into percent signal change."""
    means = series.mean()
    sds = series.std()
    if (means > 5 * sds).all():
        return 100 * (series / means - 1), "percent signal change"
    if np.allclose(sds, 1, atol=0.02):
        return series, Z_SCORED
    return series, "as given"
