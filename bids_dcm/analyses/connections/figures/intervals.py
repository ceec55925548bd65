"""Named estimates with their intervals, in a panel for each kind."""

import textwrap

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bids_dcm.analyses.connections.report import connection_name
from bids_dcm.plotting.style import BLUE, GREY, RED, short, wrapped_panels

_ROW_HEIGHT = 0.22  # inches


def interval_figure(table: pd.DataFrame, unit: str) -> Figure:
    """Draw each row's ``value`` with its ``label``, in its ``panel``; red if it is ``marked``.

    A row with a ``margin`` gets an interval of that half-width.
    """
    kinds = table.groupby("panel", sort=False)
    height = 1.0 + _ROW_HEIGHT * kinds.size().max()
    figure, axes = wrapped_panels(kinds.ngroups, columns=2, height=height, sharex=True)
    for panel, (title, rows) in zip(axes, kinds, strict=True):
        _intervals(panel, rows)
        panel.set_title(textwrap.fill(short(title, 68), 34), size=9)
        panel.tick_params(labelbottom=True)
    for panel in axes[-2:]:
        panel.set_xlabel(unit)
    return figure


def regressor_figure(table: pd.DataFrame, unit: str) -> Figure:
    """Draw each regressor's ``value`` and ``margin`` for each connection that varies."""
    varying = table[table["term"] > 0]
    labels = varying.apply(connection_name, axis=1)
    return interval_figure(varying.assign(panel=varying["regressor"], label=labels), unit)


def _intervals(axes: Axes, rows: pd.DataFrame) -> None:
    places = range(len(rows))
    colours = [RED if marked else BLUE for marked in rows["marked"]]
    margin = rows["margin"]
    axes.axvline(0, color=GREY, lw=0.8)
    axes.hlines(places, rows["value"] - margin, rows["value"] + margin, colors=colours, lw=1.4)
    axes.scatter(rows["value"], places, c=colours, s=18, zorder=3)
    axes.set_yticks(places, [short(label) for label in rows["label"]], fontsize=8)
    axes.set_ylim(len(rows) - 0.5, -0.5)
