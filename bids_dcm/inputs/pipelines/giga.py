"""giga_connectome: the atlas and the strategy share ``desc``, and scrubbing leaves no record."""

import re
from pathlib import Path

from bids_dcm.errors import InputError
from bids_dcm.files.names import Name
from bids_dcm.inputs.sources import Source
from bids_dcm.prose import counted, listing

_DISCARDED = "NumberOfVolumesDiscardedByMotionScrubbing"  # in sidecars from version 0.6
# As desc-100Parcels7NetworksScrubbing.2 in version 0.5, and desc-denoiseScrubbing.5+gsr later.
_SCRUBBING = re.compile(r"_desc-(\d|denoise)[^_]*scrubbing[^_]*_timeseries", re.IGNORECASE)
_CAUSE = "nothing says which, so spectra and phases would be wrong"
_REMEDY = "Use a strategy without scrubbing, or give the fMRIPrep folder."


def schaefer_label(name: Name) -> str | None:
    """Return the atlas's full label where ``desc`` starts with its size, as in version 0.5."""
    size = re.match(r"\d+Parcels\d+Networks", name.entities.get("desc", ""))
    return f"Schaefer2018{size[0]}" if size and "Schaefer" in (name.atlas or "") else None


def without_scrubbed(paths: list[Path], root: Path, notes: list[str]) -> list[Path]:
    """Pass over the series of scrubbing strategies, and refuse a data set that has no others."""
    scrubbed = {path for path in paths if _is_scrubbed(path, root)}
    if not scrubbed:
        return paths
    problem = (
        f"{counted(len(scrubbed), 'scrubbed file')} "
        f"({listing(sorted(path.name for path in scrubbed), 2)}): giga_connectome deletes "
        f"volumes and {_CAUSE}."
    )
    if len(scrubbed) == len(paths):
        raise InputError(f"{root} has only {problem} {_REMEDY}")
    notes.append(f"Passed over {problem}")
    return [path for path in paths if path not in scrubbed]


def _is_scrubbed(path: Path, root: Path) -> bool:
    """Whether a file is of a scrubbing strategy, and no sidecar says that it lost nothing."""
    if not _SCRUBBING.search(path.name):
        return False
    name = Name.parse(path.name)
    return name is None or Source(path, name, root, root).metadata.get(_DISCARDED) != 0


def require_unbroken(source: Source) -> None:
    """Refuse a series from which volumes were deleted."""
    if discarded := source.metadata.get(_DISCARDED):
        raise InputError(f"{source.path}: {discarded} volumes were deleted and {_CAUSE}. {_REMEDY}")
