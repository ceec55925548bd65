"""One run's connections: static, over time, or between microcircuits."""

import matplotlib as mpl
import numpy as np

from bids_dcm.analyses.connections.figures.diagrams import (
    TITLES,
    connection_figure,
    trajectory_figure,
)
from bids_dcm.report.page import Block, Bullets, Grid, Picture, Section
from bids_dcm.report.results import Results
from bids_dcm.report.style import BLUE, GREY, ORANGE, quick_panels, short


def _quality(run: Results, label: str) -> str:
    about = run.about(f"desc-{label}_params")
    return (
        f"The fit {'converged' if about['Converged'] else 'did not converge'}, and explains "
        f"{about['ExplainedVariance']:.0%} of the observed sum of squares."
    )


def network(run: Results) -> Section:
    """The matrix, the graph and the cross-spectra."""
    if "network" not in run.steps:
        return Section(TITLES["network"])
    table = run["desc-network_params"]
    between = table["source"] != table["target"]
    figure = connection_figure(
        table, "mean", "Hz", between & (table["mean"].abs() > 1.96 * table["sd"])
    )
    text = (
        f"{_quality(run, 'network')} The data remove a median of "
        f"{table.loc[between, 'contraction'].median():.0%} of a connection's prior variance."
    )
    caption = (
        "The effect of each source (column) on each target (row). Red excites and blue inhibits. "
        "A dot, or an arrow, marks a 95% interval that excludes 0."
    )
    return Section(
        TITLES["network"], [text, run.gallery.add("network", figure, caption), _cross_spectra(run)]
    )


def _cross_spectra(run: Results) -> Picture:
    pairs = run["desc-network_spectra"].groupby(["target", "source"], sort=False)
    size = pairs["observed"].apply(lambda values: values.abs().mean())
    crossed = size[[target != source for target, source in size.index]]
    shown = [
        size.idxmax(),
        *(crossed if len(crossed) else size)
        .sort_values()
        .index[[-1, (len(crossed) or len(size)) // 2]],
    ]
    figure, axes = quick_panels(1, 3, 2.3)
    for panel, (target, source) in zip(axes, shown, strict=True):
        rows = pairs.get_group((target, source))
        for part, suffix, colour in (("real", "", BLUE), ("imaginary", "_imag", ORANGE))[
            : 1 + (target != source)
        ]:
            panel.plot(rows["frequency"], rows[f"observed{suffix}"], ":", color=colour)
            panel.plot(rows["frequency"], rows[f"fitted{suffix}"], color=colour, label=part)
        panel.set(
            title=short(target)
            if target == source
            else f"{short(target, 16)} with {short(source, 16)}",
            xlabel="Frequency (Hz)",
        )
    axes[0].set_ylabel("Density (relative)")
    axes[1].legend(loc="upper right")
    return run.gallery.add(
        "cross spectra",
        figure,
        "Observed (dotted) against predicted: the largest power spectrum, and the largest and "
        "the median cross-spectrum.",
    )


def _over_time(run: Results, label: str, unit: str) -> list[Block]:
    """The evidence comes first: without it, a trajectory means little."""
    if f"desc-{label}_trajectories" not in run:
        return []
    evidence = run[f"desc-{label}_evidence"]
    best = evidence["log_bayes_factor"][1:].max()
    verdict = (
        "strong evidence that connections change"
        if best > 3
        else "no clear evidence of change, so read the trajectories as noise"
    )
    return [
        f"The best varying model has a log Bayes factor of {best:+.1f} against the static one: "
        f"{verdict}.",
        Grid(
            evidence, "Free energy may have either sign, and compares only models of the same data."
        ),
        run.gallery.add(
            f"{label} trajectories",
            *trajectory_figure(
                run[f"desc-{label}_trajectories"], unit, 4 if label == "tvdcm" else 8
            ),
        ),
    ]


def tvdcm(run: Results) -> Section:
    """Evidence, then trajectories."""
    return Section(
        TITLES["tvdcm"],
        [_quality(run, "tvdcm"), *_over_time(run, "tvdcm", "Hz (log for self)")]
        if "tvdcm" in run.steps
        else [],
    )


def microcircuit(run: Results) -> Section:
    """Responses, evidence and trajectories."""
    if "microcircuit" not in run.steps:
        return Section(TITLES["microcircuit"])
    table = run["desc-microcircuit_responses"]
    spectral = "frequency" in table
    table = table[table["channel"] == table["other_channel"]] if spectral else table
    channels = (
        table["observed"].abs().groupby(table["channel"], sort=False).mean().nlargest(3).index
    )
    figure, axes = quick_panels(2, len(channels), 2.1, sharex=True, sharey="col", between=0.2)
    colours, axis = (
        mpl.colormaps["viridis"](np.linspace(0, 0.9, table["bin"].max())),
        "frequency" if spectral else "time",
    )
    for panel, (kind, channel) in zip(
        axes, ((k, c) for k in ("observed", "fitted") for c in channels), strict=True
    ):
        for number, rows in table[table["channel"] == channel].groupby("bin"):
            panel.plot(rows[axis], rows[kind], color=colours[number - 1], lw=0.8)
        panel.axhline(0, color=GREY, lw=0.6)
        panel.set(
            title=f"{short(channel)}, {kind}",
            xlabel=("Frequency (Hz)" if spectral else "Time (s)") * (kind == "fitted"),
        )
    for panel in axes[:: len(channels)]:
        panel.set_ylabel("Power (scaled)" if spectral else "Amplitude (scaled)")
    picture = run.gallery.add(
        "responses",
        figure,
        "The largest channels or spatial modes. Each line is a bin, from the first (purple) to "
        "the last (yellow).",
    )
    caution = "In simulations the bands for self-inhibition are far too narrow."
    return Section(
        TITLES["microcircuit"],
        [
            _quality(run, "microcircuit"),
            picture,
            *_over_time(run, "microcircuit", "Log scaling"),
            Bullets([caution] * ("desc-microcircuit_trajectories" in run), warning=True),
        ],
    )
