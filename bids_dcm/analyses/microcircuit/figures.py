"""The microcircuit in the reports."""

import matplotlib as mpl
import numpy as np

from bids_dcm.analyses.connections.figures import group
from bids_dcm.analyses.connections.figures.intervals import interval_figure
from bids_dcm.analyses.connections.figures.run import fit_quality, over_time
from bids_dcm.analyses.microcircuit.model import MICROCIRCUIT, SHARED, SHARED_KEYS
from bids_dcm.analyses.microcircuit.report import parameter_name, shared_family
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.plotting.style import GREY, quick_panels, short
from bids_dcm.prose import listing
from bids_dcm.report.drawing.gallery import Draw, DrawableResults
from bids_dcm.report.families import Family
from bids_dcm.report.html import Block, Bullets, Picture, Section

_MOST_CHANNELS = 3
_MOST_NAMED_BINS = 6
_MEANING_OF_SHARED = (
    "These are the same in all bins of a run. A value is the deviation from the prior mean; for a "
    "gain, +0.1 is about 10% more inhibition. Parameters that have like effects on the response "
    "trade off, so a change in one may show in another."
)


def group_sections(results: StoredResults) -> list[Draw]:
    """List the sections of the group report: the connections, then the shared parameters."""
    return [_connections_section, _shared_section]


def _connections_section(results: DrawableResults) -> Section:
    section = group.section(results, model=MICROCIRCUIT)
    bins = results.about(MICROCIRCUIT.table("fits"))["Bins"] if section.blocks else []
    if len(bins) < 2:
        return section
    return Section(section.title, [f"The bins, in order: {listing(bins, 40)}.", *section.blocks])


def run_sections() -> list[Draw]:
    """List the one section of a recording."""
    return [_run_section]


def _run_section(run: DrawableResults) -> Section:
    """Draw one recording's responses, evidence and trajectories."""
    if MICROCIRCUIT.label not in run.steps:
        return Section(MICROCIRCUIT.title)
    blocks: list[Block] = [fit_quality(run, MICROCIRCUIT), _responses(run)]
    blocks += over_time(run, MICROCIRCUIT, most=8)
    if MICROCIRCUIT.table("trajectories") in run:
        caution = "In simulations, changes in self-inhibition come out 30 to 50% too small."
        blocks.append(Bullets([caution], warning=True))
    return Section(MICROCIRCUIT.title, blocks)


def _responses(run: DrawableResults) -> Picture:
    table = run[MICROCIRCUIT.table("responses")]
    is_spectral = "frequency" in table
    if is_spectral:
        table = table[table["channel"] == table["other_channel"]]
    sizes = table["observed"].abs().groupby(table["channel"], sort=False).mean()
    channels = sizes.nlargest(_MOST_CHANNELS).index
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, table["bin"].max()))
    along = "frequency" if is_spectral else "time"

    figure, axes = quick_panels(
        rows=2, columns=len(channels), height=2.1, sharex=True, sharey="col", between=0.2
    )
    grid = axes.reshape(2, -1)
    for row, kind in zip(grid, ("observed", "fitted"), strict=True):
        for panel, channel in zip(row, channels, strict=True):
            for number, response in table[table["channel"] == channel].groupby("bin"):
                panel.plot(response[along], response[kind], color=colours[number - 1], lw=0.8)
            panel.axhline(0, color=GREY, lw=0.6)
            panel.set_title(f"{short(channel)}, {kind}")
        row[0].set_ylabel("Power (scaled)" if is_spectral else "Amplitude (scaled)")
    for panel in grid[-1]:
        panel.set_xlabel("Frequency (Hz)" if is_spectral else "Time (s)")
    caption = (
        "The largest channels or spatial modes. Each line is a bin, from the first (purple) to "
        "the last (yellow)."
    )
    names = [short(name, 20) for name in run.about(MICROCIRCUIT.table("params"))["Bins"]]
    if len(names) == len(colours) <= _MOST_NAMED_BINS:
        grid[0, 0].legend(grid[0, 0].lines[: len(names)], names, fontsize=7, loc="best")
    return run.gallery.add("responses", figure, caption)


def _shared_section(results: DrawableResults) -> Section:
    """Draw the shared parameters' mean first, then each effect."""
    if SHARED.label not in results.steps:
        return Section(SHARED.title)
    blocks: list[Block] = []
    if results.all_figures:
        mean = group.Drawn.of_peb(results[SHARED.table("average")])
        picture = _shared_picture(results, "mean", mean, SHARED.unit)
        blocks.append(Section("The group's mean", [picture]))
    for effect in results.effects:
        family = shared_family(results, effect)
        if results.shows(family):
            blocks.append(Section(effect, _shared_effect(results, effect, family)))
    return Section(SHARED.title, [_MEANING_OF_SHARED, *blocks] if blocks else [])


def _shared_effect(results: DrawableResults, effect: str, family: Family) -> list[Block]:
    unit = SHARED.unit if family.tests[family.estimate].notna().any() else "F"
    name = parameter_name(family.ranked.iloc[0])
    return [
        _shared_picture(results, results.tag(effect), group.Drawn.of_tests(family), unit),
        *group.people_picture(results, SHARED, effect, family, keys=SHARED_KEYS, name=name),
        group.ranking(family, SHARED_KEYS),
    ]


def _shared_picture(results: DrawableResults, name: str, drawn: group.Drawn, unit: str) -> Picture:
    """Give each quantity a panel, but gather those that all sources share."""
    rows = drawn.rows
    is_common = rows["place"] == "all sources"
    placed = rows.assign(
        panel=rows["quantity"].mask(is_common, rows["place"]).str.capitalize(),
        label=rows["place"].mask(is_common, rows["quantity"]),
    )
    shows = "The omnibus F" if unit == "F" else f"Estimates with {drawn.intervals}"
    caption = f"{shows}. Red marks {drawn.marks}."
    return results.gallery.add(f"{SHARED.label} {name}", interval_figure(placed, unit), caption)
