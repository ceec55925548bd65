"""The microcircuit in the reports."""

from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.figures import group
from bids_dcm.analyses.connections.figures.run import fit_quality, over_time
from bids_dcm.analyses.microcircuit import shared_figures
from bids_dcm.analyses.microcircuit.model import MICROCIRCUIT
from bids_dcm.derivatives.results import Results
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.page import Block, Bullets, Picture, Section
from bids_dcm.report.reporting import Draw
from bids_dcm.report.style import GREY, quick_panels, short

_MOST_CHANNELS = 3
_MOST_NAMED_BINS = 6


def group_sections(study: Results) -> list[Draw]:
    """List the sections of the group report: the connections, then the shared parameters."""
    return [partial(group.section, model=MICROCIRCUIT), shared_figures.section]


def run_section(run: Exhibit) -> Section:
    """Draw one recording's responses, evidence and trajectories."""
    if MICROCIRCUIT.label not in run.steps:
        return Section(MICROCIRCUIT.title)
    blocks: list[Block] = [fit_quality(run, MICROCIRCUIT), _responses(run)]
    blocks += over_time(run, MICROCIRCUIT, most=8)
    if MICROCIRCUIT.table("trajectories") in run:
        caution = "In simulations, changes in self-inhibition come out 30 to 50% too small."
        if "modulation_margin" not in run[MICROCIRCUIT.table("trajectories")]:
            caution += " These bands do not allow for that: run the participant level again."
        blocks.append(Bullets([caution], warning=True))
    return Section(MICROCIRCUIT.title, blocks)


def _responses(run: Exhibit) -> Picture:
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
    bins = run.steps[MICROCIRCUIT.label]["Settings"]["model"].get("bins", {})
    names = _bin_names(bins)
    if len(names) == len(colours) <= _MOST_NAMED_BINS:
        grid[0, 0].legend(grid[0, 0].lines[: len(names)], names, fontsize=7, loc="best")
    return run.gallery.add("responses", figure, caption)


def _bin_names(bins: dict[str, Any]) -> list[str]:
    """Return the names that a model's ``[bins]`` gives, in the order of the bins."""
    names = list(pd.Series(bins.get("names", []), dtype=object).explode())
    if names and bins.get("baseline"):
        names.append(bins["baseline"])
    return [short(name, 14) for name in names]
