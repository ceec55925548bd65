"""The tests of the states, as tables that fit the page."""

import pandas as pd

from bids_dcm.analyses.states.findings import named, timing_caveat
from bids_dcm.analyses.states.tables import DWELL, OCCURRENCE
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.page import Block, Grid

_OCCURRENCE = {
    "estimate": "Effect (share of volumes)",
    "ci_low": "",
    "ci_high": "",
    "f": "F",
    "p_fwe_all_k": "p, corrected over all k",
    "p_fwe": "p, corrected within this k",
    "p_fwe_published": "p, published test",
    "motion_p_fwe": "p of a link with motion",
}
_DWELL = {
    "hazard_ratio": "Hazard ratio",
    "ci_low": "",
    "ci_high": "",
    "f": "F",
    "p_holm": "p, corrected within this k",
    "p_wald": "p, published test",
    "p_permutation": "p by permutation",
    "p_proportional": "p of a constant ratio",
}
_GUIDES = {
    "p_fwe_all_k": "Report the p over all k, unless you chose k beforehand.",
    "p_fwe_published": "The published test rejects too often when people differ.",
    "hazard_ratio": "A hazard ratio above 1 means shorter episodes.",
    "p_wald": "The published test rejects too often, and is not corrected.",
    "p_permutation": "Nor is the p by permutation corrected.",
    "p_proportional": "If the last p is small, the ratio changes as an episode goes on.",
}


def tables_of_tests(study: Exhibit, effect: str, k: int | None = None) -> list[Block]:
    """List one effect on occurrence and on dwell time, at one k or at all."""
    where = f" at k = {k}" if k else ""
    parts = (
        (OCCURRENCE, _OCCURRENCE, f"Occurrence{where}."),
        (DWELL, _DWELL, f"Dwell time{where}. {timing_caveat(study, effect)}".strip()),
    )
    blocks: list[Block] = []
    for name, headings, title in parts:
        tests = study.of_effect(name, effect)
        if len(tests):
            table = _shown(named(study, tests), list(headings), k)
            guides = [text for column, text in _GUIDES.items() if column in table]
            blocks.append(Grid(table, " ".join([title, *guides]), headings))
    return blocks


def _shown(tests: pd.DataFrame, columns: list[str], k: int | None) -> pd.DataFrame:
    """Keep the columns that have values. F is needed only where there is no signed size."""
    table = tests.filter(["k", "state", "name", *columns]).dropna(axis="columns", how="all")
    if "ci_low" in table:
        table = table.drop(columns="f", errors="ignore")
    return table[table["k"] == k].drop(columns="k") if k else table
