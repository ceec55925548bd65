"""What was planted, against what the group level found."""

from typing import NamedTuple

from bids_dcm.dataset.store import Store
from bids_dcm.demo import study
from bids_dcm.report.findings import ALPHA, p_text, rows_of

CONTRAST, COVARIATE = ("session", "drug", "placebo"), "plasma"
_EFFECT = "session drug - placebo"
_K = 7


class Check(NamedTuple):
    """One row of the comparison."""

    planted: str
    found: str
    agrees: bool


def compare(group: Store) -> list[Check]:
    """Look for every planted effect, and for effects where none was planted."""
    runs = group.read("desc-included_runs")
    left_out = list(runs.loc[~runs["included"], "scan"])
    return [
        Check(
            f"{study.RESTLESS} moves too much",
            f"excluded: {', '.join(left_out)}",
            left_out == [study.RESTLESS],
        ),
        *_regional(group),
        _state(group),
    ]


def _regional(group: Store) -> list[Check]:
    stats = rows_of(group, "desc-pdcm_stats", _EFFECT).query("level == 'network'")
    network = stats["region"].str[3:]
    slowed = stats[(network == study.SLOWED) & (stats["parameter"] == "transit_time")]
    untouched = stats[~network.isin([study.SLOWED, study.TARGET])]
    return [
        Check(
            f"longer transit time in {study.SLOWED}",
            f"d = {slowed['cohens_d'].mean():+.1f}, Holm {p_text(slowed['p_holm'].max())}",
            bool(((slowed["estimate"] > 0) & (slowed["p_holm"] < ALPHA)).all()),
        ),
        Check(
            f"no regional change in {', '.join(sorted(set(network[untouched.index])))}",
            f"smallest Holm {p_text(untouched['p_holm_all'].min())}",
            bool(untouched["p_holm_all"].min() >= ALPHA),
        ),
    ]


def _state(group: Store) -> Check:
    planted = f"the fully connected state rises with {COVARIATE}"
    states = group.read("desc-leida_names").query(f"k == {_K} and fully_connected")
    found = rows_of(group, "desc-leidaOccurrence_stats", COVARIATE).merge(states, on=["k", "state"])
    if found.empty:
        return Check(planted, "no such state", False)
    row = found.iloc[0]
    return Check(
        planted,
        f"{row['estimate']:+.4f} a unit, max-T {p_text(row['p_fwe'])}",
        row["estimate"] > 0 and row["p_fwe"] < ALPHA,
    )
