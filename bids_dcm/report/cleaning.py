"""What was read, how it was cleaned, and which frequencies it has."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bids_dcm.derivatives.store import SERIES, SERIES_STEP, tables_of
from bids_dcm.prose import counted, listing
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.maps import Map
from bids_dcm.report.page import Block, Bullets, Picture, Section
from bids_dcm.report.style import BLUE, ORANGE, RED, Scale, log_axis, quick_panels
from bids_dcm.report.wording import band_text


def section(run: Exhibit) -> Section:
    """The facts, the carpet plots, the spectrum and the coverage."""
    if SERIES not in run:
        return Section("Data and cleaning")
    blocks: list[Block] = [Bullets(_facts(run)), _carpets(run), *_spectrum(run)]
    coverage = run["desc-coverage_regions"].set_index("region")["coverage"]
    if coverage.notna().any():
        figure = run.anatomy.figure([Map("Coverage", coverage, Scale(0, 1), "share of voxels")], 1)
        caption = (
            f"The share of each region with signal; the least is {coverage.min():.0%}. "
            f"{run.anatomy.guide}"
        )
        blocks.append(run.gallery.add("coverage", figure, caption))
    return Section("Data and cleaning", blocks)


def _facts(run: Exhibit) -> list[str]:
    about, usable = run.about(SERIES), run["desc-coverage_regions"]["usable"]
    strategy = run.steps[SERIES_STEP]["Settings"]["denoise_strategy"]
    removed = (
        "No regression was done."
        if strategy == "none"
        else (
            f"Regressed out: {strategy['description']} "
            f"({counted(len(about['Regressors']), 'regressor')})."
        )
    )
    assumed = (
        f" Not in the sidecar, so assumed: {listing(about['Assumed'])}." if about["Assumed"] else ""
    )
    return [
        f"Read: {listing(source.split('/')[-1] for source in about['Sources'])}.",
        f"{usable.sum()} of {len(usable)} regions of {run.store.name.atlas} are usable. "
        f"{counted(about['DummyScans'], 'dummy scan')} cut. {removed}",
        f"Echo time {about['EchoTime']:g} s, field {about['MagneticFieldStrength']:g} T.{assumed}",
    ]


def _carpets(run: Exhibit) -> Picture:
    volumes, tr = run["desc-cleaning_volumes"], run.about(SERIES)["RepetitionTime"]
    carpets = {"Before cleaning": run["desc-raw_series"]} if "desc-raw_series" in run else {}
    carpets["After cleaning" if carpets else "As given"] = run[SERIES]
    moves = volumes["framewise_displacement"].notna().any()
    heights = [0.8] * int(moves) + [1.5] * len(carpets)
    figure, axes = quick_panels(
        len(heights),
        1,
        (sum(heights) + 0.5) / len(heights),
        left=1.15,
        right=0.7,
        sharex=True,
        height_ratios=heights,
    )
    if moves:
        _motion(axes[0], volumes, tr, float(run.steps[SERIES_STEP]["Settings"]["fd_thresh"]))
    for panel, (title, series) in zip(axes[int(moves) :], carpets.items(), strict=True):
        series = series[run.anatomy.ordered.index]
        scores = ((series - series.mean()) / series.std()).to_numpy(float).T
        style = Scale(-2.5, 2.5, "gray").style
        style["cmap"] = style["cmap"].with_extremes(bad=ORANGE)
        image = panel.imshow(
            scores, extent=(-tr / 2, (len(series) - 0.5) * tr, len(scores) - 0.5, -0.5), **style
        )
        panel.set_ylabel(title)
        run.anatomy.label_networks(panel.yaxis)
    axes[-1].set_xlabel("Time (s)")
    figure.colorbar(image, cax=axes[-1].inset_axes((1.01, 0, 0.012, 1)), label="z")
    caption = (
        f"Each row is a region. Orange is censored or missing: {volumes['censored'].sum()} of "
        f"{len(volumes)} volumes."
    )
    return run.gallery.add(
        "carpet", figure, caption + ("" if moves else " Head motion is not known for this run.")
    )


def _motion(axes: Axes, volumes: pd.DataFrame, tr: float, threshold: float) -> None:
    time, motion = np.arange(len(volumes)) * tr, volumes["framewise_displacement"]
    axes.plot(time, motion, lw=0.8)
    axes.plot(time[volumes["censored"]], motion[volumes["censored"]], ".", color=ORANGE)
    if 0 < threshold < np.inf:
        axes.axhline(threshold, color=RED, lw=0.8, ls="--")
    axes.set(ylabel="FD (mm)", ylim=(0, None))


def _fit_band(run: Exhibit) -> list[float] | None:
    """Return the band of the first spectral model that was fitted, if any was."""
    sidecars = (run.about(tables_of(entry)[0]) for entry in run.steps.values())
    return next((sidecar["FitBand"] for sidecar in sidecars if "FitBand" in sidecar), None)


def _spectrum(run: Exhibit) -> list[Block]:
    about = run.about(SERIES)
    text = f"The input's pass band ({about['PassBandOrigin']}): {band_text(about['PassBand'])}."
    if "desc-input_spectra" not in run:
        return [f"{text} No stretch is long enough to draw its spectrum."]
    spectrum = run["desc-input_spectra"].to_numpy().T
    figure, (axes,) = quick_panels(1, 1, 1.9)
    axes.plot(spectrum[0], np.maximum(spectrum[1], 1e-10 * spectrum[1].max()), color="black", lw=1)
    if band := about["PassBand"]:
        axes.axvspan(
            band["Low"],
            min(float(band["High"] or np.inf), spectrum[0][-1]),
            color=BLUE,
            alpha=0.12,
            lw=0,
            label="pass band",
        )
    fit_band = _fit_band(run)
    if fit_band:
        low, high = fit_band
        axes.axvspan(low, high, ymax=0.06, color=ORANGE, lw=0, label="fitted")
    axes.set(xlabel="Frequency (Hz)", ylabel="Power (1/Hz)", xlim=(0, spectrum[0][-1]))
    log_axis(axes, "y")
    if band or fit_band:
        axes.legend(loc="upper right", ncols=2)
    return [
        run.gallery.add(
            "spectrum",
            figure,
            f"The mean spectrum of the z-scored regions, as they were read. {text}",
        )
    ]
