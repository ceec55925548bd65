"""How well the regional models fit, and how far they agree (Chin 2025, Figures 3-7 and 12)."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bids_dcm.analyses.regional.figures.colours import MODEL_COLOURS
from bids_dcm.analyses.regional.figures.search import search_blocks
from bids_dcm.analyses.regional.figures.widths import width_figure
from bids_dcm.analyses.regional.models import METRICS, fitted_models
from bids_dcm.analyses.regional.text import fit_quality
from bids_dcm.dcm.regional.parameters import MODEL_TITLES, PARAMETERS
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.page import Block, Bullets, Grid, Picture, Section
from bids_dcm.report.style import (
    GREY,
    log_axis,
    panels,
    whole_numbers,
    wrapped_panels,
)

_MOST_POINTS = 4000


def section(study: Exhibit) -> Section:
    """Every series of every run counts once."""
    fits = {
        label: study[f"desc-{label}_values"].dropna(subset="nmse").set_index(["scan", "region"])
        for label in fitted_models(study)
    }
    if not fits:
        return Section("Model fit")
    blocks: list[Block] = [
        Bullets([f"{MODEL_TITLES[label]}: {fit_quality(table)}" for label, table in fits.items()])
    ]
    blocks += [_distributions(study, fits), _spectra(study), _improvement(study, fits)]
    if posteriors := {label: table for label, table in fits.items() if "Optuna" not in label}:
        blocks.append(study.gallery.add("widths", *width_figure(posteriors)))
    searched = {
        label: (
            table,
            study[f"desc-{label}_repeats"].set_index(["scan", "region"]),
            study[f"desc-{label}_curves"],
        )
        for label, table in fits.items()
        if "Optuna" in label
    }
    blocks += search_blocks(study.gallery, searched)
    return Section("Model fit", [*blocks, Section("P-DCM against spDCM", _comparison(study, fits))])


def _distributions(study: Exhibit, fits: dict[str, pd.DataFrame]) -> Picture:
    figure, (errors, times) = panels(1, 2, 2.6)
    edges = np.linspace(0, 1, 41)
    errors.hist(
        next(iter(fits.values()))["nmse_flat"].clip(upper=1),
        edges,
        color=GREY,
        alpha=0.35,
        label="flat spectrum",
    )
    seconds = {label: _seconds(study, label, table) for label, table in fits.items()}
    limits = np.log10([value for values in seconds.values() for value in values] or [1])
    for label, table in fits.items():
        style = {"histtype": "step", "color": MODEL_COLOURS[label], "lw": 1.4}
        errors.hist(table["nmse"].clip(upper=1), edges, label=MODEL_TITLES[label], **style)
        times.hist(seconds[label], np.logspace(limits.min() - 0.1, limits.max() + 0.1, 40), **style)
    errors.set(xlabel="NMSE", ylabel="Series")
    errors.legend(loc="best")
    times.set(xlabel="Time for one region's fit (s)", ylabel="Runs")
    log_axis(times, "x")
    return study.gallery.add(
        "errors",
        figure,
        "Fit error, and fitting time. A run's regions are fitted together, and share its time.",
    )


def _seconds(study: Exhibit, label: str, fits: pd.DataFrame) -> list[float]:
    """Each run's time for one region. Tables hold no timings that would differ between calls."""
    counts = fits.groupby("scan").size()
    runs = (study.store.of_scan(scan).status() for scan in counts.index)
    return [
        run[label]["Seconds"] / count
        for run, count in zip(runs, counts, strict=True)
        if "Seconds" in run.get(label, {})
    ]


def _spectra(study: Exhibit) -> Picture:
    figure, axes = wrapped_panels(len(fitted_models(study)), 2, 2.3)
    for panel, label in zip(axes, fitted_models(study), strict=True):
        for _, rows in study[f"desc-{label}_means"].groupby("scan"):
            panel.plot(rows["frequency"], rows["observed"], color=GREY, lw=0.5, alpha=0.5)
            panel.plot(
                rows["frequency"],
                rows["fitted"],
                color=MODEL_COLOURS[label],
                lw=0.6,
                alpha=0.7,
                zorder=3,
            )
        panel.set(
            title=MODEL_TITLES[label],
            xlabel="Frequency (Hz)",
            ylabel="Power (1/Hz)",
            ylim=(0, None),
        )
    return study.gallery.add(
        "spectra",
        figure,
        "Each run's observed (grey) and fitted spectrum, averaged over regions. Single regions "
        "are in the participants' reports.",
    )


def _boxes(axes: Axes, groups: dict[str, pd.Series]) -> None:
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


def _improvement(study: Exhibit, fits: dict[str, pd.DataFrame]) -> Picture:
    figure, axes = panels(1, len(METRICS), 2.6)
    for panel, (metric, title) in zip(axes, METRICS.items(), strict=True):
        _boxes(
            panel,
            {label: table[metric] - table[f"{metric}_baseline"] for label, table in fits.items()},
        )
        panel.set_title(title)
    axes[0].set_ylabel("Fitted − baseline")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return study.gallery.add(
        "improvement",
        figure,
        "The gain over the literature values: lower is better in the first three panels, higher "
        "in the rest. Whiskers span the 5th to 95th percentile.",
    )


def _comparison(study: Exhibit, fits: dict[str, pd.DataFrame]) -> list[Block]:
    if "desc-models_agreement" not in study:
        return []
    blocks: list[Block] = []
    if "desc-models_evidence" in study:
        gain, evidence = (
            (fits["pdcm"]["free_energy"] - fits["spdcm"]["free_energy"]).dropna(),
            study["desc-models_evidence"],
        )
        figure, (series, runs) = panels(1, 2, 2.5)
        series.hist(gain, 50, color=GREY)
        series.set(xlabel="Free energy, P-DCM − spDCM (nats)", ylabel="Series")
        runs.bar(
            range(1, len(evidence) + 1),
            evidence["free_energy_gain"],
            color=[
                MODEL_COLOURS["pdcm" if g > 0 else "spdcm"] for g in evidence["free_energy_gain"]
            ],
        )
        runs.set(xlabel="Run, in the order of the table", ylabel="Mean difference (nats)")
        whole_numbers(runs.xaxis)
        caption = (
            "Evidence for P-DCM (above 0) or spDCM. It is strong, beyond 3 nats, for P-DCM in "
            f"{(gain > 3).mean():.0%} of series and for spDCM in {(gain < -3).mean():.0%}. Free "
            "energy may have either sign, and compares only models of the same data."
        )
        blocks.append(study.gallery.add("evidence", figure, caption))
    agreement = study["desc-models_agreement"]
    for estimator, rows in agreement.groupby("estimator"):
        blocks.append(_scatter(study, fits, "Optuna" * (estimator == "optuna"), rows))
    table = (
        agreement.pivot(index="parameter", columns="estimator", values="correlation")
        .add_prefix("r, ")
        .reset_index()
    )
    return [
        *blocks,
        Grid(
            table,
            "Correlation between the models over all series. No p-value is given, since a "
            "person's regions are not independent.",
        ),
    ]


def _scatter(
    study: Exhibit, fits: dict[str, pd.DataFrame], suffix: str, agreement: pd.DataFrame
) -> Picture:
    first, second = fits[f"pdcm{suffix}"].align(fits[f"spdcm{suffix}"], "inner", axis=0)
    parameters, step = (
        {p.name: p for p in PARAMETERS[f"pdcm{suffix}"]},
        len(first) // _MOST_POINTS + 1,
    )
    figure, axes = wrapped_panels(len(agreement), 4, 2.1)
    for panel, row in zip(axes, agreement.itertuples(), strict=True):
        panel.plot(
            first[row.parameter].to_numpy()[::step],
            second[row.parameter].to_numpy()[::step],
            ".",
            ms=1.5,
            alpha=0.4,
            rasterized=True,
        )
        unit = f" ({parameters[row.parameter].unit})" if parameters[row.parameter].unit else ""
        unit = " (relative)" if "amplitude" in row.parameter else unit
        panel.set(xlabel=f"P-DCM{unit}", ylabel=f"spDCM{unit}")
        panel.set_title(f"{row.parameter}\nr = {row.correlation:.2f}", size=8.5)
        for which in "xy" * ("amplitude" in row.parameter):
            log_axis(panel, which)
    return study.gallery.add(
        f"agreement {suffix}",
        figure,
        f"The parameters that both models have, by the {'published' if suffix else 'default'} "
        "estimator. Each point is a series.",
    )
