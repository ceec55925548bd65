"""The group's connections, and the effects on them."""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from bids_dcm.analyses.connections.figures.diagrams import is_over_bins, trajectory_figure
from bids_dcm.analyses.connections.figures.intervals import regressor_figure
from bids_dcm.analyses.connections.figures.links import (
    connection_blocks,
    connection_links,
    pair_links,
)
from bids_dcm.analyses.connections.figures.run import STRONG_EVIDENCE
from bids_dcm.analyses.connections.model import KEYS, NAMES, TESTED, ConnectionModel, doubtful_runs
from bids_dcm.analyses.connections.report import coefficient_name, connection_family, mean_family
from bids_dcm.dcm.pairs import REVERSE_WEIGHTS
from bids_dcm.prose import counted
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.drawing.people import cells_picture
from bids_dcm.report.families import Family
from bids_dcm.report.html import Block, Grid, Picture, Section
from bids_dcm.report.wording import SURE
from bids_dcm.stats.corrections import ALPHA

_COLUMNS = [TESTED, "ci_low", "ci_high", "t", "f", "p", "p_fwe", "p_fwe_matrix", "probability"]
HEADINGS = {
    "term": "Temporal term",
    TESTED: "Estimate",
    "estimate_full": "PEB estimate",
    "sd_full": "Its SD",
    "probability": "Posterior probability (PEB)",
    "p_fwe_matrix": "p, corrected within its matrix",
    "p_fwe_peb": "Corrected p of PEB's z",
}
_MOST_ROWS = 8


class Drawn(NamedTuple):
    """``rows`` with a ``value``, the ``margin`` of its interval, and whether it is ``marked``.

    ``intervals`` and ``marks`` say what those are, for a caption.
    """

    rows: pd.DataFrame
    intervals: str
    marks: str

    @classmethod
    def of_tests(cls, family: Family) -> "Drawn":
        """Draw what the findings table reports. An omnibus test has only its F."""
        tests = family.tests
        has_sign = tests[family.estimate].notna().any()
        rows = tests.assign(
            value=tests[family.estimate if has_sign else "f"],
            margin=(tests["ci_high"] - tests["ci_low"]) / 2,
            marked=family.is_significant,
        )
        return cls(rows, "95% confidence intervals", f"a corrected p below {ALPHA}")

    @classmethod
    def of_peb(cls, table: pd.DataFrame) -> "Drawn":
        """Draw PEB's estimates, for a mean that has no test."""
        rows = table.assign(
            value=table["estimate_full"],
            margin=1.96 * table["sd_full"],
            marked=table["probability"] > SURE,
        )
        return cls(rows, "PEB's 95% credible intervals", f"a posterior probability above {SURE}")

    @classmethod
    def of_mean(cls, family: Family) -> "Drawn":
        """Draw the tests of the mean or, with too few people for them, PEB's estimates."""
        return cls.of_peb(family.tests) if family.ranked.empty else cls.of_tests(family)


def section(results: DrawableResults, model: ConnectionModel) -> Section:
    """Draw the mean first, then each effect."""
    if model.label not in results.steps:
        return Section(model.title)
    blocks = fit_blocks(results, model)
    if model.table("courses") in results:
        blocks += _evidence(results, model)
    blocks.append(Section("The group's mean", _mean(results, model)))
    for effect in results.effects:
        family = connection_family(model, results, effect)
        if results.shows(family):
            blocks.append(Section(effect, _effect(results, model, effect, family)))
    return Section(model.title, blocks)


def fit_blocks(results: DrawableResults, model: ConnectionModel) -> list[Block]:
    """Say how the fits went, and list those that are in doubt."""
    return [_fits(results, model), *_doubtful(results, model)]


def _fits(results: DrawableResults, model: ConnectionModel) -> str:
    fits = results[model.table("fits")]
    return (
        f"{fits['converged'].sum()} of {len(fits)} fits converged, and they explain a median of "
        f"{fits['explained_variance'].median():.0%} of the observed sum of squares. PEB was done "
        f"{results.about(model.table('average'))['PEB']}. For a node onto itself, positive is "
        "more self-inhibition."
    )


def _doubtful(results: DrawableResults, model: ConnectionModel) -> list[Block]:
    fits = results[model.table("fits")].set_index("scan", drop=False)
    doubts = doubtful_runs(model, fits)
    if doubts.empty:
        return []
    shown = fits.loc[doubts.index, ["scan", "explained_variance"]].assign(doubt=doubts)
    return [Grid(shown, f"Poor or unconverged fits. {model.advice}")]


def _evidence(results: DrawableResults, model: ConnectionModel) -> list[Block]:
    in_doubt = doubtful_runs(model, results[model.table("fits")]).index
    orders = results[model.table("orders")]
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


def _mean(results: DrawableResults, model: ConnectionModel) -> list[Block]:
    name = f"{model.label} mean"
    blocks: list[Block] = []
    if model.table("courses") in results:
        courses = results[model.table("courses")].query("is_mean")
        blocks.append(_trajectories(results, model, name, courses))
    by_peb = Drawn.of_peb(results[model.table("average")])
    linked = Drawn.of_mean(mean_family(model, results)) if model.pairs_up else by_peb
    blocks += _regressors(results, model, name, by_peb)
    return blocks + _matrix(results, model, name, by_peb.rows, linked, "PEB's mean of", model.unit)


def _effect(
    results: DrawableResults, model: ConnectionModel, effect: str, family: Family
) -> list[Block]:
    name = f"{model.label} {results.tag(effect)}"
    blocks: list[Block] = []
    if model.table("courses") in results:
        courses = results.of_effect(model.table("courses"), effect).query("not is_mean")
        if len(courses):
            blocks.append(_trajectories(results, model, name, courses))
    drawn = Drawn.of_tests(family)
    cells = results.of_effect(model.table("stats"), effect)
    if cells[TESTED].notna().any():
        blocks += _regressors(results, model, name, drawn)
        cells = cells.assign(value=cells[TESTED])
        blocks += _matrix(results, model, name, cells, drawn, "The effect on", model.unit)
    else:
        cells = cells.assign(value=cells["f"])
        blocks += _matrix(results, model, name, cells, drawn, "The omnibus F of", "F")

    # Every row is listed as it was tested, and a sum is drawn as a sum.
    family = replace(family, listed=None)
    best = coefficient_name(family.ranked.assign(origin=None).iloc[0])
    blocks += people_picture(results, model, effect, family, keys=KEYS, name=best)
    keys = list(family.tests.filter([*NAMES, "measure"]))
    if "regressor" in keys or not family.tests["term"].any():
        keys.remove("term")
    if model.pairs_up:
        blocks.append(
            "Coupling is source to target plus the reverse, and asymmetry is the first minus the "
            "second. Only an asymmetry shows direction."
        )
    return [*blocks, ranking(family, keys)]


def _regressors(
    results: DrawableResults, model: ConnectionModel, name: str, drawn: Drawn
) -> list[Block]:
    """Draw the estimates for the user's own regressors, if there are any."""
    if "regressor" not in drawn.rows:
        return []
    figure = regressor_figure(drawn.rows, model.unit)
    caption = f"For one unit of each regressor, with {drawn.intervals}. Red marks {drawn.marks}."
    return [results.gallery.add(f"{name} regressors", figure, caption)]


def _matrix(
    results: DrawableResults,
    model: ConnectionModel,
    name: str,
    cells: pd.DataFrame,
    linked: Drawn,
    shows: str,
    unit: str,
) -> list[Block]:
    """Draw the constant part of each connection's ``value``, with the marked rows as links."""
    constant = linked.rows.query("term == 0")
    links_of = pair_links if model.pairs_up else connection_links
    return connection_blocks(
        results,
        name,
        cells.query("term == 0"),
        links_of(constant, "value", constant["marked"]),
        unit=unit,
        shows=shows,
        marks=linked.marks,
        pairs_up=model.pairs_up,
    )


def people_picture(
    results: DrawableResults,
    model: ConnectionModel,
    effect: str,
    family: Family,
    *,
    keys: list[str],
    name: str,
) -> list[Block]:
    """Draw each person's values of the parameter of smallest p and that ``name``, on request."""
    if not results.all_figures:
        return []
    values = _by_scan(results[model.table("coefficients")], family.ranked[:1], keys)
    if values.empty:
        return []
    standing = "so it is overestimated" if family.is_significant.any() else "and is not significant"
    subject = f"{model.title}: {name}. It has the smallest p of {len(family.tests)}, {standing}"
    return [cells_picture(results, effect, values, label=model.unit, subject=subject)]


def _by_scan(coefficients: pd.DataFrame, test: pd.DataFrame, keys: list[str]) -> pd.Series:
    """Return each run's value of what the one row of ``test`` is about."""
    own = coefficients.merge(test[keys]).set_index("scan")["mean"]
    weight = REVERSE_WEIGHTS.get(test.iloc[0].get("measure"))
    if weight is None:
        return own
    ends_swapped = test[keys].rename(columns={"source": "target", "target": "source"})
    reverse = coefficients.merge(ends_swapped).set_index("scan")["mean"]
    return own.add(weight * reverse, fill_value=0)


def ranking(family: Family, keys: list[str]) -> Grid:
    """List the tests with the smallest p, each under its ``keys``."""
    shown = family.ranked.filter([*keys, *_COLUMNS])[:_MOST_ROWS].dropna(axis=1, how="all")
    if "t" in shown:
        shown = shown.drop(columns="f", errors="ignore")
    caption = (
        "From the smallest p. The posterior probability, by parametric empirical Bayes (PEB), is "
        "for one row and is not corrected. The TSV file also has PEB's shrunken estimates."
    )
    return Grid(shown, caption, HEADINGS)


def _trajectories(
    results: DrawableResults, model: ConnectionModel, name: str, courses: pd.DataFrame
) -> Picture:
    over_bins = is_over_bins(results[model.table("orders")])
    figure, caption = trajectory_figure(courses, model, over_bins=over_bins)
    return results.gallery.add(f"{name} trajectories", figure, caption)
