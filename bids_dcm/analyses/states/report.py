"""The states in words: the families of tests, and the methods."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from bids_dcm.analyses.states.tables import (
    CENTROIDS,
    DWELL,
    DYNAMICS,
    EIGENVECTORS,
    OCCURRENCE,
    STARTS,
    template_k,
)
from bids_dcm.derivatives.results import RunsWithStep, StoredResults
from bids_dcm.prose import counted
from bids_dcm.report.families import Description, Family
from bids_dcm.report.methods import max_t_text
from bids_dcm.report.statmaps import StatMap
from bids_dcm.report.wording import bands_used, p_number
from bids_dcm.stats.corrections import ALPHA
from bids_dcm.stats.dwell import FEWEST_PEOPLE

_OCCUPANCY = "LEiDA fractional occupancy"
_DWELL = "LEiDA dwell time"
_TRANSITIONS = "LEiDA transition probabilities"
_UNEQUAL_TIMING = "May be confounded by the unequal repetition times."


def families(name: str, results: StoredResults, effect: str) -> list[Family]:
    """List fractional occupancy over all k, and dwell time and transitions at the template k."""
    return [own(results, effect) for own in (occupancy_family, dwell_family, transition_family)]


def occupancy_family(results: StoredResults, effect: str) -> Family:
    """Return the tests of every state at every k."""
    tests = _named_tests(results, OCCURRENCE, effect)
    if tests.empty:
        return Family.untested(_OCCUPANCY, OCCURRENCE)
    p = "p_fwe_all_k"
    # A state comes back at many k. One is listed: the template's, unless only others differ.
    significant_ks = set(tests.loc[tests[p] < ALPHA, "k"])
    k = template_k(results)
    if k not in significant_ks:
        k = tests.sort_values([p, "p"], kind="stable")["k"].iloc[0]
    notes = [f"Significant at {len(significant_ks)} values of k; one k is listed."]
    return Family(
        title=_OCCUPANCY,
        table=OCCURRENCE,
        tests=tests,
        p=p,
        over=(
            f"{counted(tests[p].count(), 'state')} at {counted(tests['k'].nunique(), 'value')} of k"
        ),
        listed=tests[tests["k"] == k],
        describe=_describe_occupancy,
        notes=tuple(notes) if len(significant_ks) > 1 else (),
    )


def dwell_family(results: StoredResults, effect: str) -> Family:
    """Return the tests of the states at the template k."""
    tests = _named_tests(results, DWELL, effect)
    if tests.empty:
        return Family.untested(_DWELL, DWELL)
    family = _at_template_k(results, effect, tests, _DWELL, DWELL, "state")
    why = f"It needs {FEWEST_PEOPLE} people who have the state, and a Cox model that converges."
    return replace(family, estimate="hazard_ratio", is_ratio=True, if_untested=why)


def transition_family(results: StoredResults, effect: str) -> Family:
    """Return the tests of the transitions at the template k."""
    tests = results.of_effect(DYNAMICS, effect)
    if tests.empty:
        return Family.untested(_TRANSITIONS, DYNAMICS)
    steps = tests.dropna(subset="from_state")
    return _at_template_k(results, effect, steps, _TRANSITIONS, DYNAMICS, "transition")


def _at_template_k(
    results: StoredResults, effect: str, tests: pd.DataFrame, title: str, table: str, noun: str
) -> Family:
    k = template_k(results)
    tests = tests[tests["k"] == k]
    caveats = (_UNEQUAL_TIMING,) if timing_warning(results, effect) else ()
    family = Family(
        title=title,
        table=table,
        tests=tests,
        p="p_holm_median",
        over=f"{counted(tests['p_holm'].count(), noun)} at k = {k}",
        describe=lambda test: Description(_dynamics(test), caveats),
    )
    best = family.ranked[:1].query(f"p_holm_low < p_holm_high and p_holm_low < {ALPHA}")
    notes = [
        f"This p is the median over the clustering's best starts, which give {p_number(low)} to "
        f"{p_number(high)}."
        for low, high in zip(best["p_holm_low"], best["p_holm_high"], strict=True)
    ]
    return replace(family, notes=tuple(notes))


def timing_warning(results: StoredResults, effect: str) -> str:
    """Return the warning on an effect's dwell times and dynamics, if repetition times differ."""
    warnings = results.about(DYNAMICS).get("Warnings", {}) if DYNAMICS in results else {}
    return warnings.get(effect, "")


def named(results: StoredResults, tests: pd.DataFrame) -> pd.DataFrame:
    """Add each state's name to its tests."""
    return tests.merge(results["desc-leida_names"][["k", "state", "name"]], on=["k", "state"])


def _named_tests(results: StoredResults, table: str, effect: str) -> pd.DataFrame:
    tests = results.of_effect(table, effect)
    return named(results, tests) if len(tests) else tests


def _title(test: pd.Series) -> str:
    return f'{test["state"]} of {test["k"]}, "{test["name"]}"'


def _describe_occupancy(test: pd.Series) -> Description:
    follows_motion = test.get("motion_p_fwe", 1) < ALPHA
    caveats = ("It is also associated with head motion.",) if follows_motion else ()
    return Description(f"fractional occupancy of state {_title(test)}", caveats)


def _dynamics(test: pd.Series) -> str:
    if "hazard_ratio" in test:
        return f"hazard of leaving state {_title(test)}"
    start, end = int(test["from_state"]), int(test["to_state"])
    if start == end:
        return f"self-transition probability of state {start} of {test['k']}"
    return f"transition probability from state {start} to {end} of {test['k']}"


def run_methods(done: dict[str, RunsWithStep]) -> Iterator[str]:
    """Say how the eigenvectors were made."""
    if "leida" in done:
        bands = bands_used(done["leida"], EIGENVECTORS, "PhaseBand")
        yield (
            "For leading eigenvector dynamics analysis (LEiDA), the leading eigenvector of the "
            f"phase-coherence matrix was computed at each volume, from Hilbert phases at {bands} "
            "[@olsen2022]."
        )


def group_methods(results: StoredResults) -> Iterator[str]:
    """Say how the states were found and tested."""
    if CENTROIDS not in results:
        return
    yield _origin_of_states(results)
    if len(results.runs) < len(results["desc-included_runs"]):
        yield "States were defined in the whole sample, before the subset was selected."
    if sample := results.about(CENTROIDS).get("Sample"):
        fitted = (
            "Any mixtures" if results.about(CENTROIDS)["Given"] else "The states and any mixtures"
        )
        yield (
            f"{fitted} were fitted to a random sample of {sample['Volumes']:,} of the "
            f"{sample['Of']:,} volumes (seed {sample['Seed']}), and every volume was then assigned."
        )
    if "desc-leidaWatson_likelihood" in results:
        yield "Watson mixture models gave a likelihood for each k, cross-validated by participant."
    if OCCURRENCE in results:
        settings = results.steps["leida"]["Settings"]
        ends = "right-censored" if settings["dwell_ends"] == "censor" else "dropped"
        correction = max_t_text("all states and values of k", settings["maxt_permutations"])
        yield (
            f"Tests of fractional occupancy were {correction}. At k = {template_k(results)}, dwell "
            "time was modelled by Cox regression with a shared gamma frailty [@therneau2003] and "
            "leave-one-participant-out jackknife standard errors, with a run's first and last "
            f"episodes {ends}. Tests of dwell time and of transition probabilities were "
            "Holm-corrected across states and across transitions."
        )
        n_starts = results[STARTS]["start"].max() if STARTS in results else 1
        if n_starts > 1:
            yield (
                f"They were repeated for the {n_starts} best initialisations of the clustering, "
                "with matched states, and the median p-value is reported."
            )


def _origin_of_states(results: StoredResults) -> str:
    about = results.about(CENTROIDS)
    method = "Euclidean k-means" if about["Method"] == "kmeans" else "diametrical clustering"
    if about["Given"]:
        return f"Volumes were assigned to the states in {about['Given']}, by the rule of {method}."
    least, most = about["Settings"]["k_range"]
    return (
        f"States were found by {method} for k from {least} to {most}, with "
        f"{about['Settings']['replicates']} random initialisations each."
    )


def maps(results: StoredResults) -> Iterator[StatMap]:
    """List the loadings of each state at the template k."""
    if CENTROIDS not in results:
        return
    k = template_k(results)
    states = (
        results[CENTROIDS].query(f"k == {k}").set_index("state").drop(columns=["k", "objective"])
    )
    for state, loadings in states.iterrows():
        description = f"Each region's loading in state {state} of {k}."
        yield StatMap(f"leida k{k} state{state}", "loading", loadings, description)
