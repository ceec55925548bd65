"""One measure against an effect's variable: each person's line, and the means of the cells."""

import textwrap
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from scipy import special

from bids_dcm.derivatives.results import StoredResults
from bids_dcm.plotting.style import opacity, panels, short, wrapped_panels
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.families import Family
from bids_dcm.report.html import Block, Grid, Picture
from bids_dcm.report.wording import p_text

_GROUP_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_FAINTEST_DOT = 0.15  # so that an outlier shows in any crowd
_MOST_PANELS = 3
_SPREAD = 0.07  # of people around a level's tick


def cells_picture(
    results: DrawableResults, effect: str, values: pd.Series, *, label: str, subject: str
) -> Picture:
    """Draw ``values``, by scan, as a figure of its own. ``subject`` names the measure."""
    figure, (axes,) = panels(rows=1, columns=1, height=3.2)
    figure.set_figwidth(5.5)
    by_person(axes, results, effect, values, label)
    caption = f"{subject}. {guide(results.effects[effect])}"
    return results.gallery.add(f"{results.tag(effect)} cells {subject[:30]}", figure, caption)


def measures_blocks(
    results: DrawableResults, effect: str, family: Family, names: pd.Series, values: pd.DataFrame
) -> list[Block]:
    """Draw the people behind a family's first tests, and list all of them.

    ``names`` has, for each test, its column in ``values``, which is by scan.
    """
    ranked = family.ranked
    if ranked.empty:
        return []
    shown = ranked[:_MOST_PANELS]
    figure, axes = wrapped_panels(len(shown), columns=_MOST_PANELS, height=2.9)
    for panel, (row, test) in zip(axes, shown.iterrows(), strict=True):
        by_person(
            panel, results, effect, values[names[row]], textwrap.fill(short(names[row], 60), 32)
        )
        panel.set_title(f"Corrected {p_text(test[family.p])}")
    caption = f"{family.title} with the smallest p. {guide(results.effects[effect])}"
    sizes = ["estimate", "ci_low", "ci_high"] if ranked["estimate"].notna().any() else ["f"]
    table = ranked.assign(measure=names)[["measure", "n", *sizes, "p", family.p]]
    picture = results.gallery.add(f"{results.tag(effect)} {family.title}", figure, caption)
    return [picture, Grid(table, f"Corrected over {family.over}.")]


def guide(about: dict[str, Any]) -> str:
    """Say how to read the figure of an effect."""
    if _is_change_against_number(about):
        return "A point is one person's change, before any adjustment."
    if about["Levels"]:
        return (
            "Thin lines join one person. Bars are means with 95% confidence intervals, not "
            "adjusted."
        )
    return "A line joins one person's observations."


def by_person(
    axes: Axes, results: StoredResults, effect: str, values: pd.Series, label: str
) -> pd.DataFrame:
    """Plot ``values``, by scan, against an effect; return a point for each observation."""
    design = results.of_effect("desc-design_runs", effect)
    return draw_people(axes, results.effects[effect], design, values, label)


def draw_people(
    axes: Axes, about: dict[str, Any], design: pd.DataFrame, values: pd.Series, label: str
) -> pd.DataFrame:
    """Do the same from what is known ``about`` the effect, and its rows of the ``design``."""
    points = _points(design, values)
    if _is_change_against_number(about):
        _changes(axes, points, about, label)
        return points

    if about["ByLevels"]:
        _groups(axes, points, about)
    else:
        _one_group(axes, points, about)
    if levels := about["Levels"]:
        ticks = [1, 0] if len(levels) == 2 else range(len(levels))
        axes.set_xticks(ticks, [short(level, 14) for level in levels])
        axes.set_xlim(-0.35, len(levels) - 0.65)
    axes.set(xlabel=short(about["Variable"]), ylabel=label)
    return points


def _is_change_against_number(about: dict[str, Any]) -> bool:
    is_by_number = about["By"] and not about["ByLevels"]
    return bool(is_by_number and about["Within"] and len(about["Levels"] or ()) == 2)


def _points(design: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
    described = design[["participant_id", "value", "by_value", "by_level"]]
    points = described.groupby(design["observation"]).first()
    return points.assign(y=design["scan"].map(values).groupby(design["observation"]).mean())


def _one_group(axes: Axes, points: pd.DataFrame, about: dict[str, Any]) -> None:
    """Colour people apart, or by their value of a numeric ``--by``."""
    people = points.groupby("participant_id")
    shades = pd.Series(np.linspace(0, 1, people.ngroups), list(people.groups))
    if about["By"]:
        shades = people["by_value"].mean().rank(pct=True)
        axes.set_title(f"Lighter: higher {short(about['By'])}", fontsize="small")
    colours = dict(zip(shades.index, mpl.colormaps["viridis"](0.92 * shades), strict=True))
    _lines(axes, points, colours, jitter=_SPREAD if about["Levels"] else 0)
    if about["Levels"]:
        _means(axes, points, colour="black")


def _groups(axes: Axes, points: pd.DataFrame, about: dict[str, Any]) -> None:
    """Give each level of ``--by`` a colour and, among levels, a place beside the others."""
    by_levels = about["ByLevels"]
    offsets = np.linspace(-0.12, 0.12, len(by_levels)) * bool(about["Levels"])
    for number, level in enumerate(by_levels):
        own = points[points["by_level"] == level]
        own = own.assign(value=own["value"] + offsets[number])
        colour = _GROUP_COLOURS[number % len(_GROUP_COLOURS)]
        colours = dict.fromkeys(own["participant_id"], colour)
        _lines(axes, own, colours, jitter=_SPREAD / 2 if about["Levels"] else 0)
        if about["Levels"]:
            _means(axes, own, colour)
        axes.plot([], [], "s-", color=colour, label=f"{short(about['By'], 14)} {short(level, 14)}")
    axes.legend(fontsize="small", loc="best")


def _lines(axes: Axes, points: pd.DataFrame, colours: dict[str, Any], jitter: float) -> None:
    """Draw each person's points and a line through them, fainter the more people there are."""
    points = points.sort_values(["participant_id", "value"])
    numbers, people = pd.factorize(points["participant_id"])
    shifts = np.linspace(-jitter, jitter, len(people))
    places = np.column_stack([points["value"] + shifts[numbers], points["y"]])
    lines = np.split(places, np.flatnonzero(np.diff(numbers)) + 1)
    shades = [colours[person] for person in people]
    alpha = opacity(len(people), 0.45)
    axes.add_collection(LineCollection(lines, colors=to_rgba_array(shades, alpha), linewidths=0.7))
    dots = to_rgba_array(shades, max(alpha, _FAINTEST_DOT))[numbers]
    axes.scatter(places[:, 0], places[:, 1], s=9, color=dots, linewidths=1, zorder=2)


def _means(axes: Axes, points: pd.DataFrame, colour: str) -> None:
    """Draw the mean of each level with its 95% interval, edged in white to stand out of a crowd."""
    cells = points.groupby(["value", "participant_id"])["y"].mean().groupby("value")
    margin = cells.sem() * special.stdtrit(cells.count() - 1, 0.975)
    means = cells.mean()
    axes.plot(means.index, means, "s-", color="white", lw=3.5, ms=6, zorder=2.5)
    axes.errorbar(means.index, means, margin, fmt="s-", color=colour, lw=2, capsize=3, zorder=3)


def _changes(axes: Axes, points: pd.DataFrame, about: dict[str, Any], label: str) -> None:
    """Plot each person's change against their number, with the least-squares line."""
    by_level = points.pivot_table("y", index="participant_id", columns="value")
    change = (by_level[1] - by_level[0]).dropna()
    number = points.groupby("participant_id")["by_value"].mean()[change.index]
    axes.axhline(0, color="0.8", lw=0.7)
    axes.plot(number, change, "o", color=_GROUP_COLOURS[0], alpha=opacity(len(change), 1))
    if number.nunique() > 1:
        ends = np.array([number.min(), number.max()])
        axes.plot(ends, np.polyval(np.polyfit(number, change, 1), ends), color="black")
    levels = " − ".join(short(level, 14) for level in about["Levels"])
    axes.set(xlabel=short(about["By"]), ylabel=f"{label}\n{levels}")
