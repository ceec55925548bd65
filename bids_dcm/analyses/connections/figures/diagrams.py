"""Figures of directed connections and their trajectories, for one run or for the group."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from bids_dcm.report.style import (
    BLUE,
    COLOURS,
    GREY,
    RED,
    WIDTH,
    Scale,
    heat_map,
    mark,
    quick_panels,
    short,
    whole_numbers,
)

_MOST_ARROWS = 20
_MOST_DRAWN_NODES = 20
_PANELS_A_ROW = 4


def connection_figure(table: pd.DataFrame, column: str, unit: str, sure: pd.Series) -> Figure:
    """Draw a matrix with a dot on each ``sure`` connection, and the strongest of them as arrows."""
    names = list(dict.fromkeys([*table["target"], *table["source"]]))
    has_graph = len(names) <= _MOST_DRAWN_NODES
    if has_graph:
        figure = Figure((WIDTH, 4))
        matrix = figure.add_axes((0.14, 0.27, 0.27, 0.675))
    else:
        figure = Figure((WIDTH, 7.5))
        matrix = figure.add_axes((0.2, 0.2, 0.57, 0.76))
    values = _as_matrix(table, table[column], names)
    heat_map(matrix, values, Scale.signed(values, least=0.01), rows=names, columns=names)
    figure.colorbar(matrix.images[0], cax=matrix.inset_axes((1.04, 0, 0.04, 1)), label=unit)
    matrix.set(xlabel="From (source)", ylabel="To (target)")
    if has_graph:
        mark(matrix, _as_matrix(table, sure.astype(float), names) == 1)
        edges = table[sure & (table["source"] != table["target"])]
        _graph(figure.add_axes((0.54, 0.02, 0.45, 0.9)), edges, column, names)
    return figure


def _as_matrix(table: pd.DataFrame, values: pd.Series, names: list[str]) -> pd.DataFrame:
    """Arrange a value for each row of ``table`` as (targets, sources)."""
    matrix = table.assign(shown=values).pivot(index="target", columns="source", values="shown")
    return matrix.reindex(index=names, columns=names)


def _graph(axes: Axes, edges: pd.DataFrame, column: str, names: list[str]) -> None:
    """Draw the nodes on a circle, and the strongest ``edges`` as arrows."""
    angles = np.pi / 2 - 2 * np.pi * (np.arange(len(names)) + 0.5) / len(names)
    points = zip(np.cos(angles), np.sin(angles), strict=True)
    places = dict(zip(names, points, strict=True))
    for name, (x, y) in places.items():
        axes.plot(x, y, "o", color=GREY, ms=9)
        axes.text(1.13 * x, 1.13 * y, short(name, 16), ha=_outward(x), va="center", size=8)
    edges = edges.loc[edges[column].abs().nlargest(_MOST_ARROWS).index]
    strongest = edges[column].abs().max()
    for source, target, value in edges[["source", "target", column]].itertuples(index=False):
        arrow = FancyArrowPatch(
            places[source],
            places[target],
            arrowstyle="-|>",
            connectionstyle="arc3,rad=0.13",
            mutation_scale=12,
            shrinkA=7,
            shrinkB=7,
            color=RED if value > 0 else BLUE,
            lw=0.4 + 2.2 * abs(value) / strongest,
        )
        axes.add_patch(arrow)
    axes.set(xlim=(-1.7, 1.7), ylim=(-1.3, 1.3), title="Arrows point from source to target")
    axes.set_axis_off()


def _outward(x: float) -> str:
    """Return the alignment that makes a label at ``x`` on the circle run away from it."""
    if x > 0.1:
        return "left"
    if x < -0.1:
        return "right"
    return "center"


def is_over_bins(evidence: pd.DataFrame) -> bool:
    """Whether the models compared are over numbered bins, which have no times."""
    return bool(evidence["basis"].isin(["conditions", "regressors"]).any())


def trajectory_figure(
    table: pd.DataFrame, unit: str, most: int = 8, *, over_bins: bool = False
) -> tuple[Figure, str]:
    """Return a figure of the modulations that stand out most from their SD, and its caption."""
    z = (table["modulation"] / table["modulation_sd"]).abs()
    score = z.groupby([table["source"], table["target"]]).mean()
    shown = score.nlargest(most).index
    figure, axes = quick_panels(
        rows=math.ceil(len(shown) / _PANELS_A_ROW),
        columns=_PANELS_A_ROW,
        height=2.2,
        sharey=True,
        sharex=True,
        between=0.3,
    )
    for panel, (source, target) in zip(axes, shown, strict=False):
        _courses(panel, table[(table["source"] == source) & (table["target"] == target)])
        if source == target:
            title = f"{short(source, 20)}, self-inhibition"
        else:
            title = f"{short(source, 14)} → {short(target, 14)}"
        panel.set_title(title, size=8.5)
    for spare in axes[len(shown) :]:
        spare.remove()
    for panel in axes[-_PANELS_A_ROW:]:
        panel.set_xlabel("Bin" if over_bins else "Time (s)")
    if over_bins:
        whole_numbers(axes[0].xaxis)
    for panel in axes[::_PANELS_A_ROW]:
        panel.set_ylabel(unit)
    if table["condition"].nunique() > 1:
        axes[0].legend(loc="upper right")
    caption = "Change from each connection's baseline, with 95% bands. "
    if "modulation_margin" in table:
        caption += "They are widened for bias, such as from shapes that the basis lacks."
    else:
        caption += "Bands do not allow for shapes that the basis lacks."
    if len(score) > most:
        caption += (
            f" These are the {len(shown)} clearest of {len(score)}, so some stand out by chance."
        )
    return figure, caption


def _courses(axes: Axes, rows: pd.DataFrame) -> None:
    """Draw one connection's modulation over time in each condition, with 95% bands."""
    for colour, (condition, course) in zip(COLOURS, rows.groupby("condition"), strict=False):
        time = course["time"]
        mean = course["modulation"]
        margin = course.get("modulation_margin", 1.96 * course["modulation_sd"])
        axes.fill_between(time, mean - margin, mean + margin, color=colour, alpha=0.22, lw=0)
        axes.plot(time, mean, color=colour, label=f"condition {condition}")
    axes.axhline(0, color=GREY, lw=0.8)
