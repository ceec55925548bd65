"""P-DCM and spectral DCM of each region."""

from bids_dcm.analyses.regional.options import RegionalOptions
from bids_dcm.study.analysis import Analysis, Choice, Input

ANALYSIS = Analysis(
    package=__package__,
    choices=(
        Choice("pdcm", pooled_steps=("pdcm", "pdcmOptuna"), by_default=True),
        Choice("spdcm", pooled_steps=("spdcm", "spdcmOptuna"), by_default=True),
    ),
    reads=Input.FMRI,
    suffixes=("params", "spectra", "losses", "reseeded"),
    goes_last=True,
    options=RegionalOptions,
)
