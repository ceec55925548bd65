"""Whole-brain coupling in the reports."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bids_dcm.analyses.coupling import matrices
from bids_dcm.analyses.coupling.matrices import COUPLING, MATRICES, STEP, read_matrix
from bids_dcm.analyses.coupling.report import MEANING, TITLES, UNITS, family
from bids_dcm.arrays import Floats
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.plotting.style import Scale, heat_map, mark, panels
from bids_dcm.prose import listing
from bids_dcm.report.drawing.gallery import Draw, DrawableResults
from bids_dcm.report.drawing.maps import Anatomy, Map
from bids_dcm.report.drawing.people import cells_picture
from bids_dcm.report.families import Family
from bids_dcm.report.html import Block, Grid, Picture, Section
from bids_dcm.report.wording import p_text
from bids_dcm.stats.corrections import ALPHA
from bids_dcm.stats.edges import as_matrix, nodes_of

_TITLE = "Whole-brain coupling"
_SHOWN_SHARE = 99.5  # percent of the pairs lie within a matrix's colour scale
_MOST_NAMED_REGIONS = 40
_PAIRS_A_MEASURE = 5
_MOST_DOTS = 100  # more would hide the matrix
_LAYOUT = "Regions are ordered by network, if they have any. Grey cells have no value."


def run_sections() -> list[Draw]:
    """List the one section of a run."""
    return [_run_section]


def group_sections(results: StoredResults) -> list[Draw]:
    """List the mean, and a section for each effect."""
    return [_mean_section, *(partial(_effect_section, effect=name) for name in results.effects)]


def _run_section(run: DrawableResults) -> Section:
    if STEP not in run.steps:
        return Section(_TITLE)
    share = run.about(MATRICES[COUPLING])["NoiseShare"]
    text = (
        f"Coupling is undirected and has no unit. The fit takes {share:.0%} of the power for noise."
    )
    if not run.all_figures:
        return Section(_TITLE, [text])
    regions = run.anatomy.ordered.index
    own = {TITLES[name]: read_matrix(run.store, name, regions) for name in MATRICES}
    caption = f"{text} {_LAYOUT}"
    return Section(_TITLE, [run.gallery.add("coupling", _matrices(run.anatomy, own), caption)])


def _mean_section(results: DrawableResults) -> Section:
    if STEP not in results.steps:
        return Section(_TITLE)
    regions = list(results.anatomy.ordered.index)
    titles = {COUPLING: "Coupling", "direct": "Direct coupling", "correlation": "Pearson's r"}
    average = results[matrices.AVERAGE]
    means = {title: as_matrix(average, column, regions) for column, title in titles.items()}
    caption = (
        "The mean over people. Direct coupling, like a partial correlation, leaves out what "
        f"passes through other regions. {_LAYOUT}"
    )
    picture = results.gallery.add("coupling mean", _matrices(results.anatomy, means), caption)
    blocks: list[Block] = [MEANING, picture]
    if matrices.CHECKS in results:
        checks = results[matrices.CHECKS]
        words = checks["measure"].map({"noise_share": "Noise share", "kept_duration": "Length (s)"})
        shown = checks.assign(measure=words).dropna(subset="p")
        columns = ["effect", "measure", "estimate", "ci_low", "ci_high", "p"]
        caption = "A difference in noise or in the runs' length can pass for one in coupling."
        blocks.append(Grid(shown[columns], caption))
    return Section(_TITLE, blocks)


def _effect_section(results: DrawableResults, effect: str) -> Section:
    title = f"{_TITLE}: {effect}"
    if STEP not in results.steps:
        return Section(title)

    def tested(level: str) -> dict[str, Family]:
        every = {measure: family(results, effect, measure, level) for measure in MATRICES}
        return {measure: own for measure, own in every.items() if len(own.ranked)}

    brains, by_block, pairs = map(tested, ("brain", "block", "pair"))
    blocks: list[Block] = []
    if any(map(results.shows, brains.values())):
        blocks.append(_where_it_gathers(results, effect, pairs, brains))
    if any(map(results.shows, by_block.values())):
        blocks.append(_blocks(results, effect, by_block))
    if by_block and results.all_figures:
        blocks.append(_people(results, effect, *next(iter(by_block.items()))))
    if any(map(results.shows, pairs.values())):
        blocks += [_pairs(results, effect, pairs), _first_pairs(pairs)]
    return Section(title, blocks)


def _where_it_gathers(
    results: DrawableResults, effect: str, pairs: dict[str, Family], brains: dict[str, Family]
) -> Picture:
    regions = list(results.anatomy.regions.index)
    maps = []
    highest = []
    for measure, own in pairs.items():
        means = pd.DataFrame(as_matrix(own.ranked, "f", regions), regions).mean(axis=1)
        title = f"{TITLES[measure]}: whole brain {p_text(brains[measure].tests['p_fwe'].item())}"
        highest.append(f"{TITLES[measure]} is highest in {listing(means.nlargest(5).index)}.")
        scale = Scale(1, max(means.max(), 2), "magma_r")
        maps.append(Map(title, means, scale, unit="mean t²" if _has_sign(own) else "mean F"))
    caption = (
        "Where the effect gathers: each region's mean squared statistic over its pairs. It is a "
        f"little over 1 by chance, and is no test of that region. {results.anatomy.guide} "
    ) + " ".join(highest)
    figure = results.anatomy.figure(maps, columns=1)
    return results.gallery.add(f"coupling {results.tag(effect)} map", figure, caption)


def _has_sign(own: Family) -> bool:
    return bool(own.tests["t"].notna().any())


def _blocks(results: DrawableResults, effect: str, families: dict[str, Family]) -> Picture:
    figure, axes = panels(1, len(families), height=3.9, width=5.0 * len(families))
    for panel, (measure, own) in zip(axes, families.items(), strict=True):
        networks = nodes_of(own.tests)
        column, label = ("estimate", UNITS[measure]) if _has_sign(own) else ("f", "F")
        values = as_matrix(own.tests, column, networks)
        scale = Scale.signed(values) if _has_sign(own) else Scale.spanning(values)
        heat_map(panel, values, scale, networks, networks, label=label)
        mark(panel, as_matrix(own.tests.assign(dot=own.is_significant), "dot", networks) == 1)
        panel.set_title(TITLES[measure])
    caption = (
        "The effect on the mean of each block of two networks. A dot marks "
        f"p < {ALPHA}, FWE-corrected over the blocks."
    )
    return results.gallery.add(f"coupling {results.tag(effect)} blocks", figure, caption)


def _people(results: DrawableResults, effect: str, measure: str, blocks: Family) -> Picture:
    best = blocks.ranked[:1]
    values = results[matrices.VALUES].merge(best[["measure", "source", "target"]])
    subject = (
        f"{TITLES[measure]}, {blocks.describe(best.iloc[0]).subject}. It has the smallest p of "
        f"{blocks.over}, so it is overestimated"
    )
    by_scan = values.set_index("scan")["mean"]
    return cells_picture(results, effect, by_scan, label=UNITS[measure], subject=subject)


def _pairs(results: DrawableResults, effect: str, families: dict[str, Family]) -> Picture:
    regions = list(results.anatomy.ordered.index)
    statistics = {}
    for measure, own in families.items():
        column, name = ("t", "t") if _has_sign(own) else ("f", "F")
        statistics[f"{TITLES[measure]}: {name}"] = as_matrix(own.tests, column, regions)
    figure = _matrices(results.anatomy, statistics)
    for panel, own in zip(figure.axes, families.values(), strict=False):  # colour bars come last
        found = own.ranked[: min(own.is_significant.sum(), _MOST_DOTS)]
        mark(panel, np.tril(as_matrix(found.assign(dot=1), "dot", regions) == 1))
    caption = (
        f"The effect on each pair. Below the diagonal, dots mark up to {_MOST_DOTS} pairs with "
        f"p < {ALPHA}, FWE-corrected over all pairs. {_LAYOUT}"
    )
    return results.gallery.add(f"coupling {results.tag(effect)} pairs", figure, caption)


def _first_pairs(families: dict[str, Family]) -> Grid:
    rows = pd.concat(own.ranked[:_PAIRS_A_MEASURE] for own in families.values())
    sizes = ["estimate", "ci_low", "ci_high"] if rows["t"].notna().any() else ["f"]
    shown = rows[["measure", "source", "target", *sizes, "p_fwe"]]
    headings = {"source": "Region", "target": "Other region"}
    named = shown.assign(measure=shown["measure"].map(TITLES))
    return Grid(named, "The pairs with the smallest p, for each measure.", headings)


def _matrices(anatomy: Anatomy, by_title: dict[str, Floats]) -> Figure:
    """Draw matrices of the ordered regions side by side, each on its own scale."""
    figure, axes = panels(1, len(by_title), height=min(4.2, 9.2 / len(by_title)))
    for panel, (title, matrix) in zip(axes, by_title.items(), strict=True):
        _matrix(panel, anatomy, matrix)
        panel.set_title(title)
    return figure


def _matrix(axes: Axes, anatomy: Anatomy, matrix: Floats) -> None:
    """Neither the diagonal nor a few strong pairs may take the whole colour scale."""
    shown = np.where(np.eye(len(matrix), dtype=bool), np.nan, matrix)
    sizes = np.abs(shown[np.isfinite(shown)])
    scale = Scale.signed(np.percentile(sizes, _SHOWN_SHARE) if sizes.size else 1)
    networks = anatomy.ordered["network"]
    has_networks = networks.nunique() > 1
    is_named = not has_networks and len(networks) <= _MOST_NAMED_REGIONS
    names = list(networks.index) if is_named else []
    heat_map(axes, shown, scale, names, names)
    axes.figure.colorbar(axes.images[0], ax=axes, shrink=0.85)
    if has_networks:
        anatomy.label_networks(axes.xaxis)
        anatomy.label_networks(axes.yaxis)
        axes.tick_params("x", labelrotation=90)
        edges = np.flatnonzero(networks.to_numpy()[1:] != networks.to_numpy()[:-1]) + 0.5
        ends = (-0.5, len(networks) - 0.5)
        axes.hlines(edges, *ends, color="black", lw=0.4)
        axes.vlines(edges, *ends, color="black", lw=0.4)
