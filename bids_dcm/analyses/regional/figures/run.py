"""One run's regional models: the fits, the parameters, and how much the data say of them."""

import numpy as np
import pandas as pd

from bids_dcm.analyses.regional.figures.common import MODEL_COLOURS, width_figure
from bids_dcm.analyses.regional.figures.search import Searched, search_blocks
from bids_dcm.analyses.regional.models import fitted_models, in_words
from bids_dcm.analyses.regional.report import fit_quality
from bids_dcm.dcm.regional.parameters import MODEL_TITLES, PARAMETERS
from bids_dcm.plotting.style import GREY, Scale, quick_panels, short
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.drawing.maps import Map
from bids_dcm.report.html import Block, Bullets, Picture, Section


def section(run: DrawableResults) -> Section:
    """Return the section on a run's regional models, with both estimators side by side."""
    tables = {
        label: run[f"desc-{label}_params"].set_index("region") for label in fitted_models(run)
    }
    tables = {label: table for label, table in tables.items() if table["nmse"].notna().any()}
    if not tables:
        return Section("Regional DCM")
    quality = [f"{MODEL_TITLES[label]}: {fit_quality(table)}" for label, table in tables.items()]
    if not run.all_figures:
        return Section("Regional DCM", [Bullets(quality)])
    blocks: list[Block] = [Bullets(quality), _spectra(run, tables), _maps(run, tables)]
    posteriors = {label: table for label, table in tables.items() if "Optuna" not in label}
    if posteriors:
        figure, caption = width_figure(posteriors)
        blocks.append(run.gallery.add("widths", figure, caption))
    searched = {
        label: Searched(
            fits=table,
            reseeded=run[f"desc-{label}_reseeded"].set_index("region"),
            losses=run[f"desc-{label}_losses"],
        )
        for label, table in tables.items()
        if "Optuna" in label
    }
    return Section("Regional DCM", blocks + search_blocks(run.gallery, searched))


def _spectra(run: DrawableResults, tables: dict[str, pd.DataFrame]) -> Picture:
    """Draw every model's fit to three regions: the best, median and worst by mean NMSE."""
    errors = pd.concat([table["nmse"] for table in tables.values()], axis=1)
    ranked = errors.mean(axis=1).dropna().sort_values().index
    shown = {"Best": ranked[0], "Median": ranked[len(ranked) // 2], "Worst": ranked[-1]}
    figure, axes = quick_panels(rows=1, columns=3, height=2.5)
    spectra = {
        label: run[f"desc-{label}_spectra"].set_index(["spectrum", "region"]) for label in tables
    }
    first_model = next(iter(spectra.values()))
    for panel, (rank, region) in zip(axes, shown.items(), strict=True):
        observed = first_model.loc["observed", region]
        panel.fill_between(observed.index.astype(float), observed, color=GREY, alpha=0.35, lw=0)
        for label, frame in spectra.items():
            text = f"{MODEL_TITLES[label]}: {tables[label].loc[region, 'nmse']:.2f}"
            panel.plot(
                frame.columns.astype(float),
                frame.loc["fitted", region],
                color=MODEL_COLOURS[label],
                label=text,
            )
        _, top = panel.get_ylim()
        panel.set(title=f"{rank}: {short(region)}", xlabel="Frequency (Hz)", ylim=(0, 1.25 * top))
        panel.legend(loc="upper right")
    axes[0].set_ylabel("Power (1/Hz)")
    caption = (
        "Observed (grey) against fitted spectra, with each model's NMSE. The peaks of one short "
        "scan are mostly chance, and a good model does not follow them."
    )
    return run.gallery.add("fits", figure, caption)


def _maps(run: DrawableResults, tables: dict[str, pd.DataFrame]) -> Picture:
    """Draw a column of maps for each model, two models abreast."""
    error_scale = Scale.spanning(np.concatenate([table["nmse"] for table in tables.values()]))
    columns = [_model_maps(label, table, error_scale) for label, table in tables.items()]
    maps: list[Map] = []
    for first in range(0, len(columns), 2):
        for row in zip(*columns[first : first + 2], strict=True):
            maps += row
    caption = (
        "Fit error, and a neuronal, a vascular and a noise parameter. The tables have all "
        f"parameters. {run.anatomy.guide}"
    )
    return run.gallery.add("maps", run.anatomy.figure(maps), caption)


def _model_maps(label: str, table: pd.DataFrame, error_scale: Scale) -> list[Map]:
    """Return maps of one model's error, and of a neuronal, a vascular and a noise parameter."""
    title = MODEL_TITLES[label]
    units = {parameter.name: parameter.unit for parameter in PARAMETERS[label]}
    neuronal = PARAMETERS[label][0].name
    maps = [Map(f"{title} NMSE", table["nmse"], error_scale)]
    for name in (neuronal, "transit_time", "state_noise_exponent"):
        scale = Scale.spanning(table[name])
        maps.append(Map(f"{title} {in_words(name)}", table[name], scale, units[name]))
    return maps
