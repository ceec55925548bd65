"""How well the regional models fit, and how far they agree (Chin 2025, Figures 3-7 and 12)."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from bids_dcm.analyses.regional.figures.common import MODEL_COLOURS, width_figure
from bids_dcm.analyses.regional.figures.search import Searched, search_blocks
from bids_dcm.analyses.regional.models import METRICS, fit_scores, fitted_models, title_of
from bids_dcm.analyses.regional.report import fit_quality
from bids_dcm.dcm.regional.parameters import MODEL_TITLES
from bids_dcm.plotting.style import (
    GREY,
    log_axis,
    opacity,
    panels,
    whole_numbers,
    wrapped_panels,
)
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.html import Block, Bullets, Grid, Picture, Section

_TITLE = "Regional DCM: model fit"
_MOST_POINTS = 4000
_MOST_BARS = 100


def section(results: DrawableResults) -> Section:
    """Return the section on model fit, in which every series of every run counts once."""
    fits = {label: fit_scores(results, label) for label in fitted_models(results)}
    if not fits:
        return Section(_TITLE)
    quality = [f"{MODEL_TITLES[label]}: {fit_quality(table)}" for label, table in fits.items()]
    blocks: list[Block] = [Bullets(quality)]
    posteriors = {label: table for label, table in fits.items() if "Optuna" not in label}
    if posteriors:
        figure, caption = width_figure(posteriors)
        blocks.append(results.gallery.add("widths", figure, caption))
    if not results.all_figures:
        return Section(_TITLE, blocks)
    fits = {
        label: results[f"desc-{label}_values"].dropna(subset="nmse").set_index(["scan", "region"])
        for label in fits
    }
    blocks += [_distributions(results, fits), _spectra(results), _improvement(results, fits)]
    searched = {
        label: Searched(
            fits=table,
            reseeded=results[f"desc-{label}_repeats"].set_index(["scan", "region"]),
            losses=results[f"desc-{label}_curves"],
        )
        for label, table in fits.items()
        if "Optuna" in label
    }
    blocks += search_blocks(results.gallery, searched)
    blocks.append(Section("P-DCM against spDCM", _comparison(results, fits)))
    return Section(_TITLE, blocks)


def _distributions(results: DrawableResults, fits: dict[str, pd.DataFrame]) -> Picture:
    """Draw histograms of each model's error and fitting time."""
    figure, (errors, times) = panels(rows=1, columns=2, height=2.6)
    error_edges = np.linspace(0, 1, 41)
    flat = next(iter(fits.values()))["nmse_flat"]
    errors.hist(flat.clip(upper=1), error_edges, color=GREY, alpha=0.35, label="flat spectrum")
    seconds = {label: _seconds(results, label, table) for label, table in fits.items()}
    all_seconds = [value for values in seconds.values() for value in values]
    decades = np.log10(all_seconds or [1])
    time_edges = np.logspace(decades.min() - 0.1, decades.max() + 0.1, 40)
    for label, table in fits.items():
        style = {"histtype": "step", "color": MODEL_COLOURS[label], "lw": 1.4}
        errors.hist(table["nmse"].clip(upper=1), error_edges, label=MODEL_TITLES[label], **style)
        times.hist(seconds[label], time_edges, **style)
    errors.set(xlabel="NMSE", ylabel="Series")
    errors.legend(loc="best")
    times.set(xlabel="Time for one region's fit (s)", ylabel="Runs")
    log_axis(times, "x")
    return results.gallery.add(
        "errors",
        figure,
        "Fit error, and fitting time. A run's regions are fitted together, and share its time.",
    )


def _seconds(results: DrawableResults, label: str, fits: pd.DataFrame) -> list[float]:
    """Return each run's time for one region. It is in the run's status, as tables hold none."""
    seconds = []
    for scan, n_regions in fits.groupby("scan").size().items():
        step = results.store.of_scan(scan).status().get(label, {})
        if "Seconds" in step:
            seconds.append(step["Seconds"] / n_regions)
    return seconds


def _spectra(results: DrawableResults) -> Picture:
    """Draw each run's mean observed and fitted spectrum, in a panel for each model."""
    figure, axes = wrapped_panels(len(fitted_models(results)), columns=2, height=2.3)
    for panel, label in zip(axes, fitted_models(results), strict=True):
        means = results[f"desc-{label}_means"]
        _line_for_each_run(panel, means, "observed", GREY, alpha=0.5)
        _line_for_each_run(panel, means, "fitted", MODEL_COLOURS[label], alpha=0.7)
        panel.set(
            title=MODEL_TITLES[label],
            xlabel="Frequency (Hz)",
            ylabel="Power (1/Hz)",
            ylim=(0, None),
        )
    return results.gallery.add(
        "spectra",
        figure,
        "Each run's observed (grey) and fitted spectrum, averaged over regions. Single regions "
        "are in the participants' reports.",
    )


def _line_for_each_run(
    axes: Axes, means: pd.DataFrame, column: str, colour: str, alpha: float
) -> None:
    points = means[["frequency", column]].to_numpy()
    lines = [points[rows] for rows in means.groupby("scan").indices.values()]
    faded = opacity(len(lines), alpha)
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=0.55, alpha=faded))
    axes.autoscale_view()


def _boxes(axes: Axes, groups: dict[str, pd.Series]) -> None:
    """Draw a box for each model's values."""
    parts = axes.boxplot(
        [values.dropna() for values in groups.values()],
        whis=(5, 95),
        showfliers=False,
        patch_artist=True,
        widths=0.6,
        medianprops={"color": "black"},
    )
    for box, label in zip(parts["boxes"], groups, strict=True):
        box.set(facecolor=MODEL_COLOURS[label], label=MODEL_TITLES[label])
    axes.axhline(0, color=GREY, lw=0.8)
    axes.set_xticks([])


def _improvement(results: DrawableResults, fits: dict[str, pd.DataFrame]) -> Picture:
    """Draw what fitting gains over the literature values, in a panel for each metric."""
    figure, axes = panels(rows=1, columns=len(METRICS), height=2.6)
    for panel, (metric, title) in zip(axes, METRICS.items(), strict=True):
        gains = {
            label: table[metric] - table[f"{metric}_baseline"] for label, table in fits.items()
        }
        _boxes(panel, gains)
        panel.set_title(title)
    axes[0].set_ylabel("Fitted − baseline")
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4)
    return results.gallery.add(
        "improvement",
        figure,
        "The gain over the literature values: lower is better in the first three panels, higher "
        "in the rest. Whiskers span the 5th to 95th percentile.",
    )


def _comparison(results: DrawableResults, fits: dict[str, pd.DataFrame]) -> list[Block]:
    """Return the evidence for each model, and their agreement; nothing unless both were fitted."""
    if "desc-models_agreement" not in results:
        return []
    blocks: list[Block] = []
    if "desc-models_evidence" in results:
        blocks.append(_evidence(results, fits))
    agreement = results["desc-models_agreement"]
    for estimator, rows in agreement.groupby("estimator"):
        suffix = "Optuna" if estimator == "optuna" else ""
        blocks.append(_scatter(results, fits, suffix, rows))
    correlations = agreement.pivot(index="parameter", columns="estimator", values="correlation")
    caption = (
        "Correlation between the models over all series. No p-value is given, since a "
        "person's regions are not independent."
    )
    headings = {"laplace": "r, default estimator", "optuna": "r, published estimator"}
    blocks.append(Grid(correlations.rename(index=title_of).reset_index(), caption, headings))
    return blocks


def _evidence(results: DrawableResults, fits: dict[str, pd.DataFrame]) -> Picture:
    """Draw P-DCM's gain in free energy over spDCM, by series and by run."""
    gain = (fits["pdcm"]["free_energy"] - fits["spdcm"]["free_energy"]).dropna()
    run_gains = results["desc-models_evidence"]["free_energy_gain"]
    figure, (series, runs) = panels(rows=1, columns=2, height=2.5)
    series.hist(gain, bins=50, color=GREY)
    series.set(xlabel="Free energy, P-DCM − spDCM (nats)", ylabel="Series")
    _gain_by_run(runs, run_gains)
    caption = (
        "Evidence for P-DCM (above 0) or spDCM. It is strong, beyond 3 nats, for P-DCM in "
        f"{(gain > 3).mean():.0%} of series and for spDCM in {(gain < -3).mean():.0%}. Free "
        "energy may have either sign, and compares only models of the same data."
    )
    return results.gallery.add("evidence", figure, caption)


def _gain_by_run(axes: Axes, gains: pd.Series) -> None:
    """Draw a bar for each run or, if they are too many to tell apart, their histogram."""
    label = "Mean difference (nats)"
    if len(gains) > _MOST_BARS:
        axes.hist(gains.dropna(), bins=50, color=GREY)
        axes.set(xlabel=label, ylabel="Runs")
        return
    colours = [MODEL_COLOURS["pdcm" if gain > 0 else "spdcm"] for gain in gains]
    axes.bar(range(1, len(gains) + 1), gains, color=colours)
    axes.set(xlabel="Run, in the order of the table", ylabel=label)
    whole_numbers(axes.xaxis)


def _scatter(
    results: DrawableResults, fits: dict[str, pd.DataFrame], suffix: str, agreement: pd.DataFrame
) -> Picture:
    """Draw each shared parameter of one model against the other's, by the estimator ``suffix``."""
    pdcm, spdcm = fits[f"pdcm{suffix}"].align(fits[f"spdcm{suffix}"], join="inner", axis=0)
    step = len(pdcm) // _MOST_POINTS + 1
    figure, axes = wrapped_panels(len(agreement), columns=4, height=2.1)
    for panel, row in zip(axes, agreement.itertuples(), strict=True):
        x = pdcm[row.parameter].to_numpy()[::step]
        y = spdcm[row.parameter].to_numpy()[::step]
        panel.plot(x, y, ".", ms=1.5, alpha=0.4, rasterized=True)
        panel.set(xlabel="P-DCM", ylabel="spDCM")
        panel.set_title(f"{title_of(row.parameter)}\nr = {row.correlation:.2f}", size=8)
        if "amplitude" in row.parameter:
            log_axis(panel, "x")
            log_axis(panel, "y")
    estimator = "published" if suffix else "default"
    caption = (
        f"The parameters that both models have, by the {estimator} estimator. Each point is a "
        "series."
    )
    return results.gallery.add(f"agreement {suffix}", figure, caption)
