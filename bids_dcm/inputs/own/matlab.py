"""MATLAB files, v5 and v7.3: series as a matrix, cell array or SPM's VOI; and names."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from scipy import io

from bids_dcm.errors import InputError
from bids_dcm.files.disk import require_file
from bids_dcm.files.limits import LIMITS, require_within
from bids_dcm.inputs.own.matrix import Matrix
from bids_dcm.prose import listing

_NO_MATRIX = ("cell", "struct", "char", "object", "function")


class Stored(NamedTuple):
    """A variable's shape, and its class in MATLAB."""

    shape: tuple[int, ...]
    kind: str


def read_matrix(path: Path, variable: str | None, notes: list[str]) -> Matrix:
    """Return the named variable, or else SPM's eigenvariate, or else the only matrix or vector."""
    stored = contents(path)
    wanted = "xY" if variable is None and "xY" in stored else variable
    top = (wanted or "").partition(".")[0].casefold()
    only = [name for name in stored if not wanted or name.casefold() == top]
    cells = sum(math.prod(stored[name].shape) for name in only)
    if not wanted and cells > LIMITS["cells"]:
        raise _which_variable(path, stored, {})
    require_within(path, cells=cells)

    variables = read_variables(path, only) if only else {}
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
        raise _which_variable(path, stored, arrays)
    if variable is None and len(arrays) > 1:
        notes.append(f"Of the file's variables, {candidates[0]} is read.")
    return Matrix(arrays[candidates[0]].astype(float))


def _which_variable(
    path: Path, stored: dict[str, Stored], arrays: dict[str, np.ndarray]
) -> InputError:
    shapes = {name: own.shape for name, own in stored.items() if own.kind not in _NO_MATRIX}
    shapes |= {name: value.shape for name, value in arrays.items()}
    sizes = [f"{name} ({' x '.join(map(str, shape))})" for name, shape in shapes.items()]
    others = [f"{name} (no matrix)" for name in stored if name not in shapes]
    remedy = "Name the matrix of one run's series with --series-variable."
    if any(own.kind == "cell" for own in stored.values()):
        remedy += " If a cell array holds a whole study, give --series-pattern this file's name."
    return InputError(f"{path} holds {listing(sizes + others, 12)}. {remedy}")


def contents(path: Path) -> dict[str, Stored]:
    """Return the shape and class of each variable, without loading any."""
    with _reading(path):
        if not h5py.is_hdf5(path):
            return {name: Stored(shape, kind) for name, shape, kind in io.whosmat(path)}
        with h5py.File(path) as file:
            return {
                name: Stored(getattr(own, "shape", (1, 1))[::-1], _class_of(own))
                for name, own in file.items()
                if not name.startswith("#")
            }


def _class_of(stored: Any) -> str:
    kind = stored.attrs.get("MATLAB_class", "double")
    return kind.decode() if isinstance(kind, bytes) else kind


def read_cells(path: Path, variable: str) -> np.ndarray:
    """Return a cell array as (rows, columns) of objects. Cells that hold no numbers are None."""
    return _cells(path, variable, path.stat().st_mtime_ns, path.stat().st_size)


@lru_cache(maxsize=1)  # every run of a study asks for it
def _cells(path: Path, variable: str, *state: int) -> np.ndarray:
    def numbers(value: Any) -> np.ndarray | None:
        return value if _is_numbers(value) and min(value.shape) > 1 else None

    with _reading(path):
        if not h5py.is_hdf5(path):
            cells = io.loadmat(path, variable_names=[variable])[variable]
            return np.frompyfunc(numbers, 1, 1)(cells)
        with h5py.File(path) as file:

            def follow(reference: Any) -> np.ndarray | None:
                is_numbers = _class_of(file[reference]) not in _NO_MATRIX
                return numbers(file[reference][()].T) if is_numbers else None

            return np.frompyfunc(follow, 1, 1)(file[variable][()].T)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    require_file(path)
    try:
        with warnings.catch_warnings(action="ignore"):  # about MATLAB's classes
            yield
    except Exception as error:  # the readers of both formats let many kinds through
        raise InputError(
            f"{path} is not a readable MATLAB file ({error}). Save it again with -v7."
        ) from error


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


def _eigenvariate(path: Path, arrays: dict[str, np.ndarray], notes: list[str]) -> Matrix:
    """Return a VOI's series, and its confounds."""
    series = arrays["xY.u"].astype(float)
    if "xY.X0" not in arrays:
        return Matrix(series)
    confounds = arrays["xY.X0"].astype(float)
    if len(confounds) != len(series) or not np.isfinite(confounds).all():
        raise InputError(f"{path}: xY.X0 does not suit xY.u. Extract the VOI again.")
    notes.append("SPM's eigenvariates (xY.u) are read, with xY.X0 as their confounds.")
    return Matrix(series, confounds=confounds.reshape(len(series), -1))


def read_variables(path: Path, only: list[str] | None = None) -> dict[str, Any]:
    """Return some variables or all, with the fields of structures under names such as ``xY.u``."""
    from pymatreader import read_mat

    require_file(path)
    if only is None:
        require_within(path, megabytes=path.stat().st_size / 1e6)
    with _reading(path):
        content = read_mat(path, variable_names=only)
    return dict(_flattened(content, ""))


def _flattened(fields: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value


def _is_numbers(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.size > 1
