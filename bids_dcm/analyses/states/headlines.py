"""What an effect does to the states, as rows of the question's table."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from bids_dcm.analyses.states.findings import (
    ALL_K,
    UNEQUAL_TIMING,
    motion_caveat,
    named,
    state_title,
    timing_caveat,
)
from bids_dcm.analyses.states.tables import DWELL, DYNAMICS, OCCURRENCE, template_k
from bids_dcm.derivatives.results import Results
from bids_dcm.prose import counted, listing
from bids_dcm.report.headlines import Change, Describe, Headline, clearest, difference, ratio
from bids_dcm.report.wording import ALPHA, p_text


def headlines(study: Results, effect: str) -> Iterator[Headline]:
    """Give the rows on occurrence, and at the templates' k those on dwell time and transitions."""
    if len(occurrence := study.of_effect(OCCURRENCE, effect)):
        yield from _occurrence(named(study, occurrence), template_k(study))
    doubts = (UNEQUAL_TIMING,) if timing_caveat(study, effect) else ()
    if len(dwell := study.of_effect(DWELL, effect)):
        tests = named(study, dwell)
        describe = partial(_dwell, doubts=doubts)
        yield from _at_one_k("State dwell time", tests, "p_holm", template_k(study), describe)
    if len(dynamics := study.of_effect(DYNAMICS, effect)):
        k = template_k(study)
        steps = dynamics[(dynamics["k"] == k) & dynamics["from_state"].notna()]
        yield from clearest(
            "State transitions",
            steps,
            "p_holm",
            family=f"{counted(steps['p_holm'].count(), 'transition')} at k = {k}",
            describe=partial(_transition, doubts=doubts),
        )


def _occurrence(tests: pd.DataFrame, k: int) -> Iterator[Headline]:
    """Lead with the correction over every k, which the first release's tables lack."""
    title = "State occurrence"
    if ALL_K not in tests or tests["k"].nunique() == 1:
        yield from _at_one_k(title, tests, "p_fwe", k, _share)
        return
    family = f"{counted(tests[ALL_K].count(), 'state')} at {tests['k'].nunique()} values of k"
    # A state comes back at many k. One is listed: the templates', if it has a finding.
    found = tests[tests[ALL_K] < ALPHA]
    best_k = tests.sort_values([ALL_K, "p"], kind="stable")["k"].iloc[0]
    listed_k = k if k in set(found["k"]) else best_k
    remarks = []
    if found["k"].nunique() > 1:
        remarks.append(f"States survive at {found['k'].nunique()} values of k; one k is listed.")
    least = tests.loc[tests["k"] == k, "p_fwe"].min()
    if least < ALPHA <= tests[ALL_K].min():
        remarks.append(
            f"Within k = {k} alone a state has {p_text(least)}, which counts only if you chose "
            "that k beforehand."
        )
    listed = tests[tests["k"] == listed_k]
    yield from clearest(title, listed, ALL_K, family=family, describe=_share, remarks=remarks)


def _at_one_k(
    title: str, tests: pd.DataFrame, corrected: str, k: int, describe: Describe
) -> Iterator[Headline]:
    own = tests[tests["k"] == k]
    ks_with_findings = tests.loc[tests[corrected] < ALPHA, "k"].unique()
    remarks = []
    if k in ks_with_findings and tests["k"].nunique() > 1:
        remarks.append(
            f"Nothing corrects for trying {tests['k'].nunique()} values of k, of which "
            f"{len(ks_with_findings)} had a finding."
        )
    elif k not in ks_with_findings and len(ks_with_findings):
        remarks.append(
            f"There are findings at k = {listing(ks_with_findings)}, but nothing corrects for "
            "trying several k."
        )
    family = f"{counted(own[corrected].count(), 'state')} at k = {k}"
    return clearest(title, own, corrected, family=family, describe=describe, remarks=remarks)


def _share(test: pd.Series) -> Change:
    doubt = motion_caveat(test).strip()
    subject = f"share of volumes in state {state_title(test)}"
    return Change(subject, difference(test), (doubt,) if doubt else ())


def _dwell(test: pd.Series, doubts: tuple[str, ...]) -> Change:
    subject = f"rate of leaving state {state_title(test)} (hazard ratio)"
    return Change(subject, ratio(test, test["hazard_ratio"]), doubts)


def _transition(test: pd.Series, doubts: tuple[str, ...]) -> Change:
    step = f"from state {test['from_state']:.0f} to {test['to_state']:.0f}"
    subject = f"probability of a step {step}, at k = {test['k']}"
    return Change(subject, difference(test), doubts)
