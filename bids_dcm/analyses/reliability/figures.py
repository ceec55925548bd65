"""Reliability in the group report."""

import numpy as np

from bids_dcm.analyses.reliability.report import levels_text, measure_text
from bids_dcm.analyses.reliability.tables import SUMMARY
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.plotting.style import BLUE, GREY, panels, short
from bids_dcm.report.drawing.gallery import Draw, DrawableResults
from bids_dcm.report.html import Grid, Section

_MOST_ROWS = 70
_HEADINGS = {"icc": "Median ICC", "identified": "Share identified", "n_values": "Values"}


def group_sections(results: StoredResults) -> list[Draw]:
    """List the one section."""
    return [_section] if SUMMARY in results else []


def _section(results: DrawableResults) -> Section:
    table = results[SUMMARY]
    table = table.assign(measure=table["measure"].map(measure_text))
    shown = table.dropna(subset="icc")[:_MOST_ROWS]
    places = np.arange(len(shown))
    figure, (left, right) = panels(1, 2, 1 + 0.16 * len(shown), sharey=True, width_ratios=[2, 1])
    left.hlines(places, shown["ci_low"], shown["ci_high"], color=BLUE)
    left.plot(shown["icc"], places, "o", color=BLUE)
    left.axvline(0, color=GREY, lw=0.8)
    labels = [short(f"{row.analysis}: {row.measure}", 44) for row in shown.itertuples()]
    left.set_yticks(places, labels, fontsize=8)
    left.set(xlabel="Median ICC(3,1)", xlim=(None, 1), ylim=(len(shown) - 0.4, -0.6))
    right.barh(places, shown["identified"], color=BLUE)
    for place in places[shown["identified"].isna()]:
        right.text(0.5, place, "n/a", color=GREY, va="center", size=7)
    right.axvline(1 / table["n"].max(), color=GREY, lw=0.8)
    right.set(xlabel="Share of scans identified", xlim=(0, 1))
    caption = (
        f"How well each kind of measure repeats between {levels_text(results)}, with 95% intervals "
        "from resampling people. Grey lines mark chance. Under 0.4 is usually called poor."
    )
    listed = Section("The same, as a table", [Grid(table, "", _HEADINGS)], folded=True)
    return Section("Reliability", [results.gallery.add("retest", figure, caption), listed])
