"""A matrix of connections, beside a graph that shows direction only where it is known."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from bids_dcm.analyses.connections.report import statements
from bids_dcm.dcm.pairs import ASYMMETRY
from bids_dcm.plotting.style import BLUE, GREY, RED, WIDTH, Scale, heat_map, mark, short
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.html import Block

ARROW = "arrow"
LINE = "line"
DASHES = "dashes"
_MOST_LINKS = 20
_MOST_DRAWN_NODES = 20
_PAIR_GUIDE = (
    "A line joins a pair whose coupling, the sum of its two connections, has {marks}. It has an "
    "arrowhead only if their difference has too; otherwise the direction is unknown, and both "
    "cells get a dot. Grey dashes mean that only the difference has."
)


def connection_links(table: pd.DataFrame, column: str, supported: pd.Series) -> pd.DataFrame:
    """Return an arrow for each ``supported`` connection: its ends, ``value`` and ``shape``."""
    return table.loc[supported, ["source", "target"]].assign(
        value=table.loc[supported, column], shape=ARROW
    )


def pair_links(rows: pd.DataFrame, column: str, supported: pd.Series) -> pd.DataFrame:
    """Return a link for each pair that has a ``supported`` measure, and for such nodes."""
    said = statements(rows[supported], supported[supported])
    shape = np.select(
        [said["origin"].notna(), said["measure"] == ASYMMETRY], [ARROW, DASHES], default=LINE
    )
    return said[["source", "target"]].assign(value=said[column], shape=shape)


def connection_blocks(
    results: DrawableResults,
    name: str,
    values: pd.DataFrame,
    links: pd.DataFrame,
    *,
    unit: str,
    shows: str,
    marks: str,
    pairs_up: bool,
) -> list[Block]:
    """Draw each connection's ``value`` and the ``links``, or say that there is no link.

    ``shows`` begins the caption, and ``marks`` says what a link has, as in "a p below 0.05".
    """
    caption = f"{shows} each connection from a source (column) to a target (row)."
    caption += " The diagonal may lie beyond the colour scale."
    n_links = (links["source"] != links["target"]).sum()
    after: list[Block] = []
    if values["target"].nunique() > _MOST_DRAWN_NODES:
        if pairs_up:
            caption += " A cell by itself does not show direction."
    elif not n_links:
        if len(links):
            caption += f" A dot marks {marks}."
        after.append(f"No {'pair of nodes' if pairs_up else 'link between nodes'} has {marks}.")
    else:
        guide = _PAIR_GUIDE if pairs_up else "A dot, or an arrow, marks {marks}."
        caption += " " + guide.format(marks=marks)
        if n_links > _MOST_LINKS:
            caption += f" The graph has the {_MOST_LINKS} strongest of {n_links}."
    return [results.gallery.add(name, connection_figure(values, links, unit), caption), *after]


def connection_figure(values: pd.DataFrame, links: pd.DataFrame, unit: str) -> Figure:
    """Draw a matrix with dots for the ``links`` and, if any joins two nodes, their graph."""
    names = list(dict.fromkeys([*values["target"], *values["source"]]))
    is_small = len(names) <= _MOST_DRAWN_NODES
    edges = links[links["source"] != links["target"]]
    if not is_small:
        figure = Figure((WIDTH, 7.5))
        axes = figure.add_axes((0.2, 0.2, 0.57, 0.76))
    else:
        figure = Figure((WIDTH, 4))
        axes = figure.add_axes((0.14 if len(edges) else 0.36, 0.27, 0.27, 0.675))
    matrix = values.pivot(index="target", columns="source", values="value")
    matrix = matrix.reindex(index=names, columns=names)
    heat_map(axes, matrix, Scale.off_diagonal(matrix, least=0.01), rows=names, columns=names)
    figure.colorbar(axes.images[0], cax=axes.inset_axes((1.04, 0, 0.04, 1)), label=unit)
    axes.set(xlabel="From (source)", ylabel="To (target)")
    if is_small:
        mark(axes, _dotted(links, names) & matrix.notna())
    if is_small and len(edges):
        _graph(figure.add_axes((0.54, 0.02, 0.45, 0.9)), edges, names)
    return figure


def _dotted(links: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Return (targets, sources): an arrow's own cell, and both cells of a line."""
    cells = pd.DataFrame(False, index=names, columns=names)
    for source, target, shape in links[["source", "target", "shape"]].itertuples(index=False):
        if shape != DASHES:
            cells.loc[target, source] = True
        if shape == LINE:
            cells.loc[source, target] = True
    return cells


def _graph(axes: Axes, edges: pd.DataFrame, names: list[str]) -> None:
    """Draw the nodes on a circle, and the strongest ``edges`` between them."""
    angles = np.pi / 2 - 2 * np.pi * (np.arange(len(names)) + 0.5) / len(names)
    points = zip(np.cos(angles), np.sin(angles), strict=True)
    places = dict(zip(names, points, strict=True))
    for name, (x, y) in places.items():
        axes.plot(x, y, "o", color=GREY, ms=9)
        axes.text(1.13 * x, 1.13 * y, short(name, 16), ha=_outward(x), va="center", size=8)
    edges = edges.loc[edges["value"].abs().nlargest(_MOST_LINKS).index]
    strongest = edges["value"].abs().max()
    rows = edges[["source", "target", "value", "shape"]].itertuples(index=False)
    for source, target, value, shape in rows:
        colour = RED if value > 0 else BLUE
        link = FancyArrowPatch(
            places[source],
            places[target],
            arrowstyle="-|>" if shape == ARROW else "-",
            connectionstyle="arc3,rad=0.13" if shape == ARROW else "arc3",
            mutation_scale=14,
            shrinkA=7,
            shrinkB=7,
            color=GREY if shape == DASHES else colour,
            linestyle="--" if shape == DASHES else "-",
            lw=0.4 + 2.2 * abs(value) / strongest,
        )
        axes.add_patch(link)
    has_arrow = (edges["shape"] == ARROW).any()
    title = "Arrows point from source to target" if has_arrow else "No direction is known"
    axes.set(xlim=(-1.7, 1.7), ylim=(-1.3, 1.3), title=title)
    axes.set_axis_off()


def _outward(x: float) -> str:
    """Return the alignment that makes a label at ``x`` on the circle run away from it."""
    if x > 0.1:
        return "left"
    if x < -0.1:
        return "right"
    return "center"
