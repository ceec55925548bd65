"""How figures look. Every palette here can be read with red-green colour blindness."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager, rcsetup, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bids_dcm.prose import listing

WIDTH = 10.0  # inches
# Okabe and Ito's colours
BLUE = "#0072B2"
ORANGE = "#E69F00"
RED = "#D55E00"
COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#56B4E9", RED, "#000000", "#B8A900")
GREY = "#8a8a8a"
_CROWD = 40  # lines
_FAINTEST = 0.01  # any less is lost in a pixel's 256 levels
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,  # a fixed place spares measuring everything else in the axes
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": rcsetup.cycler(color=COLOURS),
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "image.aspect": "auto",
    "image.interpolation": "nearest",
    "pdf.fonttype": 42,
    "text.parse_math": False,  # a dollar sign in a user's name is not a formula
}


# Fonts of Linux, macOS and Windows for the scripts that matplotlib's own font lacks.
_OTHER_SCRIPTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Source Han Sans SC",
    "WenQuanYi Micro Hei",
    "Droid Sans Fallback",
    "Arial Unicode MS",
    "Hiragino Sans GB",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Nirmala UI",
    "Noto Sans Devanagari",
    "Noto Sans Thai",
)
_MISSING_GLYPH = r"Glyph (\d+) .*missing"


@contextmanager
def drawing() -> Iterator[set[str]]:
    """Apply the style, whatever the user's own matplotlib settings are.

    Yields a set, which gathers the characters that no font could draw.
    """
    undrawn: set[str] = set()
    show_others = warnings.showwarning

    def gather(message: Warning | str, *details: Any, **named: Any) -> None:
        if match := re.match(_MISSING_GLYPH, str(message)):
            undrawn.add(chr(int(match[1])))
        else:
            show_others(message, *details, **named)

    installed = set(font_manager.get_font_names())
    fonts = ["DejaVu Sans", *(font for font in _OTHER_SCRIPTS if font in installed)]
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_SETTINGS)
        mpl.rcParams["font.family"] = fonts
        warnings.filterwarnings(
            "ignore", "constrained_layout not applied|Matplotlib currently does"
        )
        warnings.filterwarnings("always", _MISSING_GLYPH)
        warnings.showwarning = gather
        yield undrawn


def font_warning(undrawn: set[str]) -> str:
    """Say which characters appear as boxes, and what to do."""
    return (
        f"No font was found for {listing(sorted(undrawn))}, so figures show boxes there. Install "
        "one, such as Noto Sans CJK, delete fontlist-*.json in matplotlib's cache, and draw again "
        "with --reports-only."
    )


@dataclass(frozen=True)
class Scale:
    """A colour map over a range of values."""

    low: float
    high: float
    colours: str = "viridis"

    @classmethod
    def signed(cls, values: ArrayLike, least: float = 1e-12) -> "Scale":
        """Return a scale that is centred on zero, and reaches at least to ``least``."""
        limit = float(np.nanmax(np.abs(np.append(values, least))))
        return cls(-limit, limit, "RdBu_r")

    @classmethod
    def off_diagonal(cls, matrices: ArrayLike, least: float = 1e-12) -> "Scale":
        """Return a signed scale for (..., regions, regions), on which the diagonal has no say."""
        values = np.asarray(matrices, dtype=float)
        others = values[..., ~np.eye(values.shape[-1], dtype=bool)]
        return cls.signed(others if np.isfinite(others).any() else values, least)

    @classmethod
    def spanning(cls, values: ArrayLike) -> "Scale":
        """Return a scale from the least to the largest finite value."""
        finite = np.asarray(values, dtype=float)[np.isfinite(values)]
        if not finite.size:
            return cls(0, 1)
        low = finite.min()
        high = finite.max()
        return cls(low, high if high > low else low + 1)

    @classmethod
    def evidence(cls, p: ArrayLike) -> "Scale":
        """Return a scale for −log10 p, which reaches at least to p = 0.01."""
        return cls(0, float(np.nanmax(np.append(log_p(p), 2))), "magma_r")

    @property
    def style(self) -> dict[str, Any]:
        """The arguments of matplotlib's image functions; what is missing is grey."""
        colours = mpl.colormaps[self.colours].with_extremes(bad="#cfcfcf")
        return {"cmap": colours, "vmin": self.low, "vmax": self.high}

    def __call__(self, values: ArrayLike) -> np.ndarray:
        """Return red, green and blue, from 0 to 1, along a new last axis."""
        shares = (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)
        with_alpha = self.style["cmap"](shares)
        return with_alpha[..., :3]


def log_p(p: ArrayLike) -> np.ndarray:
    """Return −log10 p."""
    return -np.log10(np.maximum(np.asarray(p, dtype=float), 1e-30))


def panels(
    rows: int, columns: int, height: float, width: float = WIDTH, **layout: Any
) -> tuple[Figure, Any]:
    """Return a figure and its axes as a flat array; ``height`` is that of one row, in inches."""
    figure = Figure((width, rows * height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **layout).ravel()


def quick_panels(
    rows: int,
    columns: int,
    height: float,
    left: float = 0.75,
    right: float = 0.15,
    between: float = 0.1,
    **layout: Any,
) -> tuple[Figure, Any]:
    """Return a figure and its axes, with margins in inches. Fitting them would double the time."""
    total_height = rows * height
    figure = Figure((WIDTH, total_height))
    spacing = {
        "left": left / WIDTH,
        "right": 1 - right / WIDTH,
        "bottom": 0.48 / total_height,
        "top": 1 - 0.27 / total_height,
        "hspace": between,
        "wspace": 0.17,
    }
    axes = figure.subplots(rows, columns, squeeze=False, gridspec_kw=spacing, **layout)
    return figure, axes.ravel()


def wrapped_panels(count: int, columns: int, height: float, **layout: Any) -> tuple[Figure, Any]:
    """Return a figure and ``count`` axes, in as many rows as they need."""
    rows = math.ceil(count / columns)
    used_columns = min(columns, count)
    width = WIDTH * max(used_columns / columns, 0.45)
    figure, axes = panels(rows, used_columns, height, width, **layout)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def log_axis(axes: Axes, which: str) -> None:
    """Make the ``"x"`` or ``"y"`` axis logarithmic, with plain numbers."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axes.get_xlim() if which == "x" else axes.get_ylim()
    if high < 8 * low:
        axis.set_major_locator(ticker.MaxNLocator(nbins=4))
    elif high < 100 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    else:
        axis.set_major_locator(ticker.LogLocator(numticks=5))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def whole_numbers(axis: Any) -> None:
    """Put ticks on whole numbers only."""
    axis.set_major_locator(
        ticker.MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
    )


def heat_map(
    axes: Axes,
    values: ArrayLike,
    scale: Scale,
    rows: Sequence = (),
    columns: Sequence = (),
    label: str = "",
) -> None:
    """Draw a matrix with named rows and columns and, if it has a ``label``, a colour bar."""
    image = axes.imshow(np.asarray(values, dtype=float), **scale.style)
    axes.tick_params(length=0)
    has_long_names = any(len(str(name)) > 3 for name in columns)
    axes.tick_params("x", labelrotation=90 if has_long_names else 0)
    for axis, names in ((axes.yaxis, list(rows)), (axes.xaxis, list(columns))):
        step = len(names) // 41 + 1
        axis.set_ticks(
            range(0, len(names), step),
            [short(n) for n in names[::step]],
            fontsize=8 if len(names) < 20 else 6,
        )
    axes.spines[:].set_visible(False)
    if label:
        axes.figure.colorbar(image, ax=axes, label=label, shrink=0.85)


def boxes(
    axes: Axes,
    across: tuple[ArrayLike, ArrayLike],
    up: tuple[ArrayLike, ArrayLike],
    colours: str | list[str] = BLUE,
) -> None:
    """Fill rectangles, given by their two limits on each axis. ``bar`` makes a patch of each."""
    left, right, bottom, top = np.broadcast_arrays(*across, *up)
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]], dtype=float)
    polygons = list(corners.transpose(2, 0, 1))
    axes.add_collection(PolyCollection(polygons, facecolors=colours, linewidths=0, snap=True))
    axes.autoscale_view()


def opacity(count: int, usual: float) -> float:
    """Return the opacity for each of many lines, so that a crowd still shows its density."""
    fading = min(1, _CROWD / max(count, 1)) ** 0.6
    return max(usual * fading, _FAINTEST)


def mark(axes: Axes, chosen: ArrayLike) -> None:
    """Put a dot on the chosen cells of a heat map."""
    rows, columns = np.nonzero(np.asarray(chosen))
    axes.scatter(columns, rows, s=16, c="white", edgecolors="black", linewidths=0.8)


def short(name: object, longest: int = 34) -> str:
    """Cut a name to fit in a figure."""
    text = str(name).removeprefix("7Networks_").removeprefix("17Networks_")
    return text if len(text) <= longest else text[: longest - 1] + "…"
