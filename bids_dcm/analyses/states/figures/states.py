"""The states themselves: on the brain, as matrices, and by network."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bids_dcm.analyses.states.tables import Template
from bids_dcm.derivatives.store import SERIES
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.maps import Map
from bids_dcm.report.page import Block, Picture, Section
from bids_dcm.report.style import BLUE, RED, WIDTH, Scale, heat_map, panels, short, whole_numbers
from bids_dcm.states.sequences import mostly_negative

_MOST_EDGES = 1500
_STATES_A_ROW = 7


def loadings(study: Exhibit, k: int) -> pd.DataFrame:
    """Return the centroids at one k, (states, regions), with the regions ordered by network."""
    table = study["desc-leida_centroids"]
    table = table[table["k"] == k].set_index("state")
    return table[[name for name in study.anatomy.ordered.index if name in table]]


def network_name(study: Exhibit, k: int, state: int) -> str:
    """Return the name that its networks give a state, such as "Fully connected"."""
    names = study["desc-leida_names"]
    return names.loc[(names["k"] == k) & (names["state"] == state), "name"].item()


def state_name(study: Exhibit, k: int, state: int) -> str:
    """Return a state's number and name, such as "2: Fully connected"."""
    return f"{state}: {network_name(study, k, state)}"


def template_title(study: Exhibit, template: str, longest: int = 28) -> str:
    """Return the template "7:2" with its name, such as "7:2: Fully connected"."""
    k, state = Template.parse(template)
    return f"{k}:{short(state_name(study, k, state), longest)}"


def template_k(study: Exhibit) -> int:
    """Return the k of the first template, which the report leads with."""
    first = study["desc-leidaTemplates_similarity"]["template"].iloc[0]
    return Template.parse(first).k


def sign_colours(values: ArrayLike) -> list[str]:
    """Return red for each positive value, and blue for the others."""
    return np.where(np.asarray(values) > 0, RED, BLUE).tolist()


def section(study: Exhibit) -> Section:
    """The templates' k in full, and every other k folded."""
    if "centroids" not in study.steps:
        return Section("Brain states")
    k, about = template_k(study), study.about("desc-leida_centroids")
    origin = (
        f"were given ({about['Given']})"
        if about["Given"]
        else f"come from {about['Method']} clustering of {about['Volumes']:,} volumes"
    )
    text = (
        "A state is a pattern of phases: regions of one sign are in phase with each other, and "
        f"out of phase with the rest. These states {origin}."
    )
    others: list[Block] = [
        Section(f"k = {other}", [_maps(study, other)], folded=True)
        for other in study["desc-leida_centroids"]["k"].unique()
        if other != k
    ]
    return Section(
        "Brain states",
        [
            text,
            _maps(study, k),
            _graphs(study, k),
            *_overlap(study, k),
            Section("From series to states, in one run", _pipeline(study, k), folded=True),
            Section("The states at every other k", others, folded=True),
        ],
    )


def _maps(study: Exhibit, k: int) -> Picture:
    states = loadings(study, k)
    scale = Scale.signed(states)
    maps = [Map(state_name(study, k, state), values, scale) for state, values in states.iterrows()]
    return study.gallery.add(
        f"states k{k}",
        study.anatomy.figure(maps),
        f"Each region's loading in the {k} states. {study.anatomy.guide}",
    )


def _graphs(study: Exhibit, k: int) -> Picture:
    states, has_brain = loadings(study, k), study.anatomy.brain is not None
    columns = min(k, _STATES_A_ROW)
    figure = Figure(
        (WIDTH * max(columns, 4) / _STATES_A_ROW, -(-k // columns) * (1.65 + 1.55 * has_brain)),
        layout="constrained",
    )
    grid = figure.add_gridspec(-(-k // columns) * (1 + has_brain), columns)
    scale, matrices = Scale.signed(np.quantile(states**2, 0.98)), []
    for number, (state, values) in enumerate(states.iterrows()):
        row, column = number // columns * (1 + has_brain), number % columns
        matrices.append(figure.add_subplot(grid[row, column]))
        heat_map(matrices[-1], np.outer(values, values), scale)
        matrices[-1].set_title(f"State {state}")
        matrices[-1].set_box_aspect(1)
        if not column:
            study.anatomy.label_networks(matrices[-1].yaxis, states.columns)
        if has_brain:
            _glass_brain(
                figure.add_subplot(grid[row + 1, column]),
                values,
                study.anatomy.centres.loc[states.columns],
            )
    figure.colorbar(matrices[0].images[0], ax=matrices, label="μμᵀ", shrink=0.8, pad=0.01)
    seen = (
        " Below: from above, with left on the left, and the strongest quarter of those pairs."
        * has_brain
    )
    return study.gallery.add(
        f"matrices k{k}",
        figure,
        f"Each state as a matrix of region pairs: red is in phase, and blue out of phase.{seen}",
    )


def _glass_brain(axes: Axes, values: pd.Series, centres: pd.DataFrame) -> None:
    from nilearn.plotting.glass_brain import plot_brain_schematics

    left, right, back, front = plot_brain_schematics(axes, "z", alpha=0.4)
    first, second = np.triu_indices(len(values), 1)
    strength, places = (
        values.to_numpy()[first] * values.to_numpy()[second],
        centres[["x", "y"]].to_numpy(),
    )
    strongest = np.argsort(np.abs(strength))[-min(len(strength) // 4 + 1, _MOST_EDGES) :]
    lines = list(np.stack([places[first[strongest]], places[second[strongest]]], axis=1))
    colours = np.where(strength[strongest] > 0, RED, BLUE).tolist()
    axes.add_collection(
        LineCollection(
            lines,
            colors=colours,
            linewidths=0.4,
            alpha=min(0.6, 6 / len(lines) ** 0.5),
            rasterized=True,
        )
    )
    axes.scatter(
        places[:, 0],
        places[:, 1],
        s=22 * values.abs() / values.abs().max(),
        c=np.where(values > 0, RED, BLUE).tolist(),
        edgecolors="white",
        linewidths=0.3,
        zorder=3,
    )
    axes.set(xlim=(left, right), ylim=(back, front), aspect="equal")
    axes.set_axis_off()


def _overlap(study: Exhibit, k: int) -> list[Block]:
    names = study["desc-leida_names"]
    overlap = names[names["k"] == k].filter(regex="^r_")
    if overlap.empty:
        return []
    figure, (axes,) = panels(1, 1, 1.2 + 0.22 * k, 7)
    heat_map(
        axes,
        overlap,
        Scale.signed(1),
        [state_name(study, k, n + 1) for n in range(k)],
        [name[2:] for name in overlap],
        "Correlation",
    )
    return [
        study.gallery.add(
            "overlap",
            figure,
            f"Each state's loadings against {study.about('desc-leida_names')['Networks']}, which "
            "give it its name.",
        )
    ]


def _pipeline(study: Exhibit, k: int) -> list[Block]:
    scan = study["desc-leida_episodes"]["scan"].iloc[0]
    run = Exhibit(study.store.of_scan(scan))
    if "desc-leida_eigenvectors" not in run:
        return []
    tr, regions = run.about(SERIES)["RepetitionTime"], loadings(study, k).columns
    series, vectors = (
        run[name].reindex(columns=regions) for name in (SERIES, "desc-leida_eigenvectors")
    )
    figure, axes = panels(3, 1, 1.45, sharex=True)
    layers = {
        "BOLD (z)": (series - series.mean()) / series.std(),
        "Eigenvector": pd.DataFrame(mostly_negative(vectors.to_numpy())),
    }
    for panel, (label, values) in zip(axes, layers.items(), strict=False):
        image = panel.imshow(
            values.T,
            extent=(0, len(series) * tr, len(regions) - 0.5, -0.5),
            **Scale.signed(values.abs().quantile(0.98).median()).style,
        )
        study.anatomy.label_networks(panel.yaxis, regions)
        figure.colorbar(image, ax=panel, label=label, pad=0.01)
    episodes = study["desc-leida_episodes"]
    episodes = episodes[(episodes["scan"] == scan) & (episodes["k"] == k)]
    axes[2].barh(episodes["state"], episodes["duration"], left=episodes["onset"])
    axes[2].set(xlabel="Time (s)", ylabel="State", ylim=(k + 0.5, 0.5))
    whole_numbers(axes[2].yaxis)
    return [
        study.gallery.add(
            "pipeline",
            figure,
            f"{scan}: the regions' series, the leading eigenvector of their phase coherence at "
            "each volume, and the nearest state.",
        )
    ]
