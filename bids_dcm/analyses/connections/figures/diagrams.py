"""Figures of the trajectories of connections, for one run or for the group."""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.plotting.style import COLOURS, GREY, quick_panels, short, whole_numbers

_PANELS_A_ROW = 4


def is_over_bins(evidence: pd.DataFrame) -> bool:
    """Whether the models compared are over numbered bins, which have no times."""
    return bool(evidence["basis"].isin(["conditions", "regressors"]).any())


def trajectory_figure(
    table: pd.DataFrame, model: ConnectionModel, most: int = 8, *, over_bins: bool = False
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
        panel.set_ylabel(model.unit)
    if table["condition"].nunique() > 1:
        axes[0].legend(loc="upper right")
    caption = _caption(table, model)
    if not over_bins:
        caption += model.on_time
    if len(score) > most:
        caption += (
            f" These are the {len(shown)} strongest of {len(score)}, so some stand out by chance."
        )
    return figure, caption


def _caption(table: pd.DataFrame, model: ConnectionModel) -> str:
    caption = "Change from each connection's baseline, with 95% bands. "
    if "modulation_margin" in table:
        caption += "They are widened for bias, such as from shapes that the basis lacks."
    else:
        caption += "Bands do not allow for shapes that the basis lacks."
    if model.pairs_up:
        caption += " A change in one connection may belong to its reverse."
    return caption


def _courses(axes: Axes, rows: pd.DataFrame) -> None:
    """Draw one connection's modulation over time in each condition, with 95% bands."""
    for colour, (condition, course) in zip(COLOURS, rows.groupby("condition"), strict=False):
        time = course["time"]
        mean = course["modulation"]
        margin = course.get("modulation_margin", 1.96 * course["modulation_sd"])
        axes.fill_between(time, mean - margin, mean + margin, color=colour, alpha=0.22, lw=0)
        axes.plot(time, mean, color=colour, label=f"condition {condition}")
    axes.axhline(0, color=GREY, lw=0.8)
