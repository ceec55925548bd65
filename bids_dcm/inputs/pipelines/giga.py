"""giga_connectome: the atlas and the strategy share ``desc``, and scrubbing leaves no record."""

from bids_dcm.errors import InputError
from bids_dcm.inputs.sources import Source


def require_unbroken(source: Source) -> None:
    """Refuse a series from which volumes were deleted, since nothing says which."""
    if discarded := source.metadata.get("NumberOfVolumesDiscardedByMotionScrubbing"):
        raise InputError(
            f"{source.path}: {discarded} volumes were deleted and nothing says which, so spectra "
            "and phases would be wrong. Use a strategy without scrubbing, or give the fMRIPrep "
            "folder."
        )
