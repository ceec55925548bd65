"""The user's measures in words."""

from collections.abc import Iterator

from bids_dcm.analyses.measures.tables import STATS, STEP
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.prose import counted, listing
from bids_dcm.report.families import Description, Family
from bids_dcm.report.methods import max_t_text

TITLE = "Your measures"


def families(name: str, results: StoredResults, effect: str) -> list[Family]:
    """List the one family of all columns."""
    tests = results.of_effect(STATS, effect)
    if tests.empty:
        return [Family.untested(TITLE, STATS)]
    family = Family(
        title=TITLE,
        table=STATS,
        tests=tests,
        over=counted(tests["p_fwe"].count(), "measure"),
        describe=lambda test: Description(test["measure"]),
        if_untested="They do not vary as this question needs. Give a row for each session or run.",
    )
    return [family]


def group_methods(results: StoredResults) -> Iterator[str]:
    """Say how they were tested."""
    if STATS in results:
        names = results[STATS]["measure"].unique()
        permutations = results.steps[STEP]["Settings"]["cluster_permutations"]
        yield (
            f"Tests of further measures ({listing(names, 12)}) were "
            f"{max_t_text('those measures', permutations)}."
        )
