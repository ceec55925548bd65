"""A run's file or files, in any format, as a table with a column for each region."""

from pathlib import Path

import numpy as np
import pandas as pd

from bids_dcm.errors import InputError
from bids_dcm.files.disk import require_file
from bids_dcm.files.limits import require_within
from bids_dcm.inputs.images import Parcellated
from bids_dcm.inputs.own import conn, matlab, orientation
from bids_dcm.inputs.own.matrix import Matrix
from bids_dcm.inputs.own.names import read_region_names
from bids_dcm.inputs.own.signal import without_bookkeeping
from bids_dcm.inputs.own.text import read_text
from bids_dcm.inputs.regions import require_distinct
from bids_dcm.inputs.sources import Cell, Layout, Session, Source
from bids_dcm.prose import counted, listing


def read_regions(source: Source, n_regions: int | None, notes: list[str]) -> Parcellated:
    """Return (volumes, regions), with any confounds. Regions that nothing names are numbered.

    ``n_regions`` is the size of the atlas, if that is known.
    """
    layout = source.layout
    if layout.region_files:
        run = _joined(layout, notes)
    else:
        given = read_region_names(layout.region_names, notes) if layout.region_names else None
        matrix = without_bookkeeping(_read(source.path, layout, notes), source.path, notes)
        series = _upright(matrix, source, len(given) if given else n_regions, notes)
        if given and is_unnamed(series):
            return Parcellated(_named(series, given, source), confounds=matrix.confounds)
        run = Parcellated(series, confounds=matrix.confounds)
    if layout.region_names:
        notes.append("The series name their regions, so the names of --region-names are not used.")
    return run


def is_unnamed(series: pd.DataFrame) -> bool:
    """Whether the columns are only numbered."""
    return not Matrix(series.to_numpy(), list(series.columns)).names_columns


def _read(path: Path, layout: Layout, notes: list[str]) -> Matrix:
    extension = path.suffix.casefold()
    variable = layout.variable
    part = layout.part
    confounds = None
    if isinstance(part, Session):
        return conn.read_session(path, part.number, variable, notes)
    if isinstance(part, Cell):
        values = matlab.read_cells(path, part.variable)[part.row, part.column]
    elif extension == ".mat":
        stored = matlab.read_matrix(path, variable, notes)
        values, confounds = stored.values, stored.confounds
    else:
        if variable is not None:
            notes.append("--series-variable is for MATLAB files, and is not used.")
        if extension != ".npy":
            return read_text(path, notes)
        values = _numpy_array(path)
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"{path} holds an array of shape {values.shape}. Save each run in a file of its own, "
            "as a matrix of volumes and regions."
        )
    require_within(path, cells=values.size)
    return Matrix(np.array(values, dtype=float).reshape(len(values), -1), confounds=confounds)


def _numpy_array(path: Path) -> np.ndarray:
    """Map a .npy file into memory. Pickles, which could run code, are refused."""
    require_file(path)
    remedy = "Save an array of real numbers with numpy.save."
    try:
        values = np.lib.format.open_memmap(path, mode="r")
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path} cannot be read ({error}). {remedy}") from error
    if values.dtype.kind not in "fiu":
        raise InputError(f"{path} holds {values.dtype}. {remedy}")
    return values.squeeze()


def _upright(
    matrix: Matrix, source: Source, n_regions: int | None, notes: list[str]
) -> pd.DataFrame:
    """Put the volumes in rows, and say how they were told from regions unless a header does."""
    where = source.layout.regions_in
    reason = "so it was stated"
    if where is None and matrix.names_columns:
        where = orientation.COLUMNS
    elif where is None and matrix.row_names and not matrix.row_names[0][-1].isdecimal():
        where = orientation.ROWS
        reason = "each row starts with a name"
    elif where is None:
        where, reason = orientation.regions_in(matrix.values, n_regions, source.path)
    if where == orientation.COLUMNS:
        values = matrix.values
        names = matrix.header
        if matrix.row_names:
            notes.append("Passed over the first column, with no numbers.")
    else:
        values = matrix.values.T
        names = matrix.row_names
        if matrix.names_columns and not names:
            raise InputError(
                f"{source.path} has names above its columns ({listing(matrix.header or [], 3)}), "
                "and --regions-in says rows. Leave out the option, or the header."
            )
    n_volumes, found = values.shape
    require_within(source.path, volumes=n_volumes, regions=found)
    if where == orientation.ROWS or not matrix.names_columns:
        notes.append(
            f"Read as {counted(found, 'region')} in {where} and {counted(n_volumes, 'volume')}: "
            f"{reason}."
        )
    names = names or [str(place) for place in range(1, found + 1)]
    require_distinct(names, source.path)
    return pd.DataFrame(values, columns=names)


def _named(series: pd.DataFrame, names: list[str], source: Source) -> pd.DataFrame:
    if len(names) != series.shape[1]:
        raise InputError(
            f"{source.layout.region_names} has {counted(len(names), 'name')} "
            f"({listing(names, 2)}), and {source.path} has {counted(series.shape[1], 'region')}. "
            "Give one name for each, in their order."
        )
    return series.set_axis(names, axis=1)


def _joined(layout: Layout, notes: list[str]) -> Parcellated:
    """Join the files of a run that has one for each region."""
    said: list[str] = []
    columns = {}
    confounds: dict[bytes, np.ndarray] = {}  # the regions of a run mostly have the same
    first = layout.region_files[0][1]
    require_distinct([region for region, _ in layout.region_files], first.parent)
    for region, path in layout.region_files:
        matrix = without_bookkeeping(_read(path, layout, said), path, said)
        values = matrix.values
        if matrix.confounds is not None:
            confounds |= {column.tobytes(): column for column in matrix.confounds.T}
        if 1 not in values.shape:
            raise InputError(
                f"{path} holds {values.shape[0]} x {values.shape[1]} values, but {{region}} in "
                "--series-pattern is for files with one series each. Use * in its place."
            )
        require_within(path, volumes=values.size)
        columns[region] = values.ravel()
        expected = len(next(iter(columns.values())))
        if values.size != expected:
            raise InputError(
                f"{path} has {counted(values.size, 'volume')} and {first.name} has {expected}. "
                "Check that they are of one run."
            )
    notes += dict.fromkeys(said)
    notes.append(f"Read {counted(len(columns), 'region')}, one a file: {listing(columns, 8)}.")
    regressors = np.column_stack(list(confounds.values())) if confounds else None
    return Parcellated(pd.DataFrame(columns), confounds=regressors)
