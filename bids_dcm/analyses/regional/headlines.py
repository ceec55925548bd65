"""What an effect does to the regional models, as rows of the question's table."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.regional.cause_text import changed_networks, leading_causes, likely_causes
from bids_dcm.analyses.regional.members import members
from bids_dcm.analyses.regional.models import parameter_named, with_unit
from bids_dcm.analyses.regional.text import cluster_places
from bids_dcm.dcm.regional.parameters import MODEL_TITLES, UNINFORMED_CONTRACTION
from bids_dcm.derivatives.results import Results
from bids_dcm.prose import capitalised, counted
from bids_dcm.report.headlines import (
    Change,
    Headline,
    clearest,
    difference,
    no_single_size,
    not_tested,
    ratio,
)
from bids_dcm.report.wording import ALPHA, number_text

_SHRUNK = "The prior pulls this size toward no change."
_UNINFORMED = "The data barely inform this parameter, so the cause may be another."
_ONE_OF_SEVERAL = "A change in another parameter can appear in this one."


def headlines(study: Results, effect: str) -> Iterator[Headline]:
    """Give each model's rows on one effect."""
    for label, title in MODEL_TITLES.items():
        stats = study.of_effect(f"desc-{label}_stats", effect)
        if len(stats):
            yield from _of_model(study, label, effect, stats)
        elif study.is_by_condition and label in study.steps:
            yield not_tested(title, "It is fitted to whole runs.")


def _of_model(study: Results, label: str, effect: str, stats: pd.DataFrame) -> Iterator[Headline]:
    """Lead with the networks that changed; turn to single parameters only if there are none."""
    title = MODEL_TITLES[label]
    changes = study.of_effect(f"desc-{label}_changes", effect)
    has_spectra = len(changes) and changes["p_holm"].notna().any()
    clusters = study.of_effect(f"desc-{label}_clusters", effect)
    clusters = clusters[clusters["scope"] == "joint"] if len(clusters) else clusters
    networks = stats[stats["level"] == "network"]
    has_cluster = len(clusters) and (clusters["p_fwe"] < ALPHA).any()
    has_parameter = has_cluster or (networks["p_holm_all"] < ALPHA).any()

    if has_spectra and (len(changed_networks(changes)) or not has_parameter):
        causes = study.of_effect(f"desc-{label}_causes", effect)
        family = counted(changes["p_holm"].count(), "network")
        describe = partial(_spectrum, label=label, causes=causes, networks=networks)
        return clearest(title, changes, "p_holm", family=family, describe=describe)
    if has_cluster:
        largest_first = clusters.sort_values("mass", key=np.abs, ascending=False)
        regions = stats[stats["level"] == "region"]
        describe = partial(_cluster, study=study, label=label, regions=regions)
        family = "all regions and parameters"
        return clearest(title, largest_first, "p_fwe", family=family, describe=describe)
    tests = networks if len(networks) else stats
    family = f"all {'networks' if len(networks) else 'regions'} and parameters"
    describe = partial(_parameter, label=label)
    return clearest(title, tests, "p_holm_all", family=family, describe=describe)


def _spectrum(test: pd.Series, label: str, causes: pd.DataFrame, networks: pd.DataFrame) -> Change:
    """Give a network's change the size of its likeliest cause, if one can be named."""
    subject = f"spectrum of {test['region']}"
    if test["p_holm"] >= ALPHA:
        return Change(subject, no_single_size(test))
    own = causes[causes["region"] == test["region"]]
    verdict = likely_causes(test, own)
    leading = leading_causes(test, own)
    if leading.empty:
        return Change(subject, no_single_size(test), (f"{capitalised(verdict)}.",))
    name = leading["parameter"].iloc[0]
    sizes = _sizes_by_side(networks[networks["parameter"] == name], test["region"], label)
    doubts = (f"The cause is {verdict}; these are probabilities.", _SHRUNK)
    return Change(f"{subject}, read as {with_unit(name)}", sizes, doubts)


def _sizes_by_side(tests: pd.DataFrame, network: str, label: str) -> str:
    """List one parameter's effect in each part of a network, since hemispheres are tested apart."""
    sides = {network: "", f"LH_{network}": "left ", f"RH_{network}": "right "}
    parts = tests[tests["region"].isin(list(sides))].dropna(subset="p")
    return "; ".join(sides[test["region"]] + _size(test, label) for _, test in parts.iterrows())


def _parameter(test: pd.Series, label: str) -> Change:
    subject = f"{with_unit(test['parameter'])} in {test['region']}"
    return Change(subject, _size(test, label), (_doubt(test),))


def _cluster(cluster: pd.Series, study: Results, label: str, regions: pd.DataFrame) -> Change:
    """Give the range of a cluster's regions. An interval would ignore that they were chosen."""
    name = cluster["parameter"]
    is_member = regions["region"].isin(members(cluster["regions"]))
    estimates = regions.loc[is_member & (regions["parameter"] == name), "estimate"]
    size = "no single size"
    if estimates.notna().all():
        is_log = parameter_named(label, name).logarithmic
        ends = (estimates.min(), estimates.max())
        texts = [f"×{number_text(np.exp(end))}" if is_log else number_text(end) for end in ends]
        size = f"{' to '.join(dict.fromkeys(texts))} by region; no interval"
    place = f"{counted(cluster['n_regions'], 'region')} ({cluster_places(study, cluster)})"
    return Change(f"{with_unit(name)} in {place}", size, (_doubt(cluster),))


def _size(test: pd.Series, label: str) -> str:
    if parameter_named(label, test["parameter"]).logarithmic:
        return ratio(test, test["estimate"], np.exp)
    return difference(test)


def _doubt(test: pd.Series) -> str:
    return _UNINFORMED if test["contraction"] < UNINFORMED_CONTRACTION else _ONE_OF_SEVERAL
