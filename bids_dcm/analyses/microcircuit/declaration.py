"""The canonical microcircuit."""

from bids_dcm.analyses.microcircuit.options import MicrocircuitOptions
from bids_dcm.study.analysis import Analysis, Choice, Input

ANALYSIS = Analysis(
    package=__package__,
    choices=(Choice("microcircuit", pooled_steps=("microcircuit",)),),
    reads=Input.MEEG,
    predicts_by_peb=True,
    suffixes=(
        "params",
        "responses",
        "posterior",
        "covariance",
        "evidence",
        "basis",
        "trajectories",
    ),
    options=MicrocircuitOptions,
)
