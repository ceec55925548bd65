"""Whole-brain coupling."""

from bids_dcm.study.analysis import Analysis, Choice

ANALYSIS = Analysis(
    package=__package__,
    choices=(Choice("coupling", pooled_steps=("coupling",), by_default=True),),
    suffixes=("relmat",),
)
