"""Whether the states can be believed: motion, stability, the other method, and the choice of k."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import stats

from bids_dcm.analyses.states.figures.effects import p_against_k
from bids_dcm.analyses.states.figures.states import (
    loadings,
    stability_at_own_k,
    stability_text,
    template_title,
)
from bids_dcm.analyses.states.tables import Template
from bids_dcm.plotting.style import BLUE, GREY, Scale, opacity, whole_numbers, wrapped_panels
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.html import Block, Grid, Picture, Section


def section(results: DrawableResults) -> Section:
    """Return the section of checks on the states. Each appears if its table does."""
    if "centroids" not in results.steps or not results.all_figures:
        return Section("Checks on the states")
    blocks: list[Block] = []
    if "desc-leidaMotion_stats" in results:
        p = results["desc-leidaMotion_stats"].set_index(["k", "state"])["p_fwe"]
        picture = p_against_k(
            results, "motion p", {"Fractional occupancy against mean FD (max-T within k)": p}
        )
        blocks.append(Section("Head motion", [picture]))
    blocks.append(Section("The number of states", [_choice_of_k(results)]))
    if results["desc-leida_centroids"]["k"].nunique() > 1:
        blocks.append(Section("The templates across k", [_across_k(results)]))
    if "desc-leidaStability_summary" in results:
        blocks.append(Section("Stability", [_stability(results)]))
    if "desc-leidaMethods_summary" in results:
        blocks.append(
            Section("Diametrical clustering against k-means", _methods(results), folded=True)
        )
    return Section("Checks on the states", blocks)


def _choice_of_k(results: DrawableResults) -> Picture:
    """Draw the clustering's objective against k and, if there is one, the held-out likelihood."""
    has_watson = "desc-leidaWatson_likelihood" in results
    method = results.about("desc-leida_centroids")["Method"]
    figure, axes = wrapped_panels(count=2 if has_watson else 1, columns=2, height=2.5)
    axes[0].plot(results["desc-leida_centroids"].groupby("k")["objective"].first(), "o-")
    axes[0].set_ylabel("Mean squared distance" if method == "kmeans" else "Mean squared cosine")
    caption = "The clustering's objective, which always improves with k."
    if has_watson:
        verdict = _held_out_gain(axes[1], results)
        caption += (
            " Right: the likelihood of each person (grey) under a Watson mixture fitted to "
            f"others, against that at the least k. {verdict}"
        )
    for panel in axes:
        panel.set_xlabel("Number of states, k")
        whole_numbers(panel.xaxis)
    return results.gallery.add("number of states", figure, caption)


def _held_out_gain(axes: Axes, results: DrawableResults) -> str:
    """Draw each person's gain in likelihood over the least k; return a sentence on its peak."""
    table = results["desc-leidaWatson_likelihood"]
    density = table.pivot(index="k", columns="participant_id", values="log_density")
    gain = density - density.iloc[0]
    mean_gain = gain.mean(axis=1)
    lines = [np.column_stack([gain.index, person]) for person in gain.to_numpy().T]
    faded = opacity(len(lines), 1)
    axes.add_collection(LineCollection(lines, colors=GREY, linewidths=0.5, alpha=faded))
    axes.plot(mean_gain, "o-", color=BLUE)
    axes.set_ylabel("Held-out gain (nats a volume)")
    best = mean_gain.idxmax()
    if best == gain.index[-1]:
        return (
            "It is still rising at the largest k, so the data do not single out a number of states."
        )
    return f"It peaks at k = {best}."


def _across_k(results: DrawableResults) -> Picture:
    """Draw, for each template, how alike its matches are at every pair of k."""
    templates = results["desc-leidaTemplates_similarity"].groupby("template", sort=False)
    figure, axes = wrapped_panels(templates.ngroups, columns=4, height=2.3)
    for panel, (template, rows) in zip(axes, templates, strict=True):
        matrix = rows.pivot(index="k", columns="other_k", values="cosine")
        ks = range(matrix.index[0], matrix.index[-1] + 1)
        low = min(ks) - 0.5
        high = max(ks) + 0.5
        image = panel.imshow(
            matrix.reindex(index=ks, columns=ks), extent=(low, high, high, low), **Scale(0, 1).style
        )
        panel.set(xlabel="k", ylabel="k")
        panel.set_title(template_title(results, template), size=8)
        whole_numbers(panel.xaxis)
        whole_numbers(panel.yaxis)
    figure.colorbar(image, ax=list(axes), label="Cosine", shrink=0.7)
    return results.gallery.add(
        "across k",
        figure,
        "The state most like a template at one k, against that at another. A yellow block is a "
        "state that persists.",
    )


def _stability(results: DrawableResults) -> Picture:
    """Draw, for each template at its own k, how alike its matches are in repeated clusterings."""
    counts = results["desc-leidaStability_histogram"]
    own = stability_at_own_k(results)
    figure, axes = wrapped_panels(len(own), columns=4, height=1.9)
    for panel, row in zip(axes, own.itertuples(), strict=True):
        bins = counts[(counts["template"] == row.template) & (counts["k"] == row.k)]
        width = bins["z"].diff().median()
        edges = [*(bins["z"] - width / 2), bins["z"].max() + width / 2]
        panel.stairs(bins["n_pairs"], edges, fill=True, color=GREY)
        z = np.linspace(0, bins["z"].max(), 200)
        density = stats.norm.pdf(z, loc=row.z_mean, scale=max(row.z_sd, width / 2))
        panel.plot(z, row.n_pairs * width * density, color=BLUE)
        panel.set(xlabel="Fisher's z", ylabel="Pairs", xlim=(0, None))
        title = template_title(results, row.template)
        panel.set_title(f"{title}\nmedian cosine {row.cosine_median:.3f}", size=8)
    verdict = stability_text(results)
    repeats = results.about("desc-leidaStability_summary")["Repeats"]
    return results.gallery.add(
        "stability",
        figure,
        f"How alike each template's matches are in pairs of {repeats} clusterings, with a fitted "
        f"Gaussian; z = 1.5 is a cosine of 0.9. {verdict}",
    )


def _methods(results: DrawableResults) -> list[Block]:
    """Draw each template against its match under the other method, and tabulate their cosines."""
    matches = results["desc-leidaMethods_matches"].set_index("template")
    about = results.about("desc-leidaMethods_matches")
    own = results.about("desc-leida_centroids")["Method"]
    figure, axes = wrapped_panels(len(matches), columns=4, height=2.2)
    for panel, (template, theirs) in zip(axes, matches.iterrows(), strict=True):
        k, state = Template.parse(template)
        ours = loadings(results, k).loc[state]
        panel.axline((0, 0), slope=1, color=GREY, lw=0.8)
        panel.plot(ours / np.linalg.norm(ours), theirs[ours.index], ".")
        panel.set(xlabel=f"Loading, {own}", ylabel=f"Loading, {about['OtherMethod']}")
        panel.set_title(template_title(results, template), size=8)
    return [
        results.gallery.add(
            "methods",
            figure,
            "Each template against its match under the other method; a point is a region.",
        ),
        Grid(
            results["desc-leidaMethods_summary"],
            f"Cosines between {about['Replicates']} single replicates of each method. The last "
            "column compares their best solutions.",
            {"cosine_mean": "Mean cosine", "cosine_sd": "Its SD", "cosine": "Cosine of the best"},
        ),
    ]
