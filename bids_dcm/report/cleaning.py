"""What was read, how it was cleaned, and which frequencies it has."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bids_dcm.derivatives.store import SERIES, SERIES_STEP, tables_of
from bids_dcm.plotting.style import BLUE, ORANGE, RED, WIDTH, Scale, log_axis
from bids_dcm.prose import counted, listing
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.drawing.maps import Map
from bids_dcm.report.html import Block, Bullets, Picture, Section
from bids_dcm.report.wording import band_text


def section(run: DrawableResults) -> Section:
    """Return a section with the facts, one figure of quality and, on request, the coverage."""
    if SERIES not in run:
        return Section("Data and cleaning")
    blocks: list[Block] = [Bullets(_facts(run)), _quality(run)]
    coverage = run["desc-coverage_regions"].set_index("region")["coverage"]
    if coverage.notna().any() and run.all_figures:
        shares = Map("Coverage", coverage, Scale(0, 1), unit="share of voxels")
        figure = run.anatomy.figure([shares], columns=1)
        caption = (
            f"The share of each region with signal; the least is {coverage.min():.0%}. "
            f"{run.anatomy.guide}"
        )
        blocks.append(run.gallery.add("coverage", figure, caption))
    return Section("Data and cleaning", blocks)


def _facts(run: DrawableResults) -> list[str]:
    """Return sentences on the sources, the regression and the scanner."""
    about = run.about(SERIES)
    usable = run["desc-coverage_regions"]["usable"]
    strategy = run.steps[SERIES_STEP]["Settings"]["denoise_strategy"]
    if strategy == "none":
        removed = "No regression was done."
    else:
        regressors = counted(len(about["Regressors"]), "regressor")
        removed = f"Regressed out: {strategy['description']} ({regressors})."
    assumed = ""
    if about["Assumed"]:
        assumed = f" Not in the sidecar, so assumed: {listing(about['Assumed'])}."
    coverage = run["desc-coverage_regions"]["coverage"]
    least = f" The least coverage is {coverage.min():.0%}." if coverage.notna().any() else ""
    return [
        f"Read: {listing(source.split('/')[-1] for source in about['Sources'])}.",
        f"{usable.sum()} of {len(usable)} regions are usable. "
        f"{counted(about['DummyScans'], 'dummy scan')} cut. {removed}{least}",
        f"The input's pass band ({about['PassBandOrigin']}): {band_text(about['PassBand'])}.",
        f"Echo time {about['EchoTime']:g} s, field {about['MagneticFieldStrength']:g} T.{assumed}",
    ]


def _quality(run: DrawableResults) -> Picture:
    """Draw any motion above the series before and after cleaning, and the spectrum beside them."""
    volumes = run["desc-cleaning_volumes"]
    tr = run.about(SERIES)["RepetitionTime"]
    carpets = {"As given": run[SERIES]}
    if "desc-raw_series" in run:
        carpets = {"Before cleaning": run["desc-raw_series"], "After cleaning": run[SERIES]}
    has_motion = volumes["framewise_displacement"].notna().any()
    heights = [0.7] * int(has_motion) + [1.4] * len(carpets)
    height = sum(heights) + 0.65
    figure = Figure((WIDTH, height))
    margins = {"bottom": 0.48 / height, "top": 1 - 0.1 / height, "hspace": 0.1}
    layout = {"left": 0.115, "right": 0.72, "height_ratios": heights} | margins
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, gridspec_kw=layout).ravel()

    if has_motion:
        _motion(axes[0], volumes, tr, float(run.steps[SERIES_STEP]["Settings"]["fd_thresh"]))
    for panel, (title, series) in zip(axes[-len(carpets) :], carpets.items(), strict=True):
        _carpet(panel, series[run.anatomy.ordered.index], tr)
        panel.set_ylabel(title)
        run.anatomy.label_networks(panel.yaxis)
    axes[-1].set_xlabel("Time (s)")
    caption = (
        "Each row is a z-scored region, from black (−2.5) to white (2.5). Orange is censored or "
        f"missing: {volumes['censored'].sum()} of {len(volumes)} volumes."
    )
    if not has_motion:
        caption += " Head motion is not known for this run."
    if "desc-input_spectra" in run:
        _spectrum(figure.subplots(gridspec_kw={"left": 0.8, "right": 0.985} | margins), run)
        caption += (
            " Right: their mean spectrum as they were read, with any pass band (blue) and fitted "
            "band (orange)."
        )
    return run.gallery.add("quality", figure, caption)


def _carpet(axes: Axes, series: pd.DataFrame, tr: float) -> None:
    """Draw the z-scores of (volumes, regions), with a row for each region."""
    n_volumes, n_regions = series.shape
    scores = ((series - series.mean()) / series.std()).to_numpy(float)
    style = Scale(-2.5, 2.5, "gray").style
    style["cmap"] = style["cmap"].with_extremes(bad=ORANGE)
    extent = (-tr / 2, (n_volumes - 0.5) * tr, n_regions - 0.5, -0.5)
    axes.imshow(scores.T, extent=extent, **style)


def _motion(axes: Axes, volumes: pd.DataFrame, tr: float, threshold: float) -> None:
    """Draw framewise displacement, with the censored volumes and the ``threshold``, in mm."""
    time = np.arange(len(volumes)) * tr
    motion = volumes["framewise_displacement"]
    axes.plot(time, motion, lw=0.8)
    axes.plot(time[volumes["censored"]], motion[volumes["censored"]], ".", color=ORANGE)
    if 0 < threshold < np.inf:
        axes.axhline(threshold, color=RED, lw=0.8, ls="--")
    axes.set(ylabel="FD (mm)", ylim=(0, None))


def _fit_band(run: DrawableResults) -> list[float] | None:
    """Return the band of the first spectral model that was fitted, if any was."""
    for entry in run.steps.values():
        sidecar = run.about(tables_of(entry)[0])
        if "FitBand" in sidecar:
            return sidecar["FitBand"]
    return None


def _spectrum(axes: Axes, run: DrawableResults) -> None:
    """Draw the input's mean spectrum, with its pass band and the band that was fitted."""
    frequencies, power = run["desc-input_spectra"].to_numpy().T
    axes.plot(frequencies, np.maximum(power, 1e-10 * power.max()), color="black", lw=1)
    if band := run.about(SERIES)["PassBand"]:
        top = min(float(band["High"] or np.inf), frequencies[-1])
        axes.axvspan(band["Low"], top, color=BLUE, alpha=0.12, lw=0)
    if fit_band := _fit_band(run):
        low, high = fit_band
        axes.axvspan(low, high, ymax=0.05, color=ORANGE, lw=0)
    axes.set(xlabel="Frequency (Hz)", ylabel="Power (1/Hz)", xlim=(0, frequencies[-1]))
    log_axis(axes, "y")
