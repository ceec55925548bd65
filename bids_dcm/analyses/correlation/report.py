"""Correlation in words: the families of tests, the caveats and the methods."""

from collections.abc import Iterator, Sequence

import pandas as pd

from bids_dcm.analyses.correlation.tables import MEASURES, PARAMS, STATS, STEP, VALUES
from bids_dcm.derivatives.results import RunsWithStep, StoredResults
from bids_dcm.prose import counted
from bids_dcm.report.families import Description, Family
from bids_dcm.report.methods import max_t_text
from bids_dcm.report.wording import network_name

_UNEQUAL_LENGTHS = "The runs differ in length, which alone changes shrunk partial correlations."
_KINDS = {"correlation": "Pearson", "partial": "partial"}


def families(name: str, results: StoredResults, effect: str) -> list[Family]:
    """List a family for Pearson's correlation, and one for partial correlation."""
    return [family(results, effect, measure) for measure in MEASURES]


def family(results: StoredResults, effect: str, measure: str) -> Family:
    """Return the tests of one measure on every pair of nodes."""
    title = f"Functional connectivity ({_KINDS[measure]})"
    tests = results.of_effect(STATS, effect)
    if tests.empty:
        return Family.untested(title, STATS)
    tests = tests[tests["measure"] == measure]
    over = counted(tests["p_fwe"].count(), "edge")
    is_biased = measure == "partial" and effect in results.about(STATS)["UnequalLengths"]
    notes = (_UNEQUAL_LENGTHS,) if is_biased else ()
    return Family(title=title, table=STATS, tests=tests, over=over, describe=_describe, notes=notes)


def _describe(test: pd.Series) -> Description:
    labels = [test["source"], test["target"]]
    names = [network_name(label) for label in labels]
    key = f"{', '.join(labels)}; " if names != labels else ""
    return Description(f"{'–'.join(names)} connectivity ({key}Fisher's z)")


def caveats(results: StoredResults) -> Iterator[str]:
    """Say what can pass for a changed correlation."""
    if STATS not in results:
        return
    yield (
        "Functional connectivity may be confounded by changes in noise, head motion or the global "
        "signal."
    )
    weights = results[VALUES]["shrinkage"].unique()
    if len(weights) > 1:
        yield (
            f"Each run's partial correlations are shrunk by a weight of its own "
            f"({_span(weights)}). A difference in weights can pass for an effect."
        )


def run_methods(done: dict[str, RunsWithStep]) -> Iterator[str]:
    """Say how the correlations were computed."""
    if STEP not in done:
        return
    sidecars = done[STEP].sidecars(PARAMS)
    yield (
        f"Functional connectivity between {len(sidecars[0]['Nodes'])} nodes was computed as the "
        "Pearson and partial correlation of the uncensored volumes."
    )
    weights = [sidecar["Shrinkage"] for sidecar in sidecars]
    if any(weights):
        yield (
            "Partial correlations used Ledoit-Wolf shrinkage [@ledoit2004], with an intensity of "
            f"{_span(weights)}."
        )


def group_methods(results: StoredResults) -> Iterator[str]:
    """Say how the correlations were tested."""
    if STATS in results:
        permutations = results.steps[STEP]["Settings"]["cluster_permutations"]
        yield (
            "Correlations were Fisher z-transformed, and the tests of each kind were "
            f"{max_t_text('edges', permutations)}."
        )


def _span(weights: Sequence[float]) -> str:
    ends = (f"{min(weights):.2g}", f"{max(weights):.2g}")
    return " to ".join(dict.fromkeys(ends))
