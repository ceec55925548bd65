"""Whole-brain coupling in words: the families of tests, the caveats and the methods."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.coupling.matrices import (
    CHECKS,
    CORRELATION,
    COUPLING,
    FITS,
    MATRICES,
    STATS,
    STEP,
)
from bids_dcm.derivatives.results import RunsWithStep, StoredResults
from bids_dcm.prose import counted
from bids_dcm.report.families import Description, Family, Size
from bids_dcm.report.methods import max_t_text
from bids_dcm.report.wording import bands_used, network_name
from bids_dcm.stats.corrections import ALPHA

TITLES = {COUPLING: "Coupling", CORRELATION: "Pearson correlation"}
UNITS = {COUPLING: "K", CORRELATION: "Fisher's z"}
MEANING = (
    "Coupling (K) is undirected and has no unit, so it is not effective connectivity. It is shrunk "
    "toward 0, and compares only within one atlas and band. Unlike correlation it is little "
    "affected by a brain-wide change in haemodynamics, but a change in noise, in a shared signal "
    "or in regional delays changes both."
)
_LEVELS = {"brain": "whole brain", "block": "network blocks", "pair": "region pairs"}
_CONFOUNDS = {
    COUPLING: "Noise, a shared signal or regional delays could also explain it.",
    CORRELATION: "May be confounded by haemodynamic change, too.",
}


def families(name: str, results: StoredResults, effect: str) -> Iterator[Family]:
    """List each measure's whole-brain test, then its blocks, if there are networks, and pairs."""
    for measure in MATRICES:
        yield family(results, effect, measure, "brain")
        for level in ("block", "pair"):
            own = family(results, effect, measure, level)
            if len(own.tests):
                yield own


def family(results: StoredResults, effect: str, measure: str, level: str) -> Family:
    """Return the tests of one measure at one level."""
    title = f"{TITLES[measure]}, {_LEVELS[level]}"
    tests = results.of_effect(STATS, effect)
    if len(tests):
        tests = tests[(tests["measure"] == measure) & (tests["level"] == level)]
    n_collapsed = int(results[FITS]["collapsed"].sum()) if measure == COUPLING else 0
    notes = [f"{counted(n_collapsed, 'collapsed fit')} left out."] if n_collapsed else []
    if tests.empty:
        return Family.untested(title, STATS, " ".join(["No test could be made.", *notes]))
    caveats = [_CONFOUNDS[measure]]
    checks = results.of_effect(CHECKS, effect).set_index("measure")
    if checks["p"]["noise_share"] < ALPHA:
        caveats.append("The noise share also differs.")
    over = counted(tests["p_fwe"].count(), level)
    if level == "brain":
        over = f"{counted(tests['n_pairs'].item(), 'pair')}, in one test"
    return Family(
        title=title,
        table=STATS,
        tests=tests,
        over=over,
        describe=partial(_describe, tuple(caveats)),
        notes=tuple(notes) if level == "brain" else (),
    )


def _describe(caveats: tuple[str, ...], test: pd.Series) -> Description:
    if test["level"] == "brain":
        statistic = f"mean {'F' if np.isnan(test['t']) else 't²'} = {test['f']:.2f}"
        return Description("all pairs of regions together", caveats, Size(), statistic)
    labels = list(dict.fromkeys([test["source"], test["target"]]))
    names = labels if test["level"] == "pair" else [network_name(label) for label in labels]
    place = "–".join(names) if len(names) > 1 else f"within {names[0]}"
    key = f"{', '.join(labels)}; " if names != labels else ""
    return Description(f"{place} ({key}{UNITS[test['measure']]})", caveats)


def caveats(results: StoredResults) -> list[str]:
    """Say what coupling is, and what it is open to."""
    return [MEANING] if STEP in results.steps else []


def run_summary(done: dict[str, RunsWithStep]) -> Iterator[str]:
    """Say how the fits went."""
    if STEP not in done:
        return
    fits = pd.DataFrame(done[STEP].sidecars(MATRICES[COUPLING]))
    text = (
        f"Coupling: {fits['Converged'].sum()} of {len(fits)} fits converged, with a median noise "
        f"share of {fits['NoiseShare'].median():.2f}."
    )
    if fits["Collapsed"].any():
        text += f" Collapsed, and so not to be relied on: {fits['Collapsed'].sum()}."
    yield text


def run_methods(done: dict[str, RunsWithStep]) -> Iterator[str]:
    """Say how coupling was fitted."""
    if STEP in done:
        yield (
            "Undirected coupling between all regions was estimated with the symmetric limit of "
            "spectral DCM [@novelli2024], in which the coupling matrix is half the matrix "
            "logarithm of a denoised covariance. It was fitted to each run at "
            f"{bands_used(done[STEP], MATRICES[COUPLING])} by maximum a posteriori estimation, "
            "with a debiased Whittle likelihood [@sykulski2019] of equal weight in all runs. "
            "Pearson correlations of the same regions were computed for comparison."
        )


def group_methods(results: StoredResults) -> Iterator[str]:
    """Say how both matrices were tested."""
    if STATS not in results:
        return
    if results.is_by_condition:
        yield "Coupling was fitted to each condition, with the run's other volumes censored."
    if n_collapsed := int(results[FITS]["collapsed"].sum()):
        yield f"We excluded {counted(n_collapsed, 'coupling fit')} with a noise share above 0.9."
    permutations = results.steps[STEP]["Settings"]["cluster_permutations"]
    has_blocks = (results[STATS]["level"] == "block").any()
    parts = "network blocks and, separately, edges" if has_blocks else "edges"
    yield (
        "Coupling and Fisher z-transformed correlations were each tested for any change by a "
        "permutation test of the sum of squared test statistics over all edges. Local tests were "
        f"{max_t_text(parts, permutations)}."
    )
