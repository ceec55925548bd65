"""What an effect does to the states, in words."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pandas as pd

from bids_dcm.analyses.states.tables import DWELL, DYNAMICS, OCCURRENCE, template_k
from bids_dcm.derivatives.results import Results
from bids_dcm.prose import counted, listing
from bids_dcm.report.wording import ALPHA, p_text
from bids_dcm.stats.rearrangements import FEWEST_FOR_FLIPS

_MOST_STATES = 3
ALL_K = "p_fwe_all_k"
UNEQUAL_TIMING = "Repetition times differ among these runs, which can pass for this effect."


class _Measure(NamedTuple):
    """What is tested of a state: its p corrected within k, and a row's direction and size."""

    title: str
    corrected: str
    rises: Callable[[pd.Series], bool]
    size: Callable[[pd.Series], str]


_OCCURRENCE = _Measure(
    title="occurrence",
    corrected="p_fwe",
    rises=lambda test: test["estimate"] > 0,
    size=lambda test: f"{test['estimate']:+.3g}",
)
_DWELL = _Measure(
    title="dwell time",
    corrected="p_holm",
    rises=lambda test: test["hazard_ratio"] < 1,
    size=lambda test: f"hazard ratio {test['hazard_ratio']:.3g}",
)


def findings(study: Results, effect: str) -> Iterator[str]:
    """Give the sentences on one effect: for occurrence, dwell time and transitions."""
    about = study.effects[effect]
    if len(occurrence := study.of_effect(OCCURRENCE, effect)):
        yield from _occurrence(study, about, named(study, occurrence))

    caveat = f" {UNEQUAL_TIMING}" if timing_caveat(study, effect) else ""
    if len(dwell := study.of_effect(DWELL, effect)):
        dwell = named(study, dwell)
        has_hits = (dwell["p_holm"] < ALPHA).any()
        for sentence in _within_k(study, about, _DWELL, dwell):
            yield sentence + caveat if has_hits else sentence
    if len(dynamics := study.of_effect(DYNAMICS, effect)):
        yield _transitions(dynamics, template_k(study), caveat)


def timing_caveat(study: Results, effect: str) -> str:
    """Return the warning on an effect's dwell times and dynamics, if repetition times differ."""
    warnings = study.about(DYNAMICS).get("Warnings", {}) if DYNAMICS in study else {}
    return warnings.get(effect, "")


def named(study: Results, tests: pd.DataFrame) -> pd.DataFrame:
    """Add each state's name to its tests."""
    return tests.merge(study["desc-leida_names"][["k", "state", "name"]], on=["k", "state"])


def _occurrence(study: Results, about: dict[str, Any], tests: pd.DataFrame) -> Iterator[str]:
    """Lead with the correction over every k, which the first release's tables lack."""
    tested = tests.dropna(subset="p_fwe")
    has_hits = (tested["p_fwe"] < ALPHA).any()
    if len(tested) and not has_hits and about["People"] < FEWEST_FOR_FLIPS:
        yield (
            f"States, occurrence: with {about['People']} people no corrected p can reach {ALPHA}, "
            "so the test tells nothing."
        )
        return
    if ALL_K in tests and tested["k"].nunique() > 1:
        yield _over_all_k(about, tests)
        if not has_hits:
            return
    yield from _within_k(study, about, _OCCURRENCE, tests)


def _over_all_k(about: dict[str, Any], tests: pd.DataFrame) -> str:
    tested = tests.dropna(subset=ALL_K)
    best = tested.sort_values([ALL_K, "p"]).iloc[0]
    family = f"all {len(tested)} states at {tested['k'].nunique()} values of k"
    found = int((tested[ALL_K] < ALPHA).sum())
    if not found:
        return (
            f"States, occurrence: nothing survives correction over {family}; the clearest has "
            f"{p_text(best[ALL_K])}.{_not_tested(tests[ALL_K], 'state')}"
        )
    change = _change(about, _OCCURRENCE, best, p_text(best[ALL_K]))
    return (
        f"States, occurrence: corrected over {family}, the effect holds in {found}. The clearest "
        f"is state {state_title(best)}: {change}.{motion_caveat(best)}"
    )


def _within_k(
    study: Results, about: dict[str, Any], measure: _Measure, tests: pd.DataFrame
) -> Iterator[str]:
    """Give the templates' states, since the smallest p over all k is often chance."""
    p = tests[measure.corrected]
    if p.isna().all():
        yield f"States, {measure.title}: no state could be tested."
        return
    hits = tests[p < ALPHA]
    if hits.empty:
        untested = _not_tested(p, "state")
        yield f"States, {measure.title}: nothing survives correction at any k.{untested}"
        return
    n_k = tests["k"].nunique()
    followed = study["desc-leidaTemplates_similarity"].drop_duplicates(["template", "k"])
    followed = followed.merge(hits, on=["k", "state"])
    support = followed["template"].value_counts()
    itself = followed["k"].astype(str) + ":" + followed["state"].astype(str)
    templates = followed[followed["template"] == itself]
    if templates.empty:
        yield (
            f"States, {measure.title}: corrected within each k, no template state survives, but "
            f"other states do at k = {listing(hits['k'].unique())}. That does not allow for "
            f"trying {counted(n_k, 'value')} of k."
        )
    for _, test in templates.sort_values([measure.corrected, "p"])[:_MOST_STATES].iterrows():
        corrected = f"{p_text(test[measure.corrected])} corrected within this k"
        across = ""
        if n_k > 1:
            across = f"; a like state survives at {support[test['template']]} of {n_k} values of k"
        change = _change(about, measure, test, corrected)
        yield f"State {state_title(test)}: {change}{across}.{motion_caveat(test)}"


def state_title(test: pd.Series) -> str:
    """Return a state's number, k and name."""
    return f'{test["state"]} of {test["k"]}, "{test["name"]}"'


def _change(about: dict[str, Any], measure: _Measure, test: pd.Series, p: str) -> str:
    """Put one test into words. Several levels have no direction."""
    if about.get("TestedColumns", 1) > 1:
        subject = f"the effect on {measure.title}" if about.get("By") else measure.title
        return f"{subject} differs (F = {test['f']:.1f}, {p})"
    if about.get("By"):
        way = "more positive" if measure.rises(test) else "more negative"
        levels = about["ByLevels"]
        where = f"at {about['By']} {levels[0]}" if levels else f"with higher {about['By']}"
        return f"the effect on {measure.title} is {way} {where} ({measure.size(test)}, {p})"
    way = "rises" if measure.rises(test) else "falls"
    return f"{measure.title} {way} ({measure.size(test)}, {p})"


def motion_caveat(test: pd.Series) -> str:
    """Return a sentence to put after a finding, if the state's occurrence follows motion."""
    return " It also goes with head motion." if test.get("motion_p_fwe", 1) < ALPHA else ""


def _not_tested(p: pd.Series, noun: str) -> str:
    missing = int(p.isna().sum())
    return f" {counted(missing, noun)} of {len(p)} could not be tested." if missing else ""


def _transitions(tests: pd.DataFrame, k: int, caveat: str) -> str:
    p = tests.loc[(tests["k"] == k) & tests["from_state"].notna(), "p_holm"]
    start = f"States, transitions at k = {k}:"
    if p.isna().all():
        return f"{start} none could be tested."
    untested = _not_tested(p, "transition")
    if found := int((p < ALPHA).sum()):
        return (
            f"{start} the effect survives correction in {found} of {p.count()}.{untested}{caveat}"
        )
    return f"{start} nothing survives correction.{untested}"
