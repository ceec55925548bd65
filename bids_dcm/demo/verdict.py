"""What was planted, against what the group level reports."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.report import connection_family, connection_name, mean_family
from bids_dcm.analyses.network.models import STATIC
from bids_dcm.analyses.regional.models import in_words
from bids_dcm.analyses.regional.report import cluster_family
from bids_dcm.analyses.states.options import USUAL_K
from bids_dcm.analyses.states.report import occupancy_family
from bids_dcm.analyses.task.model import TASK
from bids_dcm.dcm.pairs import ASYMMETRY
from bids_dcm.demo import attention, oddball, study
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.derivatives.store import Store
from bids_dcm.prose import listing, members
from bids_dcm.report.families import Family
from bids_dcm.report.wording import p_text, size_text
from bids_dcm.stats.corrections import ALPHA

AGREES = "agrees"
DISAGREES = "DISAGREES"
INCONCLUSIVE = "inconclusive"
"""The truth is among the credible answers, but another ranks first."""

_EFFECT = "session drug - placebo"
_COVARIATE = "plasma"
_STUDY = "task-rest_atlas-Demo"
_CAUSE = "transit_time"


class Check(NamedTuple):
    """One row of the comparison."""

    planted: str
    found: str
    verdict: str


def as_table(checks: list[Check]) -> str:
    """Lay the checks out in columns."""
    planted_width = max(len(check.planted) for check in checks)
    found_width = max(len(check.found) for check in checks)
    lines = [f"{'Planted':{planted_width}}   Found"]
    for planted, found, verdict in checks:
        lines.append(f"{planted:{planted_width}}   {found:{found_width}}   {verdict}")
    return "\n".join(lines)


def compare(root: Path) -> list[Check]:
    """Look for every planted effect, and for effects where none was planted."""
    results = StoredResults(Store.of_study(root, _STUDY, label=None))
    named = StoredResults(Store.of_study(root, _STUDY, study.NAMED_QUESTION))
    runs = results["desc-included_runs"]
    left_out = list(runs.loc[~runs["included"], "scan"])
    return [
        Check(
            f"{study.RESTLESS} moves too much",
            f"excluded: {', '.join(left_out)}",
            _verdict(left_out == [study.RESTLESS]),
        ),
        _place(cluster_family(results, _EFFECT, "pdcm")),
        _cause(results),
        _state(results),
        _coupling(
            f"stronger {study.SOURCE} to {study.TARGET} connection",
            connection_family(STATIC, results, _EFFECT),
        ),
        _coupling(
            f"that change grows by {study.COUPLING_SLOPE} Hz a unit of {_COVARIATE}",
            connection_family(STATIC, named, f"{_EFFECT} by {_COVARIATE}"),
        ),
    ]


def _verdict(agrees: bool) -> str:
    return AGREES if agrees else DISAGREES


def _reported(family: Family, test: pd.Series) -> str:
    """Return a test's size and p, as the findings table has them."""
    return f"{size_text(*family.size(test)[:3])}, corrected {p_text(test[family.p])}"


def _rises(family: Family, test: pd.Series) -> bool:
    return bool(test[family.estimate] > 0 and test[family.p] < ALPHA)


def _place(family: Family) -> Check:
    """The target of the planted connection may change too, since it gets more input."""
    planted = f"the BOLD spectrum changes in {study.SLOWED}"
    clusters = family.tests[family.is_significant]
    if clusters.empty:
        return Check(planted, "no significant cluster", DISAGREES)
    networks = clusters["regions"].map(_main_network).value_counts().index
    is_elsewhere = ~networks.isin([study.SLOWED, study.TARGET])
    return Check(
        planted,
        f"clusters in {listing(networks)}, corrected {p_text(clusters[family.p].min())}",
        _verdict(networks[0] == study.SLOWED and not is_elsewhere.any()),
    )


def _main_network(cell: str) -> str:
    """A cluster test does not vouch for each of its regions, so most of them decide."""
    return pd.Series([name.split("_")[1] for name in members(cell)]).mode()[0]


def _cause(results: StoredResults) -> Check:
    causes = results.of_effect("desc-pdcm_causes", _EFFECT)
    credible = causes[(causes["region"] == study.SLOWED) & causes["credible"]]
    credible = credible[credible["p_holm"] < ALPHA].set_index("parameter")
    verdict = DISAGREES
    if credible["change"].get(_CAUSE, 0) > 0:
        verdict = AGREES if credible["probability"].idxmax() == _CAUSE else INCONCLUSIVE
    found = (f"{in_words(name)} {value:.2f}" for name, value in credible["probability"].items())
    return Check(f"its cause is a longer {in_words(_CAUSE)}", f"90% set: {listing(found)}", verdict)


def _state(results: StoredResults) -> Check:
    planted = f"the fully connected state rises with {_COVARIATE}"
    family = occupancy_family(results, _COVARIATE)
    states = results["desc-leida_names"].query(f"k == {USUAL_K} and fully_connected")
    found = family.tests.merge(states[["k", "state"]])
    if found.empty:
        return Check(planted, "no such state", DISAGREES)
    test = found.iloc[0]
    return Check(planted, _reported(family, test), _verdict(_rises(family, test)))


def _coupling(planted: str, family: Family) -> Check:
    """The planted pair must have the smallest p, and rise, and not in the wrong direction."""
    best = family.ranked.query(f"measure != '{ASYMMETRY}'").iloc[0]
    is_pair = {best["source"], best["target"]} == {study.SOURCE, study.TARGET}
    return Check(
        planted,
        f"{connection_name(best)}: {_reported(family, best)}",
        _verdict(is_pair and _rises(family, best) and best["origin"] != study.TARGET),
    )


def compare_oddball(root: Path) -> list[Check]:
    """Look for the drop at the deviant in the group's trajectories."""
    courses = Store(root, "group/task-oddball").read("desc-microcircuit_courses")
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
                _verdict(r > 0.9 and first["modulation"] < -3 * first["modulation_sd"]),
            )
        )
    return checks


def compare_attention(root: Path) -> list[Check]:
    """Look for the modulation and its change in experts, and for one that was not planted."""
    results = StoredResults(Store.of_study(root, "task-attention_atlas-Demo", label=None))
    (effect,) = results.effects
    means = mean_family(TASK, results)
    changes = connection_family(TASK, results, effect)
    planted = _modulation(means, "V5")
    absent = _modulation(means, "SPC")
    change = _modulation(changes, "V5")
    novice = attention.MODULATION["novice"]
    expert = attention.MODULATION["expert"]
    return [
        Check(
            f"attention adds {(novice + expert) / 2:.2f} Hz to V1 to V5",
            _reported(means, planted),
            _verdict(_rises(means, planted)),
        ),
        Check(
            "and nothing to V5 to SPC", _reported(means, absent), _verdict(absent[means.p] >= ALPHA)
        ),
        Check(
            f"it adds {expert - novice:.2f} Hz more in experts than in novices",
            _reported(changes, change),
            _verdict(_rises(changes, change)),
        ),
    ]


def _modulation(family: Family, target: str) -> pd.Series:
    return family.tests.query("matrix == 'B'").set_index("target").loc[target]
