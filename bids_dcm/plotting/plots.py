"""What the results' ``plot`` methods draw. Each returns one of pyplot's figures."""

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bids_dcm.plotting.style import BLUE, COLOURS, GREY, Scale, heat_map, short, whole_numbers

_MOST_LINES = len(COLOURS)
_MOST_ROWS = 60


def new_axes(width: float = 6.0, height: float = 4.0) -> tuple[Figure, Axes]:
    """Return a figure that ``pyplot.show`` and notebooks know of. Sizes are in inches."""
    return pyplot.subplots(figsize=(width, height), layout="constrained")


def matrix(values: pd.DataFrame, label: str, rows: str = "", columns: str = "") -> Figure:
    """Draw signed values. The diagonal of a matrix between regions does not set the scale."""
    figure, axes = new_axes(6.0, 5.0)
    numbers = values.to_numpy(float)
    is_between_regions = values.index.equals(values.columns)
    scale = Scale.off_diagonal(numbers) if is_between_regions else Scale.signed(numbers)
    heat_map(axes, numbers, scale, list(values.index), list(values.columns), label)
    axes.set(xlabel=columns, ylabel=rows, aspect="auto")
    return figure


def intervals(estimates: pd.Series, low: ArrayLike, high: ArrayLike, label: str) -> Figure:
    """Draw named estimates with their intervals; of very many, the largest."""
    rows = pd.DataFrame({"estimate": estimates, "low": np.asarray(low), "high": np.asarray(high)})
    largest = np.argsort(-rows["estimate"].abs().to_numpy())[:_MOST_ROWS]
    shown = rows.iloc[np.sort(largest)]
    figure, axes = new_axes(6.0, 1.2 + 0.2 * len(shown))
    places = np.arange(len(shown))
    axes.axvline(0, color=GREY, lw=0.8)
    axes.hlines(places, shown["low"], shown["high"], color=BLUE)
    axes.plot(shown["estimate"], places, "o", color=BLUE)
    axes.set_yticks(places, [short(name, 44) for name in shown.index])
    axes.set(xlabel=label, ylim=(len(shown) - 0.5, -0.5))
    if len(shown) < len(rows):
        axes.set_title(f"The largest {len(shown)} of {len(rows):,}")
    return figure


def curves(
    lines: pd.DataFrame,
    across: str,
    up: str,
    *,
    observed: pd.DataFrame | None = None,
    margins: pd.DataFrame | None = None,
) -> Figure:
    """Draw the first columns against the index, with dots or bands beside them."""
    figure, axes = new_axes(7.5, 4.0)
    for place, colour in enumerate(COLOURS[: lines.shape[1]]):
        line = lines.iloc[:, place]
        axes.plot(
            line.index, line, "-" if len(line) > 1 else "o", color=colour, label=short(line.name)
        )
        if observed is not None:
            axes.plot(observed.index, observed.iloc[:, place], ".", color=colour, alpha=0.4)
        if margins is not None:
            margin = margins.iloc[:, place]
            axes.fill_between(line.index, line - margin, line + margin, color=colour, alpha=0.2)
    axes.set(xlabel=across, ylabel=up)
    if lines.index.dtype.kind == "i":
        whole_numbers(axes.xaxis)
    if lines.shape[1] > _MOST_LINES:
        axes.set_title(f"The first {_MOST_LINES} of {lines.shape[1]:,}")
    figure.legend(loc="outside right upper", frameon=False)
    return figure
