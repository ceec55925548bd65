"""The group's connections, and the effects on them."""

import pandas as pd

from bids_dcm.analyses.connections.direction import pair_rows, reported_tests
from bids_dcm.analyses.connections.figures.diagrams import is_over_bins, trajectory_figure
from bids_dcm.analyses.connections.figures.intervals import regressor_figure
from bids_dcm.analyses.connections.figures.links import (
    connection_blocks,
    connection_links,
    pair_links,
)
from bids_dcm.analyses.connections.figures.run import STRONG_EVIDENCE
from bids_dcm.analyses.connections.model import KEYS, NAMES, TESTED, ConnectionModel
from bids_dcm.analyses.connections.quality import doubtful_runs
from bids_dcm.analyses.connections.text import (
    NO_PAIRS,
    clearest_first,
    coefficient_name,
    findings_among,
)
from bids_dcm.dcm.pairs import REVERSE_WEIGHTS
from bids_dcm.prose import counted
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.page import Block, Grid, Picture, Section
from bids_dcm.report.people import cells_picture
from bids_dcm.report.wording import ALPHA, SURE

_COLUMNS = [
    TESTED,
    "estimate_full",
    "sd_full",
    "probability",
    "t",
    "f",
    "p",
    "p_fwe",
    "p_fwe_matrix",
]
HEADINGS = {
    "term": "Temporal term",
    TESTED: "Effect",
    "estimate_full": "Effect by PEB",
    "sd_full": "Its SD",
    "probability": "Probability by PEB",
    "p_fwe_matrix": "p, corrected within its matrix",
    "p_fwe_peb": "Corrected p of PEB's z",
}
_MOST_ROWS = 8
_FOUND = f"a corrected p below {ALPHA}"


def section(study: Exhibit, model: ConnectionModel) -> Section:
    """Draw the mean first, then each effect."""
    if model.label not in study.steps:
        return Section(model.title)
    blocks = fit_blocks(study, model)
    if model.pairs_up and model.pair_table("average") not in study:
        blocks.append(f"Here a line stands for either connection of a pair. {NO_PAIRS}")
    if model.table("courses") in study:
        blocks += _evidence(study, model)
    blocks.append(Section("The group's mean", _mean(study, model)))
    for effect in study.effects:
        tests = study.of_effect(model.table("stats"), effect)
        if len(tests):
            blocks.append(Section(effect, _effect(study, model, effect, tests)))
    return Section(model.title, blocks)


def fit_blocks(study: Exhibit, model: ConnectionModel) -> list[Block]:
    """Say how the fits went, and list those that are in doubt."""
    return [_fits(study, model), *_doubtful(study, model)]


def _fits(study: Exhibit, model: ConnectionModel) -> str:
    fits = study[model.table("fits")]
    return (
        f"{fits['converged'].sum()} of {len(fits)} fits converged, and they explain a median of "
        f"{fits['explained_variance'].median():.0%} of the observed sum of squares. PEB was done "
        f"{study.about(model.table('average'))['PEB']}. For a node onto itself, positive is "
        "more self-inhibition."
    )


def _doubtful(study: Exhibit, model: ConnectionModel) -> list[Block]:
    fits = study[model.table("fits")].set_index("scan", drop=False)
    doubts = doubtful_runs(model, fits)
    if doubts.empty:
        return []
    shown = fits.loc[doubts.index, ["scan", "explained_variance"]].assign(doubt=doubts)
    return [Grid(shown, f"Poor or unconverged fits. {model.advice}")]


def _evidence(study: Exhibit, model: ConnectionModel) -> list[Block]:
    in_doubt = doubtful_runs(model, study[model.table("fits")]).index
    orders = study[model.table("orders")]
    orders = orders[~orders["scan"].isin(in_doubt)]
    if orders.empty:
        return ["No verdict on whether connections change: every fit is poor or unconverged."]
    best = orders.query("order > 0").groupby("scan")["log_bayes_factor"].max()
    text = (
        f"There is strong evidence of change over time (log Bayes factor above {STRONG_EVIDENCE}) "
        f"in {(best > STRONG_EVIDENCE).sum()} of {len(best)} runs."
    )
    if len(in_doubt):
        text += f" That leaves out {counted(len(in_doubt), 'poor or unconverged fit')}."
    names = list(orders.filter(["basis", "order", "regressors"]))
    by_model = orders.groupby(names, sort=False)["log_bayes_factor"]
    totals = by_model.agg(["sum", "median"]).reset_index()
    return [text, Grid(totals, "Log Bayes factors against the static model, over those runs.")]


def _mean(study: Exhibit, model: ConnectionModel) -> list[Block]:
    name = f"{model.label} mean"
    blocks: list[Block] = []
    if model.table("courses") in study:
        courses = study[model.table("courses")].query("is_mean")
        blocks.append(_trajectories(study, model, name, courses))
    average = study[model.table("average")]
    marks = f"a probability above {SURE} after model reduction"
    blocks += _regressors(study, model, name, average, average["probability"] > SURE, marks)
    constant = average.query("term == 0")
    if not model.pairs_up:
        links = connection_links(constant, "estimate_full", constant["probability"] > SURE)
    elif model.pair_table("average") in study:
        pairs = study[model.pair_table("average")]
        links = pair_links(pairs, "estimate_full", pairs["p_fwe"] < ALPHA)
        marks = _FOUND
    else:
        pairs = pair_rows(study, model, "average").query("term == 0")
        links = pair_links(pairs, "estimate_full", pairs["probability"] > SURE)
    return blocks + connection_blocks(
        study,
        name,
        constant.assign(value=constant["estimate_full"]),
        links,
        unit=model.unit,
        shows="The mean of",
        marks=marks,
        pairs_up=model.pairs_up,
    )


def _effect(
    study: Exhibit, model: ConnectionModel, effect: str, tests: pd.DataFrame
) -> list[Block]:
    name = f"{model.label} {study.tag(effect)}"
    blocks: list[Block] = []
    if model.table("courses") in study:
        courses = study.of_effect(model.table("courses"), effect).query("not is_mean")
        if len(courses):
            blocks.append(_trajectories(study, model, name, courses))
    blocks += _regressors(study, model, name, tests, tests["p_fwe"] < ALPHA, _FOUND)
    reported = reported_tests(study, model, effect)
    blocks += _changes(study, model, name, tests, reported)

    ranked = clearest_first(reported)
    # The first release wrote no such table.
    if model.table("coefficients") in study:
        best = coefficient_name(ranked.assign(origin=None).iloc[0])  # a sum is drawn as a sum
        blocks.append(clearest_picture(study, model, effect, ranked, keys=KEYS, name=best))
    keys = list(ranked.filter([*NAMES, "measure"]))
    if "regressor" in keys or not ranked["term"].any():
        keys.remove("term")
    if model.pair_table("stats") not in study:
        return [*blocks, ranking(ranked, keys, "connection")]
    guide = (
        "Coupling is source to target plus the reverse, and asymmetry is the first less the "
        "second. Only an asymmetry shows direction."
    )
    return [*blocks, guide, ranking(ranked, keys, "row")]


def _regressors(
    study: Exhibit,
    model: ConnectionModel,
    name: str,
    table: pd.DataFrame,
    marked: pd.Series,
    marks: str,
) -> list[Block]:
    """Draw the estimates for the user's own regressors, if there are any."""
    if "regressor" not in table or table["estimate_full"].isna().all():
        return []
    drawn = table.assign(value=table["estimate_full"], sd=table["sd_full"], marked=marked)
    caption = f"For one unit of each regressor, with PEB's 95% intervals. Red marks {marks}."
    return [study.gallery.add(f"{name} regressors", regressor_figure(drawn, model.unit), caption)]


def _changes(
    study: Exhibit, model: ConnectionModel, name: str, tests: pd.DataFrame, reported: pd.DataFrame
) -> list[Block]:
    """Draw an effect on the constant part of each connection, and the ``reported`` findings."""
    has_sign = tests["estimate_full"].notna().any()
    column = "estimate_full" if has_sign else "f"
    values = tests[tests["term"] == 0]
    constant = reported[reported["term"] == 0]
    links_of = pair_links if model.pairs_up else connection_links
    return connection_blocks(
        study,
        name,
        values.assign(value=values[column]),
        links_of(constant, column, constant["p_fwe"] < ALPHA),
        unit=model.unit if has_sign else "F",
        shows="PEB's estimate of the effect on"
        if has_sign
        else "F, which has no sign, for any difference in",
        marks=_FOUND,
        pairs_up=model.pairs_up,
    )


def clearest_picture(
    study: Exhibit,
    model: ConnectionModel,
    effect: str,
    ranked: pd.DataFrame,
    *,
    keys: list[str],
    name: str,
) -> Picture:
    """Draw each person's values of the first of the ``ranked`` parameters, which has that name."""
    values = _by_scan(study[model.table("coefficients")], ranked[:1], keys)
    standing = "so its size is overstated"
    if findings_among(ranked).empty:
        standing = "and does not survive correction"
    subject = f"{model.subject}: {name}. It is the clearest of {len(ranked)}, {standing}"
    return cells_picture(study, effect, values, label=model.unit, subject=subject)


def _by_scan(coefficients: pd.DataFrame, test: pd.DataFrame, keys: list[str]) -> pd.Series:
    """Return each run's value of what the one row of ``test`` is about."""
    own = coefficients.merge(test[keys]).set_index("scan")["mean"]
    weight = REVERSE_WEIGHTS.get(test.iloc[0].get("measure"))
    if weight is None:
        return own
    ends_swapped = test[keys].rename(columns={"source": "target", "target": "source"})
    reverse = coefficients.merge(ends_swapped).set_index("scan")["mean"]
    return own.add(weight * reverse, fill_value=0)


def ranking(ranked: pd.DataFrame, keys: list[str], noun: str) -> Grid:
    """List the first of the ``ranked`` tests, each under its ``keys``."""
    shown = ranked.filter([*keys, *_COLUMNS])[:_MOST_ROWS].dropna(axis=1, how="all")
    if "t" in shown:
        shown = shown.drop(columns="f", errors="ignore")
    caption = (
        "The clearest first. PEB (parametric empirical Bayes) weighs each run by its precision. "
        f"Its probability is for one {noun}, and is not corrected."
    )
    return Grid(shown, caption, HEADINGS)


def _trajectories(
    study: Exhibit, model: ConnectionModel, name: str, courses: pd.DataFrame
) -> Picture:
    over_bins = is_over_bins(study[model.table("orders")])
    figure, caption = trajectory_figure(courses, model, over_bins=over_bins)
    return study.gallery.add(f"{name} trajectories", figure, caption)
