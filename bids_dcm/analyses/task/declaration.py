"""Task DCM."""

from bids_dcm.analyses.task.options import TaskOptions
from bids_dcm.study.analysis import Analysis, Choice, Input

ANALYSIS = Analysis(
    package=__package__,
    choices=(Choice("taskdcm", pooled_steps=("taskdcm",)),),
    reads=Input.FMRI,
    predicts_by_peb=True,
    suffixes=("params", "posterior", "responses", "inputs", "regions", "local"),
    options=TaskOptions,
)
