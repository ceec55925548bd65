"""Correlation in the reports."""

import pandas as pd
from matplotlib.figure import Figure

from bids_dcm.analyses.correlation import tables
from bids_dcm.analyses.correlation.report import family
from bids_dcm.analyses.correlation.tables import MEASURES, STEP
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.plotting.style import Scale, heat_map, mark, panels
from bids_dcm.prose import counted
from bids_dcm.report.drawing.gallery import Draw, DrawableResults
from bids_dcm.report.drawing.people import cells_picture
from bids_dcm.report.html import Block, Grid, Section
from bids_dcm.stats.corrections import ALPHA
from bids_dcm.stats.edges import as_matrix, nodes_of, pair_table

_TITLE = "Functional connectivity"
_COLUMNS = ["measure", "source", "target", "estimate", "ci_low", "ci_high", "p", "p_fwe", "p_fdr"]
_UNSIGNED_COLUMNS = ["measure", "source", "target", "f", "p", "p_fwe", "p_fdr"]
_HEADINGS = {"source": "Node", "target": "Other node", "estimate": "Effect (Fisher's z)"}
_SCALES = "Each matrix has its own colour scale, and grey cells have no value."
_ROWS_A_MEASURE = 5
_MOST_MARKED_NODES = 30  # beyond that a dot would hide its cell


def run_sections() -> list[Draw]:
    """List the one section of a run."""
    return [_run_section]


def _run_section(run: DrawableResults) -> Section:
    """Draw one run's two matrices."""
    if STEP not in run.steps or not run.all_figures:
        return Section(_TITLE)
    about = run.about(tables.PARAMS)
    caption = (
        f"Each pair of nodes over {about['KeptVolumes']} kept volumes. Partial correlation holds "
        "all other nodes fixed"
    )
    if about["Shrinkage"]:
        caption += f", and is shrunk with a weight of {about['Shrinkage']:.2g}"
    figure = _matrices(run[tables.PARAMS], unit="r")
    return Section(_TITLE, [run.gallery.add("correlation", figure, f"{caption}. {_SCALES}")])


def group_sections(results: StoredResults) -> list[Draw]:
    """List the one section."""
    return [group_section]


def group_section(results: DrawableResults) -> Section:
    """Draw the mean first, then each effect."""
    if STEP not in results.steps:
        return Section(_TITLE)
    mean = results.gallery.add(
        "correlation mean",
        _matrices(results[tables.AVERAGE], unit="r"),
        "The mean over people, taken on Fisher's z. Partial correlation holds all other nodes "
        f"fixed. Neither has a direction. {_SCALES}",
    )
    blocks: list[Block] = [Section("The group's mean", [mean])]
    for effect in results.effects:
        tests = results.of_effect(tables.STATS, effect)
        if any(results.shows(family(results, effect, measure)) for measure in MEASURES):
            blocks.append(Section(effect, _effect(results, effect, tests)))
    return Section(_TITLE, blocks)


def _effect(results: DrawableResults, effect: str, tests: pd.DataFrame) -> list[Block]:
    nodes = nodes_of(tests)
    families = [family(results, effect, measure) for measure in MEASURES]
    by_measure = [own.tests for own in families]
    has_sign = tests["estimate"].notna().any()
    estimates = {
        measure: as_matrix(rows, "estimate" if has_sign else "f", nodes)
        for measure, rows in zip(MEASURES, by_measure, strict=True)
    }
    unit = "Effect on Fisher's z" if has_sign else "F"
    figure = _matrices(pair_table(nodes, **estimates), unit, has_sign=has_sign)
    caption = f"The effect on each pair of nodes. {_SCALES}"
    if len(nodes) <= _MOST_MARKED_NODES:
        for axes, own in zip(figure.axes, families, strict=False):  # colour bars come last
            mark(axes, as_matrix(own.tests.assign(dot=own.is_significant), "dot", nodes) == 1)
        caption += f" A dot marks p < {ALPHA}, FWE-corrected over the edges of its matrix."

    clearest = pd.concat(rows.nsmallest(_ROWS_A_MEASURE, "p") for rows in by_measure)
    named = clearest.assign(measure=clearest["measure"].map(MEASURES))
    shown = _COLUMNS if has_sign else _UNSIGNED_COLUMNS
    return [
        results.gallery.add(f"correlation {results.tag(effect)}", figure, caption),
        *_cells(results, effect, by_measure[0].dropna(subset="p")),
        Grid(named[shown], "The edges with the smallest p, for each measure.", _HEADINGS),
    ]


def _cells(results: DrawableResults, effect: str, tests: pd.DataFrame) -> list[Block]:
    """Draw the people behind the clearest test of Pearson's r."""
    if tests.empty or not results.all_figures:
        return []
    source, target = tests.loc[tests["p"].idxmin(), ["source", "target"]]
    values = results[tables.BY_CONDITION if tables.BY_CONDITION in results else tables.VALUES]
    values = values[(values["source"] == source) & (values["target"] == target)]
    r = values.set_index("scan")["correlation"]
    subject = f"{source} with {target}, which has the smallest p of {counted(len(tests), 'edge')}"
    return [cells_picture(results, effect, r, label="Pearson's r", subject=subject)]


def _matrices(pairs: pd.DataFrame, unit: str, *, has_sign: bool = True) -> Figure:
    """Draw a matrix for each measure, side by side, each on its own scale."""
    nodes = nodes_of(pairs)
    figure, axes = panels(rows=1, columns=len(MEASURES), height=4.2)
    for panel, (measure, title) in zip(axes, MEASURES.items(), strict=True):
        matrix = as_matrix(pairs, measure, nodes)
        scale = Scale.signed(matrix, 0.01) if has_sign else Scale.spanning(matrix)
        heat_map(panel, matrix, scale, nodes, nodes, label=unit)
        panel.set_title(title)
    return figure
