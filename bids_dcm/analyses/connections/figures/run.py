"""What a participant's report says of any model of connections."""

from bids_dcm.analyses.connections.figures.diagrams import trajectory_figure
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.page import Block, Grid

STRONG_EVIDENCE = 3
"""A log Bayes factor, in nats."""


def fit_quality(run: Exhibit, model: ConnectionModel) -> str:
    """Say whether the fit converged, and how much it explains."""
    about = run.about(model.table("params"))
    return (
        f"The fit {'converged' if about['Converged'] else 'did not converge'}, and explains "
        f"{about['ExplainedVariance']:.0%} of the observed sum of squares."
    )


def over_time(run: Exhibit, model: ConnectionModel, most: int) -> list[Block]:
    """Show the evidence for change, without which they mean little, and ``most`` trajectories."""
    if model.table("trajectories") not in run:
        return []
    evidence = run[model.table("evidence")]
    best = evidence.query("order > 0")["log_bayes_factor"].max()
    verdict = "no clear evidence of change, so read the trajectories as noise"
    if best > STRONG_EVIDENCE:
        verdict = "strong evidence that connections change"
    figure, caption = trajectory_figure(run[model.table("trajectories")], model.unit, most)
    return [
        f"The best varying model has a log Bayes factor of {best:+.1f} against the static one: "
        f"{verdict}.",
        Grid(
            evidence, "Free energy may have either sign, and compares only models of the same data."
        ),
        run.gallery.add(f"{model.label} trajectories", figure, caption),
    ]
