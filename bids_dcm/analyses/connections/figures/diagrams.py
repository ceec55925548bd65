"""Figures of directed connections and their trajectories, for one run or for the group."""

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
)

_MOST_ARROWS, _MOST_DRAWN_NODES = 20, 20


def connection_figure(table: pd.DataFrame, column: str, unit: str, sure: pd.Series) -> Figure:
    """A matrix with a dot on each ``sure`` connection, and the strongest of those as arrows."""
    names = list(dict.fromkeys([*table["target"], *table["source"]]))
    values, dots = (
        table.assign(shown=x)
        .pivot(index="target", columns="source", values="shown")
        .reindex(index=names, columns=names)
        for x in (table[column], sure.astype(float))
    )
    figure = Figure((WIDTH, 4 if len(names) <= _MOST_DRAWN_NODES else 7.5))
    matrix = figure.add_axes(
        (0.14, 0.27, 0.27, 0.675) if len(names) <= _MOST_DRAWN_NODES else (0.2, 0.2, 0.57, 0.76)
    )
    heat_map(matrix, values, Scale.signed(values, 0.01), names, names)
    figure.colorbar(matrix.images[0], cax=matrix.inset_axes((1.04, 0, 0.04, 1)), label=unit)
    matrix.set(xlabel="From (source)", ylabel="To (target)")
    if len(names) <= _MOST_DRAWN_NODES:
        mark(matrix, dots == 1)
        _graph(
            figure.add_axes((0.54, 0.02, 0.45, 0.9)),
            table[sure & (table["source"] != table["target"])],
            column,
            names,
        )
    return figure


def _graph(axes: Axes, edges: pd.DataFrame, column: str, names: list[str]) -> None:
    angles = np.pi / 2 - 2 * np.pi * (np.arange(len(names)) + 0.5) / len(names)
    places = dict(zip(names, zip(np.cos(angles), np.sin(angles), strict=True), strict=True))
    for name, (x, y) in places.items():
        axes.plot(x, y, "o", color=GREY, ms=9)
        axes.text(
            1.13 * x,
            1.13 * y,
            short(name, 16),
            ha="left" if x > 0.1 else "right" if x < -0.1 else "center",
            va="center",
            size=8,
        )
    edges = edges.loc[edges[column].abs().nlargest(_MOST_ARROWS).index]
    for source, target, value in edges[["source", "target", column]].itertuples(index=False):
        style = {
            "color": RED if value > 0 else BLUE,
            "lw": 0.4 + 2.2 * abs(value) / edges[column].abs().max(),
        }
        axes.add_patch(
            FancyArrowPatch(
                places[source],
                places[target],
                arrowstyle="-|>",
                connectionstyle="arc3,rad=0.13",
                mutation_scale=12,
                shrinkA=7,
                shrinkB=7,
                **style,
            )
        )
    axes.set(xlim=(-1.7, 1.7), ylim=(-1.3, 1.3), title="Arrows point from source to target")
    axes.set_axis_off()


def trajectory_figure(table: pd.DataFrame, unit: str, most: int = 8) -> tuple[Figure, str]:
    """The modulations that stand out most from their uncertainty, with 95% bands."""
    score = (
        (table["modulation"] / table["modulation_sd"])
        .abs()
        .groupby([table["source"], table["target"]])
        .mean()
    )
    shown = score.nlargest(most).index
    figure, axes = quick_panels(-(-len(shown) // 4), 4, 2.2, sharey=True, sharex=True, between=0.3)
    for panel, (source, target) in zip(axes, shown, strict=False):
        rows = table[(table["source"] == source) & (table["target"] == target)]
        for colour, (condition, course) in zip(COLOURS, rows.groupby("condition"), strict=False):
            margin = 1.96 * course["modulation_sd"]
            panel.fill_between(
                course["time"],
                course["modulation"] - margin,
                course["modulation"] + margin,
                color=colour,
                alpha=0.22,
                lw=0,
            )
            panel.plot(
                course["time"], course["modulation"], color=colour, label=f"condition {condition}"
            )
        panel.axhline(0, color=GREY, lw=0.8)
        panel.set_title(
            f"{short(source, 20)}, self-inhibition"
            if source == target
            else f"{short(source, 14)} → {short(target, 14)}",
            size=8.5,
        )
    for spare in axes[len(shown) :]:
        spare.remove()
    for panel in axes[-4:]:
        panel.set_xlabel("Time (s)")
    for panel in axes[::4]:
        panel.set_ylabel(unit)
    if table["condition"].nunique() > 1:
        axes[0].legend(loc="upper right")
    chosen = (
        f" These are the {len(shown)} clearest of {len(score)}, so some stand out by chance."
        if len(score) > most
        else ""
    )
    return (
        figure,
        "Change from each connection's baseline, with 95% bands. Bands do not allow for shapes "
        f"that the basis lacks.{chosen}",
    )
