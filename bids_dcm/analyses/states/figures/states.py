"""The states themselves: on the brain, as matrices, and by network."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bids_dcm.analyses.states.tables import Template, template_k
from bids_dcm.derivatives.store import SERIES
from bids_dcm.plotting.style import (
    BLUE,
    RED,
    WIDTH,
    Scale,
    boxes,
    heat_map,
    panels,
    short,
    whole_numbers,
)
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.drawing.maps import Map
from bids_dcm.report.html import Block, Picture, Section
from bids_dcm.states.sequences import mostly_negative

_STABLE = 0.9
_MOST_EDGES = 1500
_STATES_A_ROW = 7


def loadings(results: DrawableResults, k: int) -> pd.DataFrame:
    """Return the centroids at one k, (states, regions), with the regions ordered by network."""
    table = results["desc-leida_centroids"]
    table = table[table["k"] == k].set_index("state")
    return table[[name for name in results.anatomy.ordered.index if name in table]]


def network_name(results: DrawableResults, k: int, state: int) -> str:
    """Return the name that its networks give a state, such as "Fully connected"."""
    names = results["desc-leida_names"]
    return names.loc[(names["k"] == k) & (names["state"] == state), "name"].item()


def state_name(results: DrawableResults, k: int, state: int) -> str:
    """Return a state's number and name, such as "2: Fully connected"."""
    return f"{state}: {network_name(results, k, state)}"


def template_title(results: DrawableResults, template: str, longest: int = 28) -> str:
    """Return the template "7:2" with its name, such as "7:2: Fully connected"."""
    k, state = Template.parse(template)
    return f"{k}:{short(state_name(results, k, state), longest)}"


def sign_colours(values: ArrayLike) -> list[str]:
    """Return red for each positive value, and blue for the others."""
    return np.where(np.asarray(values) > 0, RED, BLUE).tolist()


def stability_at_own_k(results: DrawableResults) -> pd.DataFrame:
    """Return how alike each template's matches are in repeated clusterings, at its own k."""
    summary = results["desc-leidaStability_summary"]
    return summary[summary["k"] == [Template.parse(name).k for name in summary["template"]]]


def stability_text(results: DrawableResults) -> str:
    """Say which templates depend on the clustering's start."""
    if "desc-leidaStability_summary" not in results:
        return ""
    own = stability_at_own_k(results)
    loose = own.loc[own["cosine_p05"] < _STABLE, "template"]
    verdict = f"all stay above a cosine of {_STABLE} in 95% of pairs"
    if len(loose):
        verdict = f"some states differ by a cosine under {_STABLE} in over 5% of pairs"
        verdict += f" (as k:state, {', '.join(loose)})"
    return f"In repeated clusterings, {verdict}. That tests the optimiser, and not the sample."


def section(results: DrawableResults) -> Section:
    """Return the section on the states: the templates' k in full, and every other k folded."""
    if "centroids" not in results.steps:
        return Section("Brain states")
    k = template_k(results)
    about = results.about("desc-leida_centroids")
    if about["Given"]:
        origin = f"were given ({about['Given']})"
    else:
        origin = f"come from {about['Method']} clustering of {about['Volumes']:,} volumes"
    text = (
        "A state is a pattern of phases: regions of one sign are in phase with each other, and "
        f"out of phase with the rest. These states {origin}."
    )
    if not results.all_figures:
        return Section("Brain states", [f"{text} {stability_text(results)}", _maps(results, k)])
    others: list[Block] = [
        Section(f"k = {other}", [_maps(results, other)], folded=True)
        for other in results["desc-leida_centroids"]["k"].unique()
        if other != k
    ]
    return Section(
        "Brain states",
        [
            text,
            _maps(results, k),
            _graphs(results, k),
            *_overlap(results, k),
            Section("From series to states, in one run", _pipeline(results, k), folded=True),
            Section("The states at every other k", others, folded=True),
        ],
    )


def _maps(results: DrawableResults, k: int) -> Picture:
    """Draw a map of each state's loadings."""
    states = loadings(results, k)
    scale = Scale.signed(states)
    maps = [
        Map(state_name(results, k, state), values, scale) for state, values in states.iterrows()
    ]
    return results.gallery.add(
        f"states k{k}",
        results.anatomy.figure(maps),
        f"Each region's loading in the {k} states. {results.anatomy.guide}",
    )


def _graphs(results: DrawableResults, k: int) -> Picture:
    """Draw each state as a matrix of region pairs and, if there is a brain, as edges below it."""
    states = loadings(results, k)
    has_brain = results.anatomy.brain is not None
    columns = min(k, _STATES_A_ROW)
    rows = math.ceil(k / columns)
    panels_a_state = 2 if has_brain else 1
    row_height = 3.2 if has_brain else 1.65
    width = WIDTH * max(columns, 4) / _STATES_A_ROW
    figure = Figure((width, rows * row_height), layout="constrained")
    grid = figure.add_gridspec(rows * panels_a_state, columns)
    scale = Scale.signed(np.quantile(states**2, 0.98))
    matrices = []
    for number, (state, values) in enumerate(states.iterrows()):
        row = number // columns * panels_a_state
        column = number % columns
        matrix = figure.add_subplot(grid[row, column])
        matrices.append(matrix)
        heat_map(matrix, np.outer(values, values), scale)
        matrix.set_title(f"State {state}")
        matrix.set_box_aspect(1)
        if column == 0:
            results.anatomy.label_networks(matrix.yaxis, states.columns)
        if has_brain:
            below = figure.add_subplot(grid[row + 1, column])
            _glass_brain(below, values, results.anatomy.centres.loc[states.columns])
    figure.colorbar(matrices[0].images[0], ax=matrices, label="μμᵀ", shrink=0.8, pad=0.01)
    caption = "Each state as a matrix of region pairs: red is in phase, and blue out of phase."
    if has_brain:
        caption += (
            " Below: from above, with left on the left, and the strongest quarter of those pairs."
        )
    return results.gallery.add(f"matrices k{k}", figure, caption)


def _glass_brain(axes: Axes, values: pd.Series, centres: pd.DataFrame) -> None:
    """Draw one state's regions and strongest pairs, in an outline of the brain from above."""
    from nilearn.plotting.glass_brain import plot_brain_schematics  # slow to import

    left, right, back, front = plot_brain_schematics(axes, "z", alpha=0.4)
    axes.set(xlim=(left, right), ylim=(back, front), aspect="equal")
    axes.set_axis_off()
    first, second = np.triu_indices(len(values), k=1)
    strength = values.to_numpy()[first] * values.to_numpy()[second]
    places = centres[["x", "y"]].to_numpy()
    n_edges = min(len(strength) // 4 + 1, _MOST_EDGES)
    strongest = np.argsort(np.abs(strength))[-n_edges:]
    lines = list(np.stack([places[first[strongest]], places[second[strongest]]], axis=1))
    axes.add_collection(
        LineCollection(
            lines,
            colors=sign_colours(strength[strongest]),
            linewidths=0.4,
            alpha=min(0.6, 6 / len(lines) ** 0.5),
            rasterized=True,
        )
    )
    axes.scatter(
        places[:, 0],
        places[:, 1],
        s=22 * values.abs() / values.abs().max(),
        c=sign_colours(values),
        edgecolors="white",
        linewidths=0.3,
        zorder=3,
    )


def _overlap(results: DrawableResults, k: int) -> list[Block]:
    """Draw each state's correlation with the networks, if any are known."""
    names = results["desc-leida_names"]
    overlap = names[names["k"] == k].filter(regex="^r_")
    if overlap.empty:
        return []
    figure, (axes,) = panels(rows=1, columns=1, height=1.2 + 0.22 * k, width=7)
    heat_map(
        axes,
        overlap,
        Scale.signed(1),
        rows=[state_name(results, k, state) for state in range(1, k + 1)],
        columns=[name.removeprefix("r_") for name in overlap],
        label="Correlation",
    )
    networks = results.about("desc-leida_names")["Networks"]
    caption = f"Each state's loadings against {networks}, which give it its name."
    return [results.gallery.add("overlap", figure, caption)]


def _pipeline(results: DrawableResults, k: int) -> list[Block]:
    """Draw the first run's series, eigenvectors and states, if its tables are at hand."""
    episodes = results.store.read("desc-leida_episodes", where={"k": k})
    scan = episodes["scan"].iloc[0]
    run = DrawableResults(results.store.of_scan(scan))
    if "desc-leida_eigenvectors" not in run:
        return []
    tr = run.about(SERIES)["RepetitionTime"]
    regions = loadings(results, k).columns
    series = run[SERIES].reindex(columns=regions)
    vectors = run["desc-leida_eigenvectors"].reindex(columns=regions)
    figure, axes = panels(rows=3, columns=1, height=1.45, sharex=True)
    layers = {
        "BOLD (z)": (series - series.mean()) / series.std(),
        "Eigenvector": pd.DataFrame(mostly_negative(vectors.to_numpy())),
    }
    for panel, (label, values) in zip(axes, layers.items(), strict=False):
        scale = Scale.signed(values.abs().quantile(0.98).median())
        extent = (0, len(series) * tr, len(regions) - 0.5, -0.5)
        image = panel.imshow(values.T, extent=extent, **scale.style)
        results.anatomy.label_networks(panel.yaxis, regions)
        figure.colorbar(image, ax=panel, label=label, pad=0.01)
    episodes = episodes[episodes["scan"] == scan]
    sequence = axes[-1]
    ends = episodes["onset"] + episodes["duration"]
    boxes(sequence, (episodes["onset"], ends), (episodes["state"] - 0.4, episodes["state"] + 0.4))
    sequence.set(xlabel="Time (s)", ylabel="State", xlim=extent[:2], ylim=(k + 0.5, 0.5))
    whole_numbers(sequence.yaxis)
    caption = (
        f"{scan}: the regions' series, the leading eigenvector of their phase coherence at "
        "each volume, and the nearest state."
    )
    return [results.gallery.add("pipeline", figure, caption)]
