"""The group's connections, and the effects on them."""

import pandas as pd

from bids_dcm.analyses.connections.figures.diagrams import connection_figure, trajectory_figure
from bids_dcm.analyses.connections.figures.run import STRONG_EVIDENCE
from bids_dcm.analyses.connections.model import KEYS, ConnectionModel
from bids_dcm.analyses.connections.text import clearest_first, connection_name, findings_among
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.page import Block, Grid, Picture, Section
from bids_dcm.report.people import cells_picture
from bids_dcm.report.wording import ALPHA, SURE

_COLUMNS = [*KEYS, "estimate_full", "sd_full", "probability", "t", "f", "p", "p_fwe"]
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
    constant = study[model.table("average")].query("term == 0")
    is_sure = constant["probability"] > SURE
    figure = connection_figure(constant, "estimate_full", model.unit, is_sure)
    caption = _matrix_caption("The mean of", f"a probability above {SURE} after model reduction")
    return [*blocks, study.gallery.add(name, figure, caption)]


def _effect(
    study: Exhibit, model: ConnectionModel, effect: str, tests: pd.DataFrame
) -> list[Block]:
    name = f"{model.label} {study.tag(effect)}"
    blocks: list[Block] = []
    if model.table("courses") in study:
        courses = study.of_effect(model.table("courses"), effect).query("not is_mean")
        if len(courses):
            blocks.append(_trajectories(study, model, name, courses))
    blocks.append(_changes(study, model, name, tests))

    ranked = clearest_first(tests)
    # The first release wrote no such table.
    if model.table("coefficients") in study:
        blocks.append(_clearest(study, model, effect, ranked))
    return [*blocks, _ranking(ranked)]


def _changes(study: Exhibit, model: ConnectionModel, name: str, tests: pd.DataFrame) -> Picture:
    constant = tests[tests["term"] == 0]
    is_found = constant.index.to_series().isin(findings_among(constant).index)
    marks = f"a corrected p below {ALPHA}"
    if tests["estimate_full"].isna().all():
        figure = connection_figure(constant, "f", "F", is_found)
        caption = _matrix_caption("F, which has no sign, for any difference in", marks)
    else:
        figure = connection_figure(constant, "estimate_full", model.unit, is_found)
        caption = _matrix_caption("The effect on", marks)
    return study.gallery.add(name, figure, caption)


def _matrix_caption(shows: str, marks: str) -> str:
    return (
        f"{shows} each connection from a source (column) to a target (row). A dot, or an arrow, "
        f"marks {marks}."
    )


def _clearest(study: Exhibit, model: ConnectionModel, effect: str, ranked: pd.DataFrame) -> Picture:
    """Draw each person's values of the first of the ``ranked`` connections."""
    best = ranked.iloc[0]
    own = study[model.table("coefficients")].merge(ranked[KEYS][:1])
    name = connection_name(best)
    if best["term"]:
        name += f", temporal term {best['term']}"
    standing = "so its size is overstated"
    if findings_among(ranked).empty:
        standing = "and does not survive correction"
    subject = f"{model.subject}: {name}. It is the clearest of {len(ranked)}, {standing}"
    values = own.set_index("scan")["mean"]
    return cells_picture(study, effect, values, label=model.unit, subject=subject)


def _ranking(ranked: pd.DataFrame) -> Grid:
    shown = ranked.filter(_COLUMNS)[:_MOST_ROWS].dropna(axis=1, how="all")
    if not ranked["term"].any():
        shown = shown.drop(columns="term")
    if "t" in shown:
        shown = shown.drop(columns="f", errors="ignore")
    caption = (
        "The clearest first. PEB's probability is for one connection; p_fwe is corrected over all."
    )
    return Grid(shown, caption)


def _trajectories(
    study: Exhibit, model: ConnectionModel, name: str, courses: pd.DataFrame
) -> Picture:
    figure, caption = trajectory_figure(courses, model.unit)
    return study.gallery.add(f"{name} trajectories", figure, caption)
