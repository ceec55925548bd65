"""One run's task DCM in the participant's report."""

from bids_dcm.analyses.connections.figures.run import fit_quality
from bids_dcm.analyses.connections.model import doubt_in_sidecar
from bids_dcm.analyses.task.figures.matrices import diagram, diagram_guide
from bids_dcm.analyses.task.model import TASK
from bids_dcm.analyses.task.report import meaning_of_a
from bids_dcm.plotting.style import BLUE, GREY, RED, quick_panels, short
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.html import Block, Bullets, Picture, Section

_MOST_SERIES = 16


def section(run: DrawableResults) -> Section:
    """Draw the inputs above the observed and fitted series, and then the matrices."""
    if TASK.label not in run.steps:
        return Section(TASK.title)
    about = run.about(TASK.table("params"))
    blocks: list[Block] = [f"The model is {about['Model']}. {fit_quality(run, TASK)}"]
    if fault := doubt_in_sidecar(TASK, about):
        warning = f"The fit {fault}, so its estimates say little. {TASK.advice}"
        blocks.append(Bullets([warning], warning=True))

    blocks.append(_series(run))
    if not run.all_figures:
        return Section(TASK.title, blocks)
    params = run[TASK.table("params")]
    margin = 1.96 * params["sd"]
    drawn = params.assign(value=params["mean"], margin=margin, marked=params["mean"].abs() > margin)
    caption = (
        f"Posterior means. {diagram_guide('a 95% credible interval that excludes 0')} "
        f"{meaning_of_a(about)}"
    )
    matrices = run.gallery.add("taskdcm matrices", diagram(drawn, list(about["Nodes"])), caption)
    return Section(TASK.title, [*blocks, matrices])


def _series(run: DrawableResults) -> Picture:
    inputs = run[TASK.table("inputs")].groupby("input", sort=False)
    responses = run[TASK.table("responses")]
    regions = run[TASK.table("regions")].set_index("region")
    explained = regions["explained_variance"][:_MOST_SERIES]
    heights = [0.3 * inputs.ngroups] + [1.0] * len(explained)
    figure, (top, *axes) = quick_panels(
        rows=len(heights),
        columns=1,
        height=(1.05 * sum(heights) + 0.75) / len(heights),
        left=1.3,
        between=0.15,
        sharex=True,
        height_ratios=heights,
    )
    for place, (_, edges) in enumerate(inputs):
        is_on = edges["height"] > edges["height"].min()
        base = -place - 0.35
        top.fill_between(edges["time"], base, base + 0.7 * is_on, step="post", color=BLUE, lw=0.4)
    top.set_yticks(range(0, -inputs.ngroups, -1), [short(name, 16) for name, _ in inputs])
    top.tick_params("y", length=0)
    top.spines["left"].set_visible(False)
    for panel, (node, share) in zip(axes, explained.items(), strict=True):
        own = responses[responses["region"] == node]
        panel.plot(own["time"], own["observed"], color=GREY, lw=0.7)
        panel.plot(own["time"], own["fitted"], color=RED)
        label = f"{short(node, 12)}\n{share:.0%}"
        panel.set_ylabel(label, rotation=0, ha="right", va="center", labelpad=8)
    axes[-1].set_xlabel("Time (s)")
    axes[-1].set_xlim(inputs["time"].min().min(), inputs["time"].max().max())
    caption = (
        "When each input is on (blue), and each node's observed (grey) and fitted (red) series, "
        "scaled and without the confounds, with the share explained. Gaps are censored volumes."
    )
    if len(explained) < len(regions):
        caption += f" These are the first {len(explained)} of {len(regions)} nodes."
    return run.gallery.add("taskdcm series", figure, caption)
