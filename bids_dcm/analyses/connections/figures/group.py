"""The group's connections, and the effects on them."""

import pandas as pd

from bids_dcm.analyses.connections.figures.diagrams import (
    TITLES,
    connection_figure,
    trajectory_figure,
)
from bids_dcm.report.findings import SURE
from bids_dcm.report.page import Block, Grid, Section
from bids_dcm.report.results import Results

_UNITS = {
    "network": "Hz (log for self)",
    "tvdcm": "Hz (log for self)",
    "microcircuit": "Log scaling",
}
_COLUMNS = ["source", "target", "term", "estimate", "sd", "probability", "t", "p", "p_fwe"]


def section(study: Results, label: str) -> Section:
    """The mean first, then each effect."""
    if label not in study.steps:
        return Section(TITLES[label])
    fits = study[f"desc-{label}_fits"]
    blocks: list[Block] = [
        f"{fits['converged'].sum()} of {len(fits)} fits converged, and they explain a median of "
        f"{fits['explained_variance'].median():.0%} of the observed sum of squares. PEB was done "
        f"{study.about(f'desc-{label}_average')['PEB']}. On the diagonal, positive is more "
        "self-inhibition."
    ]
    if f"desc-{label}_courses" in study:
        best = (
            study[f"desc-{label}_orders"]
            .query("order > 0")
            .groupby("scan")["log_bayes_factor"]
            .max()
        )
        totals = (
            study[f"desc-{label}_orders"]
            .groupby(["basis", "order"], sort=False)["log_bayes_factor"]
            .agg(["sum", "median"])
        )
        blocks.append(
            "There is strong evidence of change over time (log Bayes factor above 3) in "
            f"{(best > 3).sum()} of {len(best)} runs."
        )
        blocks.append(
            Grid(totals.reset_index(), "Log Bayes factors against the static model, over the runs.")
        )
    blocks.append(
        Section("The group's mean", _effect(study, label, None, study[f"desc-{label}_average"]))
    )
    for effect in study.effects:
        if len(rows := study.of_effect(f"desc-{label}_stats", effect)):
            blocks.append(Section(effect, _effect(study, label, effect, rows)))
    return Section(TITLES[label], blocks)


def _effect(study: Results, label: str, effect: str | None, table: pd.DataFrame) -> list[Block]:
    name, blocks = f"{label} {study.tag(effect) if effect else 'mean'}", list[Block]()
    if f"desc-{label}_courses" in study:
        courses = study[f"desc-{label}_courses"]
        rows = courses[
            (courses["is_mean"] == (effect is None)) & (courses["effect"] == (effect or "mean"))
        ]
        blocks.append(
            study.gallery.add(f"{name} trajectories", *trajectory_figure(rows, _UNITS[label]))
        )
    constant = table[table["term"] == 0]
    figure = connection_figure(
        constant, "estimate_full", _UNITS[label], constant["probability"] > SURE
    )
    caption = (
        f"{'The effect on' if effect else 'The mean of'} each connection from a source (column) "
        f"to a target (row). A dot, or an arrow, marks a probability above {SURE} after model "
        "reduction."
    )
    blocks.append(study.gallery.add(name, figure, caption))
    ranked = table.sort_values("probability", ascending=False, kind="stable").filter(_COLUMNS)
    ranked = ranked if ranked["term"].any() else ranked.drop(columns="term")
    caption = (
        "The most probable first. PEB assumes that the model is right; where the corrected t "
        "test (p_fwe) disagrees, be cautious."
    )
    return [*blocks, Grid(ranked[:8], caption)] if effect else blocks
