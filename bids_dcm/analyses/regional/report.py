"""The regional models in words: the summary, the families of tests, the caveats and the methods."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.regional.models import (
    METRICS,
    SEARCHED,
    fit_scores,
    fitted_models,
    in_words,
    is_searched,
    parameter_named,
    seed_agreement,
    with_unit,
)
from bids_dcm.dcm.regional.parameters import MODEL_TITLES, PARAMETERS, UNINFORMED_CONTRACTION
from bids_dcm.derivatives.glossary import Glossary, entry, read_glossary
from bids_dcm.derivatives.results import RunsWithStep, StoredResults
from bids_dcm.prose import counted, listing, members
from bids_dcm.report.clusters import joint_family, mass_text, place_of
from bids_dcm.report.families import Description, Family, Size
from bids_dcm.report.statmaps import StatMap, effect_maps
from bids_dcm.report.wording import bands_used, network_name
from bids_dcm.stats.corrections import ALPHA

_SOURCES = {"pdcm": "[@havlicek2015]", "spdcm": "[@novelli2024]"}
_MOST_OF_THE_PROBABILITY = 0.5


def run_summary(done: dict[str, RunsWithStep]) -> Iterator[str]:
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


def families(name: str, results: StoredResults, effect: str) -> list[Family]:
    """List one family for each estimator of a model."""
    labels = [label for label in (name, name + SEARCHED) if label in results.steps]
    return [cluster_family(results, effect, label) for label in labels]


def cluster_family(results: StoredResults, effect: str, label: str) -> Family:
    """Return the cluster test over all regions and parameters, as in Chin (2025).

    The tests of networks only follow it up. Of the three, it has the most power.
    """
    describe = partial(_describe_cluster, results, effect, label)
    return joint_family(results, effect, label, f"Regional {MODEL_TITLES[label]}", describe)


def _describe_cluster(
    results: StoredResults, effect: str, label: str, cluster: pd.Series
) -> Description:
    """Place a cluster. Its own parameter may only echo another, so it is not named as the cause."""
    statistic = mass_text(cluster)
    names = members(cluster["regions"])
    places, networks = place_of(results, cluster)
    subject = f"BOLD spectrum in {places}"
    changes = results.of_effect(f"desc-{label}_changes", effect)
    if cluster["p_fwe"] >= ALPHA or changes.empty or networks.empty:
        return Description(subject, (), Size(), statistic)

    test = changes.set_index("region", drop=False).loc[networks[0]]
    causes = results.of_effect(f"desc-{label}_causes", effect)
    cause = likely_cause(test, causes)
    if cause is None:
        return Description(subject, ("The data do not single out a parameter.",), Size(), statistic)
    name = cause["parameter"]
    stats = results.of_effect(f"desc-{label}_stats", effect).query("level == 'region'")
    mean = stats.loc[stats["region"].isin(names) & (stats["parameter"] == name), "estimate"].mean()
    is_ratio = parameter_named(label, name).logarithmic
    caveat = (
        f"If one parameter changed in the {network_name(test['region'])} network, it is this one "
        f"with probability {cause['probability']:.2f}. The estimate is the cluster's mean, which "
        "the prior shrinks."
    )
    size = Size(np.exp(mean) if is_ratio else mean, is_ratio=is_ratio)
    return Description(f"{subject}, most probably {with_unit(name)}", (caveat,), size, statistic)


def likely_cause(test: pd.Series, causes: pd.DataFrame) -> pd.Series | None:
    """Return the parameter that alone holds most of the probability of a network's change."""
    if not test["p_holm"] < ALPHA or test["n_directions"] == 1 or test["p_single"] < ALPHA:
        return None
    own = causes[causes["region"] == test["region"]]
    leading = own.loc[own["probability"].idxmax()]
    return leading if leading["probability"] > _MOST_OF_THE_PROBABILITY else None


def caveats(results: StoredResults) -> Iterator[str]:
    """Say how far each model's estimates can be believed."""
    labels = fitted_models(results)
    for label in labels:
        yield _model_caution(results, label)
    names = [f"desc-{label}_changes" for label in labels]
    if any((results[name]["p_holm"] < ALPHA).any() for name in names if name in results):
        yield (
            "The probabilities of causes suppose that one parameter changed in a network. With a "
            "dozen people the one ranked first is often wrong, so report the 90% credible set. A "
            "change in two often passes for a change in one, which can be neither of them."
        )
    if labels and results[f"desc-{labels[0]}_means"]["frequency"].max() <= 0.1:
        yield (
            "Only frequencies below 0.1 Hz could be fitted. Regional parameters from short scans "
            "filtered so did not replicate from one scan to the next in our validation. "
            "Unfiltered data do better."
        )
    if corrected := _corrected_effects(results):
        yield (
            f"The amount of usable data differs with {listing(corrected)}, and a run with less "
            "stays nearer the prior. The regional tests subtract that difference, but not any "
            "artefact that motion left in the kept volumes."
        )


def _corrected_effects(results: StoredResults) -> list[str]:
    """Return the effects whose tests allowed for unequal shrinkage."""
    tables = [f"desc-{label}_stats" for label in MODEL_TITLES]
    sidecars = [results.about(table) for table in tables if table in results]
    names = (name for about in sidecars for name in about.get("CorrectedForShrinkage", []))
    return list(dict.fromkeys(names))


def _model_caution(results: StoredResults, label: str) -> str:
    fits = fit_scores(results, label)
    text = (
        f"{MODEL_TITLES[label]} fits better than a flat spectrum in "
        f"{(fits['nmse'] < fits['nmse_flat']).mean():.0%} of "
        f"{counted(len(fits), 'series', 'series')}"
    )
    if stuck := int((~fits["converged"]).sum()):
        text += f", and did not converge in {stuck}"
    if is_searched(label):
        values = results[f"desc-{label}_values"].set_index(["scan", "region"])
        repeats = results[f"desc-{label}_repeats"].set_index(["scan", "region"])
        agreement = seed_agreement(label, values, repeats).median()
        return f"{text}. Two seeds agree on its parameters with a median r of {agreement:.2f}."

    names = [parameter.name for parameter in PARAMETERS[label]]
    informed = [
        name for name in names if fits[f"{name}_contraction"].mean() >= UNINFORMED_CONTRACTION
    ]
    return (
        f"{text}. Of its {len(names)} parameters, {len(names) - len(informed)} are barely "
        f"identifiable; the data do inform {listing(map(in_words, informed), len(names))}."
    )


def run_methods(done: dict[str, RunsWithStep]) -> Iterator[str]:
    """Say how each model was fitted."""
    for label in MODEL_TITLES:
        if label in done:
            describe = _search_methods if is_searched(label) else _laplace_methods
            yield describe(label, done[label])


def _laplace_methods(label: str, done: RunsWithStep) -> str:
    return (
        f"{MODEL_TITLES[label]} {_SOURCES[label]} was fitted to each region's power spectrum "
        f"[@chin2025] at {bands_used(done, f'desc-{label}_params')}, with the debiased Whittle "
        "likelihood [@sykulski2019] and the Laplace approximation."
    )


def _search_methods(label: str, done: RunsWithStep) -> str:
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


def group_methods(results: StoredResults) -> Iterator[str]:
    """Say how the parameters were tested."""
    tested = [label for label in MODEL_TITLES if f"desc-{label}_stats" in results]
    if not tested:
        return
    permutations = results.steps[tested[0]]["Settings"]["cluster_permutations"]
    neighbours = results.about(f"desc-{tested[0]}_clusters")["Neighbours"]
    yield (
        "Regional parameters, log-transformed where positive, were tested by a cluster-based "
        "permutation test [@maris2007], FWE-corrected across regions and parameters by the maximum "
        f"cluster mass (cluster-forming threshold p < {ALPHA}; up to {permutations:,} "
        f"permutations; neighbours: {neighbours})."
    )
    if any(f"desc-{label}_changes" in results for label in tested):
        yield (
            "As a follow-up, each network's mean estimates were tested by a multivariate Wald test "
            "on the identifiable parameter combinations, Holm-corrected across networks. Bayesian "
            "comparison of single-parameter models gave each parameter's posterior probability of "
            "explaining the effect."
        )
    if corrected := _corrected_effects(results):
        yield (
            f"For {listing(corrected)}, the Laplace estimates were first corrected for unequal "
            "shrinkage toward the prior, which was measured by fitting each region's typical "
            "spectrum with every run's own length, gaps and regressors."
        )


def glossary() -> Glossary:
    """Describe the columns: those of ``columns.toml``, the parameters and the baselines."""
    columns = dict(read_glossary(__package__))
    for parameter in PARAMETERS["pdcm"] + PARAMETERS["spdcm"]:
        name = parameter.name
        title = name.replace("_", " ").capitalize()
        columns[name] = entry(f"{title}, {parameter.symbol}", parameter.unit)
        columns[f"{name}_sd"] = entry(
            f"Posterior SD of {name}, by the delta method", parameter.unit
        )
        columns[f"{name}_contraction"] = entry(f"1 − posterior / prior variance of {name}")
    for metric in METRICS:
        about = f"{metric} with every parameter at its literature value"
        columns[f"{metric}_baseline"] = entry(about)
    return columns


def maps(results: StoredResults) -> Iterator[StatMap]:
    """List each effect on each parameter."""
    for label in fitted_models(results):
        yield from effect_maps(results, label)
