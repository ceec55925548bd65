"""Whether the states can be believed: motion, stability, the other method, and the choice of k."""

import numpy as np
from scipy import stats

from bids_dcm.analyses.states.figures.effects import p_against_k
from bids_dcm.analyses.states.figures.states import loadings, state_name
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.page import Block, Grid, Picture, Section
from bids_dcm.report.style import BLUE, GREY, Scale, short, whole_numbers, wrapped_panels

_STABLE = 0.9


def section(study: Exhibit) -> Section:
    """Each check appears if its table does."""
    if "centroids" not in study.steps:
        return Section("Checks on the states")
    blocks: list[Block] = []
    if "desc-leidaMotion_stats" in study:
        p = study["desc-leidaMotion_stats"].set_index(["k", "state"])["p_fwe"]
        blocks.append(
            Section(
                "Head motion",
                [p_against_k(study, "motion p", {"Occurrence against mean FD (max-T)": p})],
            )
        )
    blocks.append(Section("The number of states", [_choice_of_k(study)]))
    if study["desc-leida_centroids"]["k"].nunique() > 1:
        blocks.append(Section("The templates across k", [_across_k(study)]))
    if "desc-leidaStability_summary" in study:
        blocks.append(Section("Stability", [_stability(study)]))
    if "desc-leidaMethods_summary" in study:
        blocks.append(
            Section("Diametrical clustering against k-means", _methods(study), folded=True)
        )
    return Section("Checks on the states", blocks)


def _title(study: Exhibit, template: str) -> str:
    k, state = map(int, template.split(":"))
    return f"{k}:{short(state_name(study, k, state), 28)}"


def _choice_of_k(study: Exhibit) -> Picture:
    watson, method = (
        "desc-leidaWatson_likelihood" in study,
        study.about("desc-leida_centroids")["Method"],
    )
    figure, axes = wrapped_panels(1 + watson, 2, 2.5)
    axes[0].plot(study["desc-leida_centroids"].groupby("k")["objective"].first(), "o-")
    axes[0].set_ylabel("Mean squared distance" if method == "kmeans" else "Mean squared cosine")
    caption = "The clustering's objective, which always improves with k."
    if watson:
        density = study["desc-leidaWatson_likelihood"].pivot(
            index="k", columns="participant_id", values="log_density"
        )
        gain = density - density.iloc[0]
        axes[1].plot(gain.index, gain.to_numpy(), color=GREY, lw=0.5)
        axes[1].plot(gain.mean(axis=1), "o-", color=BLUE)
        axes[1].set_ylabel("Held-out gain (nats a volume)")
        best = gain.mean(axis=1).idxmax()
        verdict = (
            "It is still rising at the largest k, so the data do not single out a number of states."
            if best == gain.index[-1]
            else f"It peaks at k = {best}."
        )
        caption += (
            " Right: the likelihood of each person (grey) under a Watson mixture fitted to "
            f"others, against that at the least k. {verdict}"
        )
    for panel in axes:
        panel.set_xlabel("Number of states, k")
        whole_numbers(panel.xaxis)
    return study.gallery.add("number of states", figure, caption)


def _across_k(study: Exhibit) -> Picture:
    templates = study["desc-leidaTemplates_similarity"].groupby("template", sort=False)
    figure, axes = wrapped_panels(templates.ngroups, 4, 2.3)
    for panel, (template, rows) in zip(axes, templates, strict=True):
        matrix = rows.pivot(index="k", columns="other_k", values="cosine")
        low, high = matrix.index[0] - 0.5, matrix.index[-1] + 0.5
        image = panel.imshow(
            matrix.reindex(index=(ks := range(matrix.index[0], matrix.index[-1] + 1)), columns=ks),
            extent=(low, high, high, low),
            **Scale(0, 1).style,
        )
        panel.set(xlabel="k", ylabel="k")
        panel.set_title(_title(study, template), size=8)
        whole_numbers(panel.xaxis)
        whole_numbers(panel.yaxis)
    figure.colorbar(image, ax=list(axes), label="Cosine", shrink=0.7)
    return study.gallery.add(
        "across k",
        figure,
        "The state most like a template at one k, against that at another. A yellow block is a "
        "state that persists.",
    )


def _stability(study: Exhibit) -> Picture:
    summary, counts = study["desc-leidaStability_summary"], study["desc-leidaStability_histogram"]
    own = summary[summary["k"] == summary["template"].str.split(":").str[0].astype(int)]
    figure, axes = wrapped_panels(len(own), 4, 1.9)
    for panel, row in zip(axes, own.itertuples(), strict=True):
        bins = counts[(counts["template"] == row.template) & (counts["k"] == row.k)]
        width, z = bins["z"].diff().median(), np.linspace(0, bins["z"].max(), 200)
        panel.stairs(
            bins["n_pairs"],
            [*(bins["z"] - width / 2), bins["z"].max() + width / 2],
            fill=True,
            color=GREY,
        )
        panel.plot(
            z,
            row.n_pairs * width * stats.norm.pdf(z, row.z_mean, max(row.z_sd, width / 2)),
            color=BLUE,
        )
        panel.set(xlabel="Fisher's z", ylabel="Pairs", xlim=(0, None))
        panel.set_title(
            f"{_title(study, row.template)}\nmedian cosine {row.cosine_median:.3f}", size=8
        )
    loose = own.loc[own["cosine_p05"] < _STABLE, "template"]
    verdict = (
        f"Templates {', '.join(loose)} fall below a cosine of {_STABLE} in over 5% of pairs."
        if len(loose)
        else f"All stay above a cosine of {_STABLE} in 95% of pairs."
    )
    repeats = study.about("desc-leidaStability_summary")["Repeats"]
    return study.gallery.add(
        "stability",
        figure,
        f"How alike each template's matches are in pairs of {repeats} clusterings, with a fitted "
        f"Gaussian; z = 1.5 is a cosine of 0.9. {verdict} This tests the optimiser, not the "
        "sample.",
    )


def _methods(study: Exhibit) -> list[Block]:
    matches, about = (
        study["desc-leidaMethods_matches"].set_index("template"),
        study.about("desc-leidaMethods_matches"),
    )
    own = study.about("desc-leida_centroids")["Method"]
    figure, axes = wrapped_panels(len(matches), 4, 2.2)
    for panel, (template, theirs) in zip(axes, matches.iterrows(), strict=True):
        k, state = map(int, template.split(":"))
        ours = loadings(study, k).loc[state]
        panel.axline((0, 0), slope=1, color=GREY, lw=0.8)
        panel.plot(ours / np.linalg.norm(ours), theirs[ours.index], ".")
        panel.set(xlabel=f"Loading, {own}", ylabel=f"Loading, {about['OtherMethod']}")
        panel.set_title(_title(study, template), size=8)
    return [
        study.gallery.add(
            "methods",
            figure,
            "Each template against its match under the other method; a point is a region.",
        ),
        Grid(
            study["desc-leidaMethods_summary"],
            f"Cosines between {about['Replicates']} single replicates of each method. The last "
            "column compares their best solutions.",
        ),
    ]
