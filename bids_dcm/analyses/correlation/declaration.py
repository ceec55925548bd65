"""Functional connectivity between nodes."""

from bids_dcm.study.analysis import Analysis, Choice, Input

ANALYSIS = Analysis(
    package=__package__,
    choices=(Choice("correlation", pooled_steps=("correlation",), by_default=True),),
    reads=Input.FMRI,
    suffixes=("params",),
)
