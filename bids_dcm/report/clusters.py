"""The joint cluster test over regions and parameters, as a family of tests and in words."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bids_dcm.derivatives.results import StoredResults
from bids_dcm.inputs.atlases import kept_regions
from bids_dcm.prose import counted, listing, members, quoted
from bids_dcm.report.families import Description, Family, Size
from bids_dcm.report.wording import network_name

_NO_CLUSTER = Description(
    "no region passes the cluster-forming threshold", (), Size(), "cluster mass = 0.0"
)


def joint_family(
    results: StoredResults,
    effect: str,
    label: str,
    title: str,
    describe: Callable[[pd.Series], Description],
) -> Family:
    """Return the clusters of ``desc-<label>_clusters``. ``describe`` gets those with regions."""
    table = f"desc-{label}_clusters"
    stats = results.of_effect(f"desc-{label}_stats", effect)
    if stats.empty and results.is_by_condition:
        return Family.untested(title, table, "It is fitted to whole runs.")
    stats = stats[stats["level"] != "brain"] if len(stats) else stats
    if stats.empty or stats["p"].isna().all():
        return Family.untested(title, table)
    regions = stats[stats["level"] == "region"]
    if not (regions["p"].notna() & (regions["n"] == stats["n"].max())).any():
        return Family.untested(title, table, "No region could be fitted in everyone.")
    clusters = results.of_effect(table, effect).query("scope == 'joint'")
    clusters = clusters.sort_values("mass", key=np.abs, ascending=False)
    if clusters.empty:  # every permutation's largest mass reaches the observed one of 0
        clusters = pd.DataFrame({"regions": [None], "mass": [0.0], "p_fwe": [1.0]})
    return Family(
        title=title,
        table=table,
        tests=clusters,
        over="all regions and parameters, by cluster mass",
        listed=_in_new_places(clusters),
        describe=lambda cluster: describe(cluster) if cluster["regions"] else _NO_CLUSTER,
    )


def _in_new_places(clusters: pd.DataFrame) -> pd.DataFrame:
    """Drop clusters that overlap an earlier one. One change moves several parameters there."""
    taken: set[str] = set()
    is_new = []
    for cell in clusters["regions"]:
        names = members(cell) if cell else []
        is_new.append(taken.isdisjoint(names))
        taken.update(names)
    return clusters[is_new]


def mass_text(cluster: pd.Series) -> str:
    """Return a cluster's statistic."""
    return f"cluster mass = {abs(cluster['mass']):.1f}"


def place_of(results: StoredResults, cluster: pd.Series) -> tuple[str, pd.Index]:
    """Return where a cluster lies, in words, and its networks from the one with most regions."""
    names = members(cluster["regions"])
    regions = kept_regions(results.store.root, results.store.name.atlas or "", names)
    networks = regions["network"].value_counts().index
    if len(networks) and len(names) > 2:
        spelt = listing(map(network_name, networks), 3)
        return f"{counted(len(names), 'region')} ({spelt})", networks
    return listing(map(quoted, names), 3), networks
