"""One run's regional models: the fits, the parameters, and how much the data say of them."""

import numpy as np
import pandas as pd

from bids_dcm.analyses.regional.figures.colours import MODEL_COLOURS
from bids_dcm.analyses.regional.figures.search import search_blocks
from bids_dcm.analyses.regional.figures.widths import width_figure
from bids_dcm.analyses.regional.models import fitted_models
from bids_dcm.analyses.regional.text import fit_quality
from bids_dcm.dcm.regional.parameters import MODEL_TITLES, PARAMETERS
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.maps import Map
from bids_dcm.report.page import Block, Bullets, Picture, Section
from bids_dcm.report.style import GREY, Scale, quick_panels, short


def section(run: Exhibit) -> Section:
    """Both estimators' fits are shown side by side."""
    tables = {
        label: run[f"desc-{label}_params"].set_index("region") for label in fitted_models(run)
    }
    tables = {label: table for label, table in tables.items() if table["nmse"].notna().any()}
    if not tables:
        return Section("Regional DCM")
    quality = [f"{MODEL_TITLES[label]}: {fit_quality(table)}" for label, table in tables.items()]
    blocks: list[Block] = [Bullets(quality), _spectra(run, tables), _maps(run, tables)]
    if posteriors := {label: table for label, table in tables.items() if "Optuna" not in label}:
        blocks.append(run.gallery.add("widths", *width_figure(posteriors)))
    searched = {
        label: (
            table,
            run[f"desc-{label}_reseeded"].set_index("region"),
            run[f"desc-{label}_losses"],
        )
        for label, table in tables.items()
        if "Optuna" in label
    }
    return Section("Regional DCM", blocks + search_blocks(run.gallery, searched))


def _spectra(run: Exhibit, tables: dict[str, pd.DataFrame]) -> Picture:
    """The same three regions are shown for every model, ranked by their mean NMSE."""
    ranked = (
        pd.concat([table["nmse"] for table in tables.values()], axis=1)
        .mean(axis=1)
        .dropna()
        .sort_values()
        .index
    )
    figure, axes = quick_panels(1, 3, 2.5)
    spectra = {
        label: run[f"desc-{label}_spectra"].set_index(["spectrum", "region"]) for label in tables
    }
    for panel, rank, region in zip(
        axes, ("Best", "Median", "Worst"), ranked[[0, len(ranked) // 2, -1]], strict=True
    ):
        observed = next(iter(spectra.values())).loc["observed", region]
        panel.fill_between(observed.index.astype(float), observed, color=GREY, alpha=0.35, lw=0)
        for label, frame in spectra.items():
            text = f"{MODEL_TITLES[label]}: {tables[label].loc[region, 'nmse']:.2f}"
            panel.plot(
                frame.columns.astype(float),
                frame.loc["fitted", region],
                color=MODEL_COLOURS[label],
                label=text,
            )
        panel.set(
            title=f"{rank}: {short(region)}",
            xlabel="Frequency (Hz)",
            ylim=(0, 1.25 * panel.get_ylim()[1]),
        )
        panel.legend(loc="upper right")
    axes[0].set_ylabel("Power (1/Hz)")
    caption = (
        "Observed (grey) against fitted spectra, with each model's NMSE. The peaks of one short "
        "scan are mostly chance, and a good model does not follow them."
    )
    return run.gallery.add("fits", figure, caption)


def _maps(run: Exhibit, tables: dict[str, pd.DataFrame]) -> Picture:
    errors, columns = (
        Scale.spanning(np.concatenate([table["nmse"] for table in tables.values()])),
        [],
    )
    for label, table in tables.items():
        title, parameters = MODEL_TITLES[label], {p.name: p for p in PARAMETERS[label]}
        shown = [PARAMETERS[label][0].name, "transit_time", "state_noise_exponent"]
        maps = [
            Map(f"{title} {name}", table[name], Scale.spanning(table[name]), parameters[name].unit)
            for name in shown
        ]
        columns.append([Map(f"{title} NMSE", table["nmse"], errors), *maps])
    pairs = [columns[first : first + 2] for first in range(0, len(columns), 2)]
    maps = [item for pair in pairs for row in zip(*pair, strict=True) for item in row]
    caption = (
        "Fit error, and a neuronal, a vascular and a noise parameter. The tables have all "
        f"parameters. {run.anatomy.guide}"
    )
    return run.gallery.add("maps", run.anatomy.figure(maps), caption)
