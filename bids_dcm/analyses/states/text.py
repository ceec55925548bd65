"""The states in words: the findings and the methods."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import pandas as pd

from bids_dcm.analyses.states.tables import CENTROIDS, EIGENVECTORS
from bids_dcm.derivatives.results import Done, Results
from bids_dcm.prose import listing
from bids_dcm.report.wording import ALPHA, bands_used, p_text

_MOST_STATES = 3


class _Measure(NamedTuple):
    """What is tested of a state: its table, its corrected p, and a row's change in words."""

    title: str
    table: str
    corrected: str
    change: Callable[[pd.Series], str]


def _occurrence_change(test: pd.Series) -> str:
    way = "rises" if test["estimate"] > 0 else "falls"
    return f"{way} ({test['estimate']:+.3g}, corrected {p_text(test['p_fwe'])})"


def _dwell_change(test: pd.Series) -> str:
    way = "rises" if test["hazard_ratio"] < 1 else "falls"
    return f"{way} (hazard ratio {test['hazard_ratio']:.3g}, corrected {p_text(test['p_holm'])})"


_MEASURES = (
    _Measure("occurrence", "desc-leidaOccurrence_stats", "p_fwe", _occurrence_change),
    _Measure("dwell time", "desc-leidaDwell_stats", "p_holm", _dwell_change),
)


def findings(study: Results, effect: str) -> Iterator[str]:
    """Give the sentences on one effect, for occurrence and for dwell time."""
    for measure in _MEASURES:
        tests = study.of_effect(measure.table, effect)
        if len(tests):
            yield from _findings(study, measure, tests)


def _findings(study: Results, measure: _Measure, tests: pd.DataFrame) -> Iterator[str]:
    """Lead with the templates, since the smallest p over all k is often chance."""
    hits = tests[tests[measure.corrected] < ALPHA]
    if hits.empty:
        yield f"States, {measure.title}: nothing survives correction at any k."
        return
    n_k = tests["k"].nunique()
    followed = study["desc-leidaTemplates_similarity"].drop_duplicates(["template", "k"])
    followed = followed.merge(hits.merge(study["desc-leida_names"], on=["k", "state"]))
    support = followed["template"].value_counts()
    itself = followed["k"].astype(str) + ":" + followed["state"].astype(str)
    templates = followed[followed["template"] == itself]
    if templates.empty:
        yield (
            f"States, {measure.title}: no template state survives correction, but other states do "
            f"at k = {listing(hits['k'].unique())}. Nothing corrects for trying {n_k} values of k."
        )
    for _, test in templates.sort_values([measure.corrected, "p"])[:_MOST_STATES].iterrows():
        text = (
            f'State {test["state"]} of {test["k"]}, "{test["name"]}": {measure.title} '
            f"{measure.change(test)}, as at {support[test['template']]} of {n_k} values of k."
        )
        if test.get("motion_p_fwe", 1) < ALPHA:
            text += " It also goes with head motion."
        yield text


def run_methods(done: dict[str, Done]) -> Iterator[str]:
    """Say how the eigenvectors were made."""
    if "leida" in done:
        bands = bands_used(done["leida"], EIGENVECTORS, "PhaseBand")
        yield (
            "The leading eigenvector of phase coherence was taken at each volume, from Hilbert "
            f"phases at {bands} [@olsen2022]."
        )


def group_methods(study: Results) -> Iterator[str]:
    """Say how the states were found and tested."""
    if CENTROIDS not in study:
        return
    yield _origin_of_states(study)
    if "desc-leidaWatson_likelihood" in study:
        yield "Watson mixtures gave a likelihood for each k, cross-validated over people."
    if "desc-leidaOccurrence_stats" in study:
        settings = study.steps["leida"]["Settings"]
        ends = "right-censored" if settings["dwell_ends"] == "censor" else "dropped"
        yield (
            "Occurrence was modelled with a random intercept for each person, and its "
            "likelihood-ratio test was corrected within each k by max-T with "
            f"{settings['maxt_permutations']:,} permutations [@lee2012]. Dwell time was modelled "
            "by Cox regression with a gamma frailty [@therneau2003], with a run's first and last "
            f"episodes {ends}, jackknife errors over people and Holm's correction within each k."
        )


def _origin_of_states(study: Results) -> str:
    about = study.about(CENTROIDS)
    method = "Euclidean k-means" if about["Method"] == "kmeans" else "diametrical clustering"
    if about["Given"]:
        return f"Volumes were assigned to the states in {about['Given']}, by the rule of {method}."
    least, most = about["Settings"]["k_range"]
    return (
        f"States were found by {method} for k from {least} to {most}, with "
        f"{about['Settings']['replicates']} replicates each."
    )
