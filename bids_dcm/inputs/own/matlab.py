"""MATLAB files, v5 and v7.3: a matrix of series, a list of names, or one of SPM's VOIs."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bids_dcm.arrays import Floats
from bids_dcm.errors import InputError
from bids_dcm.files.disk import require_file
from bids_dcm.files.limits import require_within
from bids_dcm.prose import listing


def read_matrix(path: Path, variable: str | None, notes: list[str]) -> Floats:
    """Return the named variable, or else SPM's eigenvariate, or else the only matrix or vector."""
    variables = read_variables(path)
    arrays = {name: value for name, value in variables.items() if _is_numbers(value)}
    if variable is None and "xY.u" in arrays:
        return _eigenvariate(path, arrays, notes)
    if variable is None:
        matrices = [name for name, value in arrays.items() if value.ndim > 1]
        candidates = matrices or list(arrays)
    else:
        candidates = [name for name in arrays if name == variable]
        candidates = candidates or [n for n in arrays if n.casefold() == variable.casefold()]
    if len(candidates) != 1:
        sizes = [f"{name} ({' x '.join(map(str, value.shape))})" for name, value in arrays.items()]
        others = [f"{name} (no matrix)" for name in variables if name not in arrays]
        raise InputError(
            f"{path} holds {listing(sizes + others, 12)}. Name the matrix of one run's series "
            "with --series-variable."
        )
    if variable is None and len(arrays) > 1:
        notes.append(f"Of the file's variables, {candidates[0]} is read.")
    return arrays[candidates[0]].astype(float)


def read_texts(path: Path) -> list[str]:
    """Return the file's only list of texts: a cell array, or the rows of a character matrix."""
    lists = {
        name: [str(text) for text in value]
        for name, value in read_variables(path).items()
        if isinstance(value, list | np.ndarray)
        and np.iterable(value)
        and len(value)
        and all(isinstance(text, str) for text in value)
    }
    if len(lists) != 1:
        raise InputError(
            f"{path} must hold one cell array or character matrix of names, and has "
            f"{listing(lists)}. Save the names alone, or as text with one on each line."
        )
    return next(iter(lists.values()))


def _eigenvariate(path: Path, arrays: dict[str, np.ndarray], notes: list[str]) -> Floats:
    """Return a VOI's series less its confounds, which SPM's DCM also discounts."""
    series = arrays["xY.u"].astype(float)
    if "xY.X0" not in arrays:
        return series
    confounds = arrays["xY.X0"].astype(float)
    if len(confounds) != len(series) or not np.isfinite(confounds).all():
        raise InputError(f"{path}: xY.X0 does not suit xY.u. Extract the VOI again.")
    confounds = confounds.reshape(len(series), -1)
    notes.append("SPM's eigenvariates (xY.u) are read, and their confounds (xY.X0) regressed out.")
    return series - confounds @ (np.linalg.pinv(confounds) @ series)


def read_variables(path: Path, only: list[str] | None = None) -> dict[str, Any]:
    """Return every variable, with the fields of structures under names such as ``xY.u``."""
    from pymatreader import read_mat

    require_file(path)
    require_within(path, megabytes=path.stat().st_size / 1e6)
    try:
        with warnings.catch_warnings(action="ignore"):  # about MATLAB's classes
            content = read_mat(path, variable_names=only)
    except Exception as error:  # the readers of both formats let many kinds through
        raise InputError(
            f"{path} is not a readable MATLAB file ({error}). Save it again with -v7."
        ) from error
    return dict(_flattened(content, ""))


def _flattened(fields: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value


def _is_numbers(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > 1
