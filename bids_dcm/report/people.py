"""A measure against an effect, with a line for each person."""

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bids_dcm.derivatives.results import Results
from bids_dcm.report.style import short


def by_person(
    axes: Axes, study: Results, effect: str, values: pd.Series, label: str
) -> pd.DataFrame:
    """Plot ``values``, by scan, against an effect; return the points."""
    design = study.of_effect("desc-design_runs", effect)
    levels = study.effects[effect]["Levels"]
    points = (
        design.assign(y=design["scan"].map(values))
        .groupby("observation")
        .agg({"participant_id": "first", "value": "first", "y": "mean"})
    )
    people = points.sort_values("value").groupby("participant_id")
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.92, people.ngroups))
    jitter = 0.07 if levels else 0
    shifts = np.linspace(-jitter, jitter, people.ngroups)
    for (_, rows), colour, shift in zip(people, colours, shifts, strict=True):
        axes.plot(rows["value"] + shift, rows["y"], "o-", color=colour, lw=0.7, alpha=0.8)
    if levels:
        axes.set_xticks([1, 0], [short(level, 14) for level in levels])
        axes.set_xlim(-0.35, 1.35)
    axes.set(xlabel=short(study.effects[effect]["Variable"]), ylabel=label)
    return points
