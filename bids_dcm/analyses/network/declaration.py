"""Effective connectivity by spectral DCM."""

from bids_dcm.analyses.network.options import NetworkOptions
from bids_dcm.study.analysis import Analysis, Choice, Input

ANALYSIS = Analysis(
    package=__package__,
    choices=(
        Choice("network", pooled_steps=("network",), by_default=True),
        Choice("tvdcm", pooled_steps=("tvdcm",)),
    ),
    reads=Input.FMRI,
    predicts_by_peb=True,
    suffixes=(
        "params",
        "spectra",
        "posterior",
        "evidence",
        "basis",
        "trajectories",
        "shared",
        "pairs",
    ),
    options=NetworkOptions,
)
