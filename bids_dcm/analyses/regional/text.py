"""The regional models in words: the summary, the findings, the cautions and the methods."""

from collections.abc import Iterator

import pandas as pd

from bids_dcm.analyses.regional.cause_text import changed_networks, network_finding
from bids_dcm.analyses.regional.members import members, quoted
from bids_dcm.analyses.regional.models import (
    SEARCHED,
    fitted_models,
    in_words,
    is_searched,
    seed_agreement,
)
from bids_dcm.dcm.regional.parameters import MODEL_TITLES, PARAMETERS, UNINFORMED_CONTRACTION
from bids_dcm.derivatives.results import Done, Results
from bids_dcm.inputs.atlases import kept_regions
from bids_dcm.prose import counted, listing
from bids_dcm.report.wording import ALPHA, bands_used, higher_or_lower, p_text

_SOURCES = {"pdcm": "[@havlicek2015]", "spdcm": "[@novelli2024]"}


def run_summary(done: dict[str, Done]) -> Iterator[str]:
    """Say how well each model fits."""
    for label, title in MODEL_TITLES.items():
        if label in done:
            fits = (store.read(f"desc-{label}_params") for store in done[label].stores)
            scores = pd.concat(table.filter(regex="^(nmse|effective)") for table in fits)
            yield f"{title}: {fit_quality(scores)}"


def fit_quality(table: pd.DataFrame) -> str:
    """Set the fits in a table beside a flat spectrum, and say how much they can tell."""
    text = (
        f"median NMSE {table['nmse'].median():.3f} over "
        f"{counted(int(table['nmse'].count()), 'fit')}, against {table['nmse_flat'].median():.3f} "
        "for a flat spectrum"
    )
    if "effective_parameters" not in table or table["effective_parameters"].isna().all():
        return text + "."
    informed = table["effective_parameters"].median()
    return f"{text}; the data inform about {informed:.1f} parameters in a region."


def findings(study: Results, effect: str) -> Iterator[str]:
    """Give a sentence on one effect for each model."""
    for label, title in MODEL_TITLES.items():
        stats = study.of_effect(f"desc-{label}_stats", effect)
        if len(stats):
            yield f"{title}: {_finding(study, label, effect)}"
        elif study.is_by_condition and label in study.steps:
            yield f"{title}: not tested, since it is fitted to whole runs."


def _finding(study: Results, label: str, effect: str) -> str:
    """Lead with the networks that changed; name the tests by parameter only if there are none."""
    stats = study.of_effect(f"desc-{label}_stats", effect)
    if stats["p"].isna().all():
        return "could not be tested: too few people have a fit of any region."
    clusters = study.of_effect(f"desc-{label}_clusters", effect)
    by_network = network_finding(study, label, effect)
    if not by_network:
        return f"{_by_parameter(study, stats, clusters)} {_why_no_causes(label, stats)}"
    if len(changed_networks(study.of_effect(f"desc-{label}_changes", effect))):
        return by_network + _where_largest(study, clusters)
    return f"{by_network} By parameter, {_by_parameter(study, stats, clusters)}"


def _where_largest(study: Results, clusters: pd.DataFrame) -> str:
    """Place the largest cluster that survives, without its parameter, which may be no cause."""
    joint = clusters[(clusters["scope"] == "joint") & (clusters["p_fwe"] < ALPHA)]
    if joint.empty:
        return ""
    largest = joint.loc[joint["mass"].abs().idxmax()]
    return f" The estimates differ most in {_cluster_in_words(study, largest)}."


def _why_no_causes(label: str, stats: pd.DataFrame) -> str:
    if is_searched(label):
        return "No cause is named, since this estimator has no posterior."
    if not (stats["level"] == "network").any():
        return "No cause is named, since the atlas's table has no network column."
    return "Run the group level again to learn which parameter is the likely cause."


def _by_parameter(study: Results, stats: pd.DataFrame, clusters: pd.DataFrame) -> str:
    if stats["t"].isna().all():
        clusters = clusters.assign(sign=float("nan"))
    else:
        clusters = clusters.assign(sign=clusters["mass"])
    clusters = clusters[clusters["p_fwe"] < ALPHA]
    joint = clusters[clusters["scope"] == "joint"]
    networks = stats[(stats["level"] == "network") & (stats["p_holm_all"] < ALPHA)]
    if joint.empty and networks.empty:
        text = "nothing survives correction over regions and parameters."
        if len(clusters):
            parameters = listing(map(in_words, clusters["parameter"].unique()))
            text += f" Corrected over regions alone, clusters appear for {parameters}."
        return text

    found = joint if len(joint) else networks
    informed = found[found["contraction"] >= UNINFORMED_CONTRACTION]
    leading = informed if len(informed) else found
    if len(joint):
        best = leading.loc[leading["mass"].abs().idxmax()]
        change = f"{higher_or_lower(best['sign'])} {in_words(best['parameter'])}"
        lead = f"{change} in {_cluster_in_words(study, best)}"
    else:
        best = leading.loc[leading["p"].idxmin()]
        lead = _network_in_words(best)

    text = f"{lead} survives correction over regions and parameters."
    others = [name for name in found["parameter"].unique() if name != best["parameter"]]
    if others:
        text += f" So do changes in {listing(map(in_words, others), 4)}."
    return text + _if_uninformed(found)


def cluster_places(study: Results, cluster: pd.Series) -> str:
    """List a cluster's networks, or its regions if they are few or have none."""
    names = members(cluster["regions"])
    regions = kept_regions(study.store.root, study.store.name.atlas or "", names)
    networks = regions["network"].value_counts().index
    places = networks if len(networks) and len(names) > 2 else names
    return listing(map(quoted, places), 3)


def _cluster_in_words(study: Results, cluster: pd.Series) -> str:
    return (
        f"a cluster of {counted(cluster['n_regions'], 'region')} "
        f"({cluster_places(study, cluster)}; {p_text(cluster['p_fwe'])})"
    )


def _network_in_words(test: pd.Series) -> str:
    size = f"F = {test['f']:.1f}" if pd.isna(test["t"]) else f"d = {test['cohens_d']:.2f}"
    return (
        f"{higher_or_lower(test['t'])} {in_words(test['parameter'])} in {test['region']} "
        f"({size}, {p_text(test['p_holm_all'])})"
    )


def _if_uninformed(found: pd.DataFrame) -> str:
    weak = found.groupby("parameter")["contraction"].mean() < UNINFORMED_CONTRACTION
    if not weak.any():
        return ""
    which = "this parameter" if len(weak) == 1 else f"{weak.sum()} of these {len(weak)}"
    return f" The data barely inform {which}, so the effect is shared, not specific to one."


def cautions(study: Results) -> Iterator[str]:
    """Say how far each model's estimates can be believed."""
    labels = fitted_models(study)
    for label in labels:
        yield _model_caution(study, label)
    names = [f"desc-{label}_changes" for label in labels]
    if any(len(changed_networks(study[name])) for name in names if name in study):
        yield (
            "The probabilities of causes suppose that one parameter changed in a network. With a "
            "dozen people the one ranked first is often wrong, so report the whole 90% set. A "
            "change in two often passes for a change in one, which can be neither of them."
        )
    if labels and study[f"desc-{labels[0]}_means"]["frequency"].max() <= 0.1:
        yield (
            "Only frequencies below 0.1 Hz could be fitted. Regional parameters from short scans "
            "filtered so did not replicate from one scan to the next in our validation. "
            "Unfiltered data do better."
        )
    if corrected := _corrected_effects(study):
        yield (
            f"The amount of usable data differs with {listing(corrected)}, and a run with less "
            "stays nearer the prior. The regional tests subtract that difference, but not any "
            "artefact that motion left in the kept volumes."
        )


def _corrected_effects(study: Results) -> list[str]:
    """Return the effects whose tests allowed for unequal shrinkage."""
    tables = [f"desc-{label}_stats" for label in MODEL_TITLES]
    sidecars = [study.about(table) for table in tables if table in study]
    names = (name for about in sidecars for name in about.get("CorrectedForShrinkage", []))
    return list(dict.fromkeys(names))


def _model_caution(study: Results, label: str) -> str:
    values = study[f"desc-{label}_values"].set_index(["scan", "region"])
    fits = values.dropna(subset="nmse")
    text = (
        f"{MODEL_TITLES[label]} fits better than a flat spectrum in "
        f"{(fits['nmse'] < fits['nmse_flat']).mean():.0%} of "
        f"{counted(len(fits), 'series', 'series')}"
    )
    if stuck := int((~fits["converged"]).sum()):
        text += f", and did not converge in {stuck}"
    if is_searched(label):
        repeats = study[f"desc-{label}_repeats"].set_index(["scan", "region"])
        agreement = seed_agreement(label, values, repeats).median()
        return f"{text}. Two seeds agree on its parameters with a median r of {agreement:.2f}."

    names = [parameter.name for parameter in PARAMETERS[label]]
    informed = [
        name for name in names if fits[f"{name}_contraction"].mean() >= UNINFORMED_CONTRACTION
    ]
    return (
        f"{text}. The data barely inform {len(names) - len(informed)} of its {len(names)} "
        f"parameters; they do inform {listing(map(in_words, informed), len(names))}."
    )


def run_methods(done: dict[str, Done]) -> Iterator[str]:
    """Say how each model was fitted."""
    for label in MODEL_TITLES:
        if label in done:
            describe = _search_methods if is_searched(label) else _laplace_methods
            yield describe(label, done[label])


def _laplace_methods(label: str, done: Done) -> str:
    return (
        f"{MODEL_TITLES[label]} {_SOURCES[label]} was fitted to each region's spectrum [@chin2025] "
        f"at {bands_used(done, f'desc-{label}_params')}, with the debiased Whittle likelihood "
        "[@sykulski2019] and the Laplace approximation."
    )


def _search_methods(label: str, done: Done) -> str:
    settings = done.settings
    epochs = done.stores[0].sidecar(f"desc-{label}_losses")["Epochs"]
    text = (
        f"{MODEL_TITLES[label.removesuffix(SEARCHED)]} was also fitted as published [@chin2025] at "
        f"{bands_used(done, f'desc-{label}_params')}, by {settings['trials']} multivariate TPE "
        f"trials in {settings['sampler']} [@akiba2019] and {epochs} epochs of AdamW"
    )
    if "noise_draws" in settings:
        simulations = counted(settings["noise_draws"], "Euler-Maruyama simulation")
        text += f", on the mean spectrum of {simulations}"
    return text + "."


def group_methods(study: Results) -> Iterator[str]:
    """Say how the parameters were tested."""
    tested = [label for label in MODEL_TITLES if f"desc-{label}_stats" in study]
    if not tested:
        return
    permutations = study.steps[tested[0]]["Settings"]["cluster_permutations"]
    neighbours = study.about(f"desc-{tested[0]}_clusters")["Neighbours"]
    yield (
        "Regional parameters were tested on the scale on which they were fitted, for "
        "each region and network, with Holm's and Benjamini and Hochberg's corrections, and by "
        f"cluster permutation tests [@maris2007] with up to {permutations:,} permutations "
        f"(neighbours: {neighbours})."
    )
    if any(f"desc-{label}_changes" in study for label in tested):
        yield (
            "Each network's mean estimates were also tested once, by Wald's test on the directions "
            "that the data inform, with Holm's correction over networks. A parameter's probability "
            "of being the cause compares the effect with the pattern in which a change in that "
            "parameter alone would move the estimates."
        )
    if corrected := _corrected_effects(study):
        yield (
            f"For {listing(corrected)}, the Laplace estimates were first corrected for unequal "
            "shrinkage toward the prior, which was measured by fitting each region's typical "
            "spectrum with every run's own length, gaps and regressors."
        )
