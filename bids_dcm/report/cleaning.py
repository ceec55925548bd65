"""What was read, how it was cleaned, and which frequencies it has."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from bids_dcm.derivatives.store import SERIES, SERIES_STEP, tables_of
from bids_dcm.plotting.style import BLUE, ORANGE, RED, Scale, log_axis, quick_panels
from bids_dcm.prose import counted, listing
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.drawing.maps import Map
from bids_dcm.report.html import Block, Bullets, Picture, Section
from bids_dcm.report.wording import band_text


def section(run: DrawableResults) -> Section:
    """Return a section with the facts, the carpet plots, the spectrum and the coverage."""
    if SERIES not in run:
        return Section("Data and cleaning")
    blocks: list[Block] = [Bullets(_facts(run)), _carpets(run), *_spectrum(run)]
    coverage = run["desc-coverage_regions"].set_index("region")["coverage"]
    if coverage.notna().any():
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
    return [
        f"Read: {listing(source.split('/')[-1] for source in about['Sources'])}.",
        f"{usable.sum()} of {len(usable)} regions of {run.store.name.atlas} are usable. "
        f"{counted(about['DummyScans'], 'dummy scan')} cut. {removed}",
        f"Echo time {about['EchoTime']:g} s, field {about['MagneticFieldStrength']:g} T.{assumed}",
    ]


def _carpets(run: DrawableResults) -> Picture:
    """Draw the series before and after cleaning, under the head's motion if that is known."""
    volumes = run["desc-cleaning_volumes"]
    tr = run.about(SERIES)["RepetitionTime"]
    if "desc-raw_series" in run:
        carpets = {"Before cleaning": run["desc-raw_series"], "After cleaning": run[SERIES]}
    else:
        carpets = {"As given": run[SERIES]}
    has_motion = volumes["framewise_displacement"].notna().any()
    heights = [1.5] * len(carpets)
    if has_motion:
        heights.insert(0, 0.8)
    figure, axes = quick_panels(
        rows=len(heights),
        columns=1,
        height=(sum(heights) + 0.5) / len(heights),
        left=1.15,
        right=0.7,
        sharex=True,
        height_ratios=heights,
    )
    if has_motion:
        threshold = float(run.steps[SERIES_STEP]["Settings"]["fd_thresh"])
        _motion(axes[0], volumes, tr, threshold)
    for panel, (title, series) in zip(axes[-len(carpets) :], carpets.items(), strict=True):
        image = _carpet(panel, series[run.anatomy.ordered.index], tr)
        panel.set_ylabel(title)
        run.anatomy.label_networks(panel.yaxis)
    axes[-1].set_xlabel("Time (s)")
    figure.colorbar(image, cax=axes[-1].inset_axes((1.01, 0, 0.012, 1)), label="z")
    caption = (
        f"Each row is a region. Orange is censored or missing: {volumes['censored'].sum()} of "
        f"{len(volumes)} volumes."
    )
    if not has_motion:
        caption += " Head motion is not known for this run."
    return run.gallery.add("carpet", figure, caption)


def _carpet(axes: Axes, series: pd.DataFrame, tr: float) -> AxesImage:
    """Draw the z-scores of (volumes, regions), with a row for each region."""
    n_volumes, n_regions = series.shape
    scores = ((series - series.mean()) / series.std()).to_numpy(float)
    style = Scale(-2.5, 2.5, "gray").style
    style["cmap"] = style["cmap"].with_extremes(bad=ORANGE)
    extent = (-tr / 2, (n_volumes - 0.5) * tr, n_regions - 0.5, -0.5)
    return axes.imshow(scores.T, extent=extent, **style)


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


def _spectrum(run: DrawableResults) -> list[Block]:
    """Draw the input's mean spectrum, with its pass band and the band that was fitted."""
    about = run.about(SERIES)
    text = f"The input's pass band ({about['PassBandOrigin']}): {band_text(about['PassBand'])}."
    if "desc-input_spectra" not in run:
        return [f"{text} No stretch is long enough to draw its spectrum."]
    frequencies, power = run["desc-input_spectra"].to_numpy().T
    figure, (axes,) = quick_panels(rows=1, columns=1, height=1.9)
    axes.plot(frequencies, np.maximum(power, 1e-10 * power.max()), color="black", lw=1)
    band = about["PassBand"]
    if band:
        top = min(float(band["High"] or np.inf), frequencies[-1])
        axes.axvspan(band["Low"], top, color=BLUE, alpha=0.12, lw=0, label="pass band")
    fit_band = _fit_band(run)
    if fit_band:
        low, high = fit_band
        axes.axvspan(low, high, ymax=0.06, color=ORANGE, lw=0, label="fitted")
    axes.set(xlabel="Frequency (Hz)", ylabel="Power (1/Hz)", xlim=(0, frequencies[-1]))
    log_axis(axes, "y")
    if band or fit_band:
        axes.legend(loc="upper right", ncols=2)
    caption = f"The mean spectrum of the z-scored regions, as they were read. {text}"
    return [run.gallery.add("spectrum", figure, caption)]
