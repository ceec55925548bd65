"""What was planted, against what the group level found."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.text import connection_name
from bids_dcm.analyses.states.options import USUAL_K
from bids_dcm.dcm.pairs import ASYMMETRY
from bids_dcm.demo import attention, oddball, study
from bids_dcm.derivatives.results import Results
from bids_dcm.derivatives.store import Store
from bids_dcm.report.wording import ALPHA, SURE, p_text

_EFFECT = "session drug - placebo"
_COVARIATE = "plasma"
_STUDY = "task-rest_atlas-Demo"


class Check(NamedTuple):
    """One row of the comparison."""

    planted: str
    found: str
    agrees: bool


def as_table(checks: list[Check]) -> str:
    """Lay the checks out in columns."""
    planted_width = max(len(check.planted) for check in checks)
    found_width = max(len(check.found) for check in checks)
    lines = [f"{'Planted':{planted_width}}   Found"]
    for check in checks:
        verdict = "agrees" if check.agrees else "DISAGREES"
        lines.append(f"{check.planted:{planted_width}}   {check.found:{found_width}}   {verdict}")
    return "\n".join(lines)


def compare(results: Path) -> list[Check]:
    """Look for every planted effect, and for effects where none was planted."""
    group = Results(Store.of_study(results, _STUDY, label=None))
    named = Results(Store.of_study(results, _STUDY, study.NAMED_QUESTION))
    runs = group["desc-included_runs"]
    left_out = list(runs.loc[~runs["included"], "scan"])
    return [
        Check(
            f"{study.RESTLESS} moves too much",
            f"excluded: {', '.join(left_out)}",
            left_out == [study.RESTLESS],
        ),
        *_regional(group),
        _cause(group),
        _state(group),
        _connection(group),
        _interaction(named),
    ]


def _regional(group: Results) -> list[Check]:
    stats = group.of_effect("desc-pdcm_stats", _EFFECT).query("level == 'network'")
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


def _cause(group: Results) -> Check:
    causes = group.of_effect("desc-pdcm_causes", _EFFECT)
    causes = causes[causes["region"] == study.SLOWED]
    # Eleven people cannot tell a longer transit from steeper neuronal noise, so either may lead.
    credible = causes[causes["credible"]].set_index("parameter")
    found = ", ".join(f"{name} {value:.2f}" for name, value in credible["probability"].items())
    is_longer = credible["change"].get("transit_time", 0) > 0
    return Check(
        f"transit time is a likely cause in {study.SLOWED}",
        f"90% set: {found}",
        bool(is_longer and causes["p_holm"].max() < ALPHA),
    )


def _state(group: Results) -> Check:
    planted = f"the fully connected state rises with {_COVARIATE}"
    states = group["desc-leida_names"].query(f"k == {USUAL_K} and fully_connected")
    found = group.of_effect("desc-leidaOccurrence_stats", _COVARIATE).merge(
        states, on=["k", "state"]
    )
    if found.empty:
        return Check(planted, "no such state", False)
    row = found.iloc[0]
    return Check(
        planted,
        f"{row['estimate']:+.4f} a unit, max-t {p_text(row['p_fwe'])}",
        row["estimate"] > 0 and row["p_fwe"] < ALPHA,
    )


def _connection(group: Results) -> Check:
    best = _clearest_coupling(group, _EFFECT)
    return Check(
        f"stronger {study.SOURCE} to {study.TARGET} connection",
        f"clearest: {connection_name(best)}, {best['estimate']:+.2f} Hz, probability "
        f"{best['probability']:.2f}",
        _is_planted_pair(best) and best["probability"] > SURE,
    )


def _interaction(group: Results) -> Check:
    best = _clearest_coupling(group, f"{_EFFECT} by {_COVARIATE}")
    return Check(
        f"that change grows by {study.COUPLING_SLOPE} Hz a unit of {_COVARIATE}",
        f"clearest: {connection_name(best)}, {best['estimate']:+.3f} Hz a unit, "
        f"max-t {p_text(best['p_fwe'])}",
        _is_planted_pair(best),
    )


def _clearest_coupling(group: Results, effect: str) -> pd.Series:
    """Return the clearest test of a pair's coupling or of a self-connection."""
    stats = group.of_effect("desc-networkPairs_stats", effect)
    stats = stats[stats["measure"] != ASYMMETRY]
    return stats.loc[stats["t"].abs().idxmax()]


def _is_planted_pair(test: pd.Series) -> bool:
    """Whether the planted pair's coupling is found to rise, and not in the wrong direction."""
    is_pair = {test["source"], test["target"]} == {study.SOURCE, study.TARGET}
    rises = test["estimate"] > 0 and test["p_fwe"] < ALPHA
    return bool(is_pair and rises and test["origin"] != study.TARGET)


def compare_oddball(results: Path) -> list[Check]:
    """Look for the drop at the deviant in the group's trajectories."""
    courses = Store(results, "group/task-oddball").read("desc-microcircuit_courses")
    checks = []
    for name in oddball.DISINHIBITED:
        rows = courses[(courses["source"] == name) & (courses["target"] == name)]
        first = rows.iloc[0]
        r = np.corrcoef(rows["modulation"], oddball.SELF_INHIBITION)[0, 1]
        checks.append(
            Check(
                f"self-inhibition of {name} drops by {-oddball.SELF_INHIBITION[0]:.2f} at the "
                "deviant",
                f"{first['modulation']:+.2f} (SD {first['modulation_sd']:.2f}); r = {r:.2f} over "
                "the train",
                r > 0.9 and first["modulation"] < -3 * first["modulation_sd"],
            )
        )
    return checks


def compare_attention(results: Path) -> list[Check]:
    """Look for the modulation and its change in experts, and for one that was not planted."""
    group = Results(Store.of_study(results, "task-attention_atlas-Demo", label=None))
    means = group["desc-taskdcm_average"].query("matrix == 'B'").set_index("target")
    tests = group["desc-taskdcm_stats"].query("matrix == 'B'").set_index("target")
    novice = attention.MODULATION["novice"]
    expert = attention.MODULATION["expert"]
    planted = means.loc["V5"]
    absent = means.loc["SPC"]
    change = tests.loc["V5"]
    return [
        Check(
            f"attention adds {(novice + expert) / 2:.2f} Hz to V1 to V5",
            f"{planted['estimate_full']:+.2f} Hz, probability {planted['probability']:.2f}",
            planted["estimate_full"] > 0 and planted["probability"] > SURE,
        ),
        Check(
            "and nothing to V5 to SPC",
            f"{absent['estimate_full']:+.2f} Hz, probability {absent['probability']:.2f}",
            absent["probability"] <= SURE,
        ),
        Check(
            f"it adds {expert - novice:.2f} Hz more in experts than in novices",
            f"{change['estimate_full']:+.2f} Hz, max-t {p_text(change['p_fwe'])}",
            change["estimate_full"] > 0 and change["p_fwe"] < ALPHA,
        ),
    ]
