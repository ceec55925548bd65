"""What a participant's report says of any model of connections."""

import pandas as pd

from bids_dcm.analyses.connections.figures.diagrams import is_over_bins, trajectory_figure
from bids_dcm.analyses.connections.figures.intervals import regressor_figure
from bids_dcm.analyses.connections.model import ConnectionModel, doubt_in_sidecar
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.html import Block, Bullets, Grid, Picture

STRONG_EVIDENCE = 3
"""A log Bayes factor, in nats."""


def fit_quality(run: DrawableResults, model: ConnectionModel) -> str:
    """Say whether the fit converged, and how much it explains."""
    about = run.about(model.table("params"))
    return (
        f"The fit {'converged' if about['Converged'] else 'did not converge'}, and explains "
        f"{about['ExplainedVariance']:.0%} of the observed sum of squares."
    )


def over_time(run: DrawableResults, model: ConnectionModel, most: int) -> list[Block]:
    """Show the evidence for change, without which they mean little, and ``most`` trajectories."""
    if model.table("trajectories") not in run:
        return []
    evidence = run[model.table("evidence")]
    if fault := doubt_in_sidecar(model, run.about(model.table("params"))):
        warning = f"No verdict on whether connections change: the fit {fault}. {model.advice}"
        blocks: list[Block] = [Bullets([warning], warning=True)]
    else:
        blocks = _verdict(evidence)
    if not run.all_figures:
        return blocks
    figure, caption = trajectory_figure(
        run[model.table("trajectories")], model, most, over_bins=is_over_bins(evidence)
    )
    if fault:
        caption += " They come from a fit that cannot be relied on."
    blocks.append(run.gallery.add(f"{model.label} trajectories", figure, caption))
    if "regressors" in evidence:
        blocks.append(_regressors(run, model))
    return blocks


def _verdict(evidence: pd.DataFrame) -> list[Block]:
    best = evidence.query("order > 0")["log_bayes_factor"].max()
    verdict = "no clear evidence of change, so read the trajectories as noise"
    if best > STRONG_EVIDENCE:
        verdict = "strong evidence that connections change"
    return [
        f"The best varying model has a log Bayes factor of {best:+.1f} against the static one: "
        f"{verdict}.",
        Grid(
            evidence, "Free energy may have either sign, and compares only models of the same data."
        ),
    ]


def _regressors(run: DrawableResults, model: ConnectionModel) -> Picture:
    posterior = run[model.table("posterior")]
    drawn = posterior.assign(value=posterior["mean"], margin=1.96 * posterior["sd"], marked=False)
    caption = (
        "The change in each connection for one unit of each regressor, with 95% credible intervals."
    )
    figure = regressor_figure(drawn, model.unit)
    return run.gallery.add(f"{model.label} regressors", figure, caption)
