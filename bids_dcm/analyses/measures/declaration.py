"""The user's own measures."""

from bids_dcm.study.analysis import Analysis, Choice

ANALYSIS = Analysis(
    package=__package__,
    choices=(Choice("measures", pooled_steps=(), asked_by="measures"),),
)
