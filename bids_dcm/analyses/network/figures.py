"""Directed connectivity in the reports."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bids_dcm.analyses.connections.figures import group
from bids_dcm.analyses.connections.figures.links import connection_blocks, pair_links
from bids_dcm.analyses.connections.figures.run import fit_quality, over_time
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.analyses.network.models import MODELS, STATIC, VARYING
from bids_dcm.analyses.network.report import SHARED_TITLES
from bids_dcm.dcm.pairs import ASYMMETRY, COUPLING, origins
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.plotting.style import BLUE, ORANGE, quick_panels, short
from bids_dcm.report.drawing.gallery import Draw, DrawableResults
from bids_dcm.report.html import Block, Grid, Picture, Section


def run_sections() -> list[Draw]:
    """List a section for each model."""
    return [_static_section, _varying_section]


def group_sections(results: StoredResults) -> list[Draw]:
    """List a section for each model."""
    return [partial(_group_section, model=model) for model in MODELS.values()]


def _group_section(results: DrawableResults, model: ConnectionModel) -> Section:
    section = group.section(results, model)
    if model.shared_table("values") not in results:
        return section
    medians = results[model.shared_table("values")].groupby("parameter")["mean"].median()
    blocks: list[Block] = [f"In the median run, {_shared_in_words(medians)}"]
    if model.shared_table("stats") in results:
        tests = results[model.shared_table("stats")]
        columns = ["effect", "parameter", "estimate", "ci_low", "ci_high", "p", "p_holm"]
        named = tests.assign(parameter=tests["parameter"].map(SHARED_TITLES))
        blocks.append(Grid(named.filter(columns), "Effects on the global parameters."))
    return Section(section.title, [*section.blocks, Section("Global parameters", blocks)])


def _shared_in_words(values: pd.Series) -> str:
    return (
        f"the signal that all nodes share has {values['shared_signal']:.0%} of their SD, and the "
        f"network runs at {values['time_scale']:.2f} times the prior's speed."
    )


def _static_section(run: DrawableResults) -> Section:
    """Draw one run's matrix, graph and cross-spectra."""
    if STATIC.label not in run.steps:
        return Section(STATIC.title)
    table = run[STATIC.table("params")]
    between = table["source"] != table["target"]
    text = (
        f"{fit_quality(run, STATIC)} The data remove a median of "
        f"{table.loc[between, 'contraction'].median():.0%} of a connection's prior variance."
    )
    if STATIC.table("shared") in run:
        shared = run[STATIC.table("shared")].set_index("parameter")["mean"]
        text += f" Here {_shared_in_words(shared)}"
    if not run.all_figures:
        return Section(STATIC.title, [text])
    return Section(STATIC.title, [text, *_connections(run), _cross_spectra(run)])


def _connections(run: DrawableResults) -> list[Block]:
    table = run[STATIC.table("params")]
    rows = _by_measure(run[STATIC.table("pairs")])
    return connection_blocks(
        run,
        "network",
        table.assign(value=table["mean"]),
        pair_links(rows, "mean", rows["supported"]),
        unit="Hz",
        shows="Red excites and blue inhibits. The matrix has",
        marks="a 95% credible interval that excludes 0",
        pairs_up=True,
    )


def _varying_section(run: DrawableResults) -> Section:
    """Draw one run's evidence for change, then its trajectories."""
    if VARYING.label not in run.steps:
        return Section(VARYING.title)
    return Section(VARYING.title, [fit_quality(run, VARYING), *over_time(run, VARYING, most=4)])


def _cross_spectra(run: DrawableResults) -> Picture:
    pairs = run[STATIC.table("spectra")].groupby(["target", "source"], sort=False)
    sizes = pairs["observed"].apply(lambda values: values.abs().mean())
    crossed = sizes[[target != source for target, source in sizes.index]]
    ranked = (crossed if len(crossed) else sizes).sort_values().index
    shown = [sizes.idxmax(), ranked[-1], ranked[len(ranked) // 2]]

    figure, axes = quick_panels(rows=1, columns=3, height=2.3)
    for panel, (target, source) in zip(axes, shown, strict=True):
        _one_spectrum(panel, pairs.get_group((target, source)), target, source)
    axes[0].set_ylabel("Density (relative)")
    axes[1].legend(loc="upper right")
    caption = (
        "Observed (dotted) against predicted: the largest power spectrum, and the largest and "
        "the median cross-spectrum."
    )
    return run.gallery.add("cross spectra", figure, caption)


def _one_spectrum(axes: Axes, rows: pd.DataFrame, target: str, source: str) -> None:
    axes.plot(rows["frequency"], rows["observed"], ":", color=BLUE)
    axes.plot(rows["frequency"], rows["fitted"], color=BLUE, label="real")
    title = short(target)
    if target != source:
        axes.plot(rows["frequency"], rows["observed_imag"], ":", color=ORANGE)
        axes.plot(rows["frequency"], rows["fitted_imag"], color=ORANGE, label="imaginary")
        title = f"{short(target, 16)} with {short(source, 16)}"
    axes.set(title=title, xlabel="Frequency (Hz)")


def _by_measure(pairs: pd.DataFrame) -> pd.DataFrame:
    """Give each measure a row, which is ``supported`` if its 95% interval excludes 0."""
    frames = [
        pairs[["source", "target"]].assign(
            term=0, measure=measure, mean=pairs[measure], sd=pairs[f"{measure}_sd"]
        )
        for measure in (COUPLING, ASYMMETRY)
    ]
    rows = pd.concat(frames, ignore_index=True)
    supported = rows["mean"].abs() > 1.96 * rows["sd"]
    return rows.assign(
        supported=supported, origin=origins(rows, np.sign(rows["mean"]).where(supported))
    )
