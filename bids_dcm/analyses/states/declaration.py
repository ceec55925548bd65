"""Brain states by LEiDA."""

from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.study.analysis import Analysis, Choice, Input

ANALYSIS = Analysis(
    package=__package__,
    choices=(Choice("leida", pooled_steps=("leida",), by_default=True),),
    reads=Input.FMRI,
    suffixes=("eigenvectors", "states"),
    options=StateOptions,
)
