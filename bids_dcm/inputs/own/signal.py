"""The one check that a matrix holds time series, whatever format it was read from."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_dcm.arrays import Booleans, Floats
from bids_dcm.errors import InputError
from bids_dcm.inputs.own.matrix import Matrix
from bids_dcm.inputs.regions import comparable
from bids_dcm.prose import counted, listing

SESSIONS = "sessionnumber"  # CONN's heading, as ``comparable`` spells it
_COUNTERS = {"", "time", "times", "t", "volume", "index", "frame", "tr", "timepoint", "unnamed:0"}
_LABELS = {SESSIONS, "session", "run", "subject", "sub", "scan"}
_FEWEST_COUNTED = 5  # values, in which even steps are no accident
_FEWEST_RISING = 20  # values, in which never falling is no accident
_UNEVEN = 0.05  # of a step; times are rounded
_FEWEST_REGIONS = 4
_AT_THE_MEAN = 1e-3  # SDs
_SCRUBBED = 0.1  # SDs; a volume that is known to be regressed out may be rounded or filtered


def without_bookkeeping(matrix: Matrix, path: Path, notes: list[str]) -> Matrix:
    """Drop the rows and columns that only count or label, and refuse a connectivity matrix."""
    whole = matrix.values
    matrix = _without_counters(matrix, "column", path, notes)
    matrix = _without_counters(matrix.transposed(), "row", path, notes).transposed()
    if _is_connectivity(whole) or _is_connectivity(matrix.values):
        raise InputError(
            f"{path} is a symmetric matrix, such as the regions' "
            "correlations, and no time series. Give the file with the regions' signals."
        )
    return matrix


def _is_connectivity(values: Floats) -> bool:
    """Whether a matrix is symmetric, or only one of its triangles is filled."""
    if values.shape[0] != values.shape[1] or len(values) < 3:
        return False
    rows, columns = np.triu_indices(len(values), k=1)
    above, below = np.nan_to_num(values[rows, columns]), np.nan_to_num(values[columns, rows])
    return not above.any() or not below.any() or np.allclose(above, below, rtol=1e-3, atol=1e-4)


def _without_counters(matrix: Matrix, side: str, path: Path, notes: list[str]) -> Matrix:
    values = matrix.values
    names = matrix.header or [f"number {place + 1}" for place in range(values.shape[1])]
    is_known = [comparable(name) in _COUNTERS | _LABELS for name in names]
    with np.errstate(invalid="ignore"):
        never_falls = (np.diff(values, axis=0) >= 0).all(axis=0)
    dropped = [
        column
        for column in np.flatnonzero(never_falls | np.array(is_known))
        if _counts(values[:, column], comparable(names[column]), side, is_at_edge=column == 0)
    ]
    if not dropped or len(dropped) == len(names):
        return matrix
    for column in dropped:
        if side == "column" and comparable(names[column]) not in _LABELS - {"scan"}:
            _require_no_skips(values[:, column], names[column], path, matrix)
    named = listing(names[column] or "without a name" for column in dropped)
    notes.append(f"The {side} {named} only counts or labels, so it is passed over as a counter.")
    header = matrix.header and [name for n, name in enumerate(names) if n not in dropped]
    return replace(matrix, values=np.delete(values, dropped, axis=1), header=header)


def _counts(values: Floats, name: str, side: str, *, is_at_edge: bool) -> bool:
    """Whether some values are a count, a time or a label, by their name or by themselves."""
    if len(values) < 2 or not np.isfinite(values).all():
        return False
    steps = np.diff(values)
    is_whole = (values == np.round(values)).all()
    if name in _LABELS and is_whole:
        return True
    if name in _COUNTERS and (steps > 0).all():
        return True
    if (steps < 0).any() or not steps.any():
        return False
    if len(values) >= _FEWEST_RISING and (is_at_edge or side == "column"):
        in_steps = steps / steps[steps > 0].min()
        return bool(is_whole or np.abs(in_steps - np.round(in_steps)).max() <= _UNEVEN)
    is_even = steps.min() > 0 and np.ptp(steps) <= _UNEVEN * steps.min()
    return bool(is_at_edge and is_even and len(values) >= _FEWEST_COUNTED)


def _require_no_skips(counter: Floats, name: str, path: Path, matrix: Matrix) -> None:
    """An atlas's codes skip too, so only a counter that must be of volumes is held to this."""
    steps = np.diff(counter)
    is_of_volumes = matrix.names_columns and not matrix.row_names
    if is_of_volumes and steps.min() > 0 and np.ptp(steps) > _UNEVEN * steps.min():
        raise InputError(
            f"{path}: the column {name!r} counts volumes, and skips some. Put back the missing "
            "volumes as rows of n/a."
        )


def blanked_volumes(values: Floats, notes: list[str], *, is_scrubbed: bool) -> Booleans:
    """Mark the volumes of (volumes, regions) that an earlier program blanked in place.

    Those hold one number in all regions, or leave every region at its mean, as regressing a volume
    out does. ``is_scrubbed`` says that the program is known to do so.
    """
    regions = np.ma.masked_invalid(values)
    regions = regions[:, (regions.std(axis=0) > 0).filled(False)]
    if regions.shape[1] < (1 if is_scrubbed else _FEWEST_REGIONS):
        return np.zeros(len(values), dtype=bool)
    is_flat = (regions.max(axis=1) == regions.min(axis=1)).filled(False)
    is_flat &= regions.shape[1] >= _FEWEST_REGIONS and is_flat.mean() < 1
    rest = regions[~is_flat]
    distance = np.sqrt((((regions - rest.mean(axis=0)) / rest.std(axis=0)) ** 2).mean(axis=1))
    is_loose = is_scrubbed and regions.shape[1] >= _FEWEST_REGIONS
    blanked = is_flat | (distance < (_SCRUBBED if is_loose else _AT_THE_MEAN)).filled(False)
    if blanked.any():
        notes.append(
            f"In {counted(int(blanked.sum()), 'volume')} all regions are at their means or hold "
            "one number, as after scrubbing. They count as censored."
        )
    return blanked
