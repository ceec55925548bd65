"""A, B and C as diagrams: a panel for the connections, and one for each input."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch

from bids_dcm.analyses.connections.figures.intervals import interval_figure
from bids_dcm.analyses.connections.report import connection_name
from bids_dcm.analyses.task.model import TASK
from bids_dcm.arrays import Floats
from bids_dcm.plotting.style import BLUE, GREY, RED, short, wrapped_panels

_MOST_NUMBERED = 16  # arrows in a panel
_MOST_INTERVALS = 24  # in a panel
_NODE_RADIUS = 0.27  # of a circle of radius 1, with up to eight nodes
_BEND = 0.1


def diagram_guide(marks: str) -> str:
    """Say how to read the diagram, in which ``marks`` is what a coloured arrow has."""
    return (
        f"An arrow with {marks} is red if positive and blue if negative; the others are grey. A "
        "loop is self-inhibition, so a positive one makes the node less responsive. An arrow from "
        "outside is a drive."
    )


def diagram(table: pd.DataFrame, nodes: list[str]) -> Figure:
    """Draw each row's ``value`` as an arrow, in colour if it is ``marked``."""
    kinds = table.groupby(_titles(table), sort=False)
    columns = 2 if len(nodes) > 6 or kinds.ngroups in (2, 4) else 3
    figure, axes = wrapped_panels(kinds.ngroups, columns, height=8.6 / columns)
    angles = np.pi / 2 + 2 * np.pi * (np.arange(len(nodes)) + 0.5) / len(nodes)
    places = dict(zip(nodes, np.column_stack([np.cos(angles), np.sin(angles)]), strict=True))
    for panel, (title, rows) in zip(axes, kinds, strict=True):
        _panel(panel, rows, places)
        panel.set_title(title)
    return figure


def intervals(table: pd.DataFrame) -> Figure:
    """Draw each row's ``value`` with its ``margin``. A crowded panel keeps its clearest rows."""
    labels = [
        row["target"] if row["matrix"] == "C" else connection_name(row)
        for _, row in table.iterrows()
    ]
    rows = table.assign(panel=_titles(table), label=labels)
    clarity = (rows["value"] / rows["margin"]).abs()
    rank = clarity.groupby(rows["panel"]).rank(ascending=False, method="first")
    return interval_figure(rows[rank <= _MOST_INTERVALS], TASK.unit)


def intervals_guide(table: pd.DataFrame) -> str:
    """Say what ``intervals`` leaves out, if anything."""
    if _titles(table).value_counts().max() <= _MOST_INTERVALS:
        return ""
    return f" A panel shows only the {_MOST_INTERVALS} furthest from 0, in standard errors."


def _titles(table: pd.DataFrame) -> pd.Series:
    forms = {"A": "A: connections", "B": "B: modulation by {}", "C": "C: drive by {}"}
    pairs = zip(table["matrix"], table["input"], strict=True)
    return pd.Series([forms[matrix].format(short(name)) for matrix, name in pairs], table.index)


def _panel(axes: Axes, rows: pd.DataFrame, places: dict[str, Floats]) -> None:
    radius = _NODE_RADIUS * min(1, 8 / len(places))
    for name, place in places.items():
        axes.add_patch(Circle(tuple(place), radius, facecolor="#ececec", edgecolor=GREY))
        axes.annotate(short(name, 12), tuple(place), ha="center", va="center", size=8)
    strongest = rows["value"].abs().max() or 1
    for row in rows.sort_values("marked").itertuples():
        start, end, bend, middle = _path(places.get(row.source), places[row.target], radius)
        colour = GREY
        if row.marked:
            colour = RED if row.value > 0 else BLUE
        arrow = FancyArrowPatch(
            tuple(start),
            tuple(end),
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bend}",
            mutation_scale=11,
            shrinkA=0,
            shrinkB=0,
            color=colour,
            lw=0.6 + 1.8 * abs(row.value) / strongest,
        )
        axes.add_patch(arrow)
        if len(rows) <= _MOST_NUMBERED:
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.4}
            number = f"{row.value:.2f}"
            x, y = middle
            axes.text(x, y, number, ha="center", va="center", size=7.5, color=colour, bbox=backing)
    axes.set(xlim=(-1.9, 1.9), ylim=(-1.9, 1.6), aspect="equal")
    axes.set_axis_off()


def _path(
    source: Floats | None, target: Floats, radius: float
) -> tuple[Floats, Floats, float, Floats]:
    """Return an arrow's start, end and bend, and the place of its number. A drive has no source.

    Nodes lie on the unit circle, so a node's place is also the direction away from the others.
    """
    if source is None:
        return target * (1.4 + radius), target * (1 + radius), 0, target * (1.58 + radius)
    if np.array_equal(source, target):
        sideways = 0.5 * radius * _turned_right(target)
        rim = target * (1 + 0.87 * radius)
        return rim + sideways, rim - sideways, 2, target * (1.2 + 1.87 * radius)
    span = target - source
    along = span / np.linalg.norm(span)
    offset = 0.45 * radius * _turned_right(along)
    start = source + 0.94 * radius * along + offset
    end = target - 0.94 * radius * along + offset
    control = (start + end) / 2 + _BEND * _turned_right(end - start)
    # A fifth of the way along the curve, so that crossing arrows' numbers do not meet.
    return start, end, _BEND, (16 * start + 8 * control + end) / 25


def _turned_right(vector: Floats) -> Floats:
    return np.array([vector[1], -vector[0]])
