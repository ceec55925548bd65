"""The group's connections, and the effects on them."""

import pandas as pd

from bids_dcm.analyses.connections.figures.diagrams import connection_figure, trajectory_figure
from bids_dcm.analyses.connections.figures.run import STRONG_EVIDENCE
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.page import Block, Grid, Picture, Section
from bids_dcm.report.wording import SURE

_COLUMNS = ["source", "target", "term", "estimate", "sd", "probability", "t", "p", "p_fwe"]
_MOST_ROWS = 8


def section(study: Exhibit, model: ConnectionModel) -> Section:
    """Draw the mean first, then each effect."""
    if model.label not in study.steps:
        return Section(model.title)
    blocks: list[Block] = [_fits(study, model)]
    if model.table("courses") in study:
        blocks += _evidence(study, model)
    blocks.append(Section("The group's mean", _mean(study, model)))
    for effect in study.effects:
        tests = study.of_effect(model.table("stats"), effect)
        if len(tests):
            blocks.append(Section(effect, _effect(study, model, effect, tests)))
    return Section(model.title, blocks)


def _fits(study: Exhibit, model: ConnectionModel) -> str:
    fits = study[model.table("fits")]
    return (
        f"{fits['converged'].sum()} of {len(fits)} fits converged, and they explain a median of "
        f"{fits['explained_variance'].median():.0%} of the observed sum of squares. PEB was done "
        f"{study.about(model.table('average'))['PEB']}. On the diagonal, positive is more "
        "self-inhibition."
    )


def _evidence(study: Exhibit, model: ConnectionModel) -> list[Block]:
    orders = study[model.table("orders")]
    best = orders.query("order > 0").groupby("scan")["log_bayes_factor"].max()
    by_model = orders.groupby(["basis", "order"], sort=False)["log_bayes_factor"]
    totals = by_model.agg(["sum", "median"]).reset_index()
    return [
        f"There is strong evidence of change over time (log Bayes factor above {STRONG_EVIDENCE}) "
        f"in {(best > STRONG_EVIDENCE).sum()} of {len(best)} runs.",
        Grid(totals, "Log Bayes factors against the static model, over the runs."),
    ]


def _mean(study: Exhibit, model: ConnectionModel) -> list[Block]:
    name = f"{model.label} mean"
    blocks: list[Block] = []
    if model.table("courses") in study:
        courses = study[model.table("courses")].query("is_mean")
        blocks.append(_trajectories(study, model, name, courses))
    blocks.append(_matrix(study, model, name, study[model.table("average")], "The mean of"))
    return blocks


def _effect(
    study: Exhibit, model: ConnectionModel, effect: str, tests: pd.DataFrame
) -> list[Block]:
    name = f"{model.label} {study.tag(effect)}"
    blocks: list[Block] = []
    if model.table("courses") in study:
        courses = study.of_effect(model.table("courses"), effect).query("not is_mean")
        blocks.append(_trajectories(study, model, name, courses))
    blocks.append(_matrix(study, model, name, tests, "The effect on"))

    ranked = tests.sort_values("probability", ascending=False, kind="stable").filter(_COLUMNS)
    if not ranked["term"].any():
        ranked = ranked.drop(columns="term")
    caption = (
        "The most probable first. PEB assumes that the model is right; where the corrected t "
        "test (p_fwe) disagrees, be cautious."
    )
    return [*blocks, Grid(ranked[:_MOST_ROWS], caption)]


def _trajectories(
    study: Exhibit, model: ConnectionModel, name: str, courses: pd.DataFrame
) -> Picture:
    figure, caption = trajectory_figure(courses, model.unit)
    return study.gallery.add(f"{name} trajectories", figure, caption)


def _matrix(
    study: Exhibit, model: ConnectionModel, name: str, table: pd.DataFrame, shows: str
) -> Picture:
    constant = table[table["term"] == 0]
    figure = connection_figure(
        constant, "estimate_full", model.unit, constant["probability"] > SURE
    )
    caption = (
        f"{shows} each connection from a source (column) to a target (row). A dot, or an arrow, "
        f"marks a probability above {SURE} after model reduction."
    )
    return study.gallery.add(name, figure, caption)
