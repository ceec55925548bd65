"""Summaries of each region and of the whole brain."""

from bids_dcm.study.analysis import Analysis, Choice

ANALYSIS = Analysis(
    package=__package__,
    choices=(Choice("summaries", pooled_steps=("summaries",), by_default=True),),
    suffixes=("params", "values"),
    goes_last=True,
)
