"""Correlation between the nodes of a run."""

from functools import partial

from bids_dcm.analyses.correlation.estimate import MOST_EXACT_NODES, correlate
from bids_dcm.analyses.correlation.tables import PARAMS, STEP
from bids_dcm.derivatives.store import StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.inputs.nodes import Nodes, load_nodes
from bids_dcm.settings import Settings
from bids_dcm.stats.edges import pair_table
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.nodes import node_series, nodes_recipe
from bids_dcm.study.steps import Step


def steps(name: str, settings: Settings) -> list[Step[CleanRun]]:
    """Return the step that correlates every pair of nodes."""
    nodes = load_nodes(settings.nodes)
    recipe = nodes_recipe(STEP, version=1, nodes=nodes, settings={})
    return [
        Step(
            recipe,
            partial(_correlate, nodes=nodes, asked_for=name in settings.analyses),
            definitions=nodes.files,
        )
    ]


def _correlate(run: CleanRun, *, nodes: Nodes, asked_for: bool) -> StepOutput:
    data = node_series(run, nodes, asked_for=asked_for)
    kept = data.series.dropna()
    found = correlate(kept.to_numpy())

    pairs = pair_table(list(kept.columns), correlation=found.pearson, partial=found.partial)
    about = {
        "Nodes": data.members,
        "Input": data.units,
        "KeptVolumes": len(kept),
        "Shrinkage": found.shrinkage,
    }
    notes = list(data.notes)
    if found.shrinkage and len(data.members) <= MOST_EXACT_NODES:
        notes.append(
            "The nodes' correlation matrix has no inverse, so partial correlations are shrunk. "
            "Some nodes are sums of others, or too few volumes are kept."
        )
    table = Table(pairs, "Pearson and partial correlation of each pair of nodes.", about)
    return StepOutput({PARAMS: table}, notes)
