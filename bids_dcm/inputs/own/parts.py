"""Files that hold several runs: CONN's sessions, and MATLAB's cell arrays of a whole study."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_dcm.errors import InputError
from bids_dcm.files.names import Name
from bids_dcm.inputs.own import conn, matlab
from bids_dcm.inputs.sources import Cell, Layout, Session, Source
from bids_dcm.prose import counted, listing
from bids_dcm.settings import Settings


def by_session(source: Source, notes: list[str]) -> list[Source]:
    """Make a run of each of CONN's sessions. Any other file stays one run."""
    if source.kind != "table" or source.layout.region_files:
        return [source]
    try:
        numbers = conn.sessions_in(source.path)
    except (InputError, OSError):  # reading the run will say what is wrong with it
        return [source]
    entities = source.name.entities
    key = next((key for key in ("ses", "run") if key not in entities), "acq")
    if len(numbers) > 1:
        notes.append(f"Each of CONN's sessions is a run, labelled {key}-1, {key}-2 and so on.")
    return [
        replace(
            source,
            name=replace(source.name, entities=entities | ({key: str(n)} if numbers[1:] else {})),
            layout=replace(source.layout, part=Session(n), regions_in="columns"),
        )
        for n in numbers
    ] or [source]


def study_runs(path: Path, root: Path, settings: Settings, notes: list[str]) -> list[Source]:
    """Make a run of each cell. Rows are people and columns are sessions; a vector is people."""
    variables = _cell_arrays(path, settings.series_variables)
    sources = []
    for variable in variables:
        cells = matlab.read_cells(path, variable)
        if cells.ndim > 2:
            raise InputError(
                f"{path}: {variable} has over two dimensions. Save people by sessions."
            )
        is_vector = 1 in cells.shape
        is_group = len(variables) > 1
        start = re.sub(r"\d$", r"\g<0>n", re.sub("[^A-Za-z0-9]", "", variable)) if is_group else ""
        empty = []
        for (row, column), values in np.ndenumerate(cells):
            cell = Cell(variable, row, column, is_group)
            if values is None:
                empty.append(cell)
                continue
            entities = {"sub": f"{start}{(row + column if is_vector else row) + 1}"}
            if not is_vector:
                entities["ses"] = str(column + 1)
            name = Name(entities, "timeseries", ".mat")
            sources.append(Source(path, name, root, settings.bids_dir, Layout(part=cell)))
        people = counted(cells.size if is_vector else len(cells), "person", "people")
        sessions = "" if is_vector else f" in rows, by {cells.shape[1]} sessions"
        group = f", of the group {variable}" if is_group else ""
        notes.append(f"{variable} is read as {people}{sessions}, from sub-{start}1 on{group}.")
        if empty:
            notes.append(f"Passed over {listing(empty, 4)}, with no matrix.")
    return sources


def _cell_arrays(path: Path, asked: tuple[str, ...]) -> list[str]:
    """Return the variables that were asked for, or else the only cell array of matrices."""
    arrays = [name for name, own in matlab.contents(path).items() if own.kind == "cell"]
    if not asked:
        arrays = [
            name
            for name in arrays
            if any(c is not None for c in matlab.read_cells(path, name).flat)
        ]
    if not arrays:
        raise InputError(
            f"--series-pattern does not say whose {path} is, and it holds no cell array of series. "
            "Add {subject}."
        )
    spelt = {name.casefold(): name for name in arrays} | {name: name for name in arrays}
    chosen = [spelt.get(name) or spelt.get(name.casefold(), "") for name in asked] or arrays
    if not all(chosen) or (not asked and len(arrays) > 1):
        raise InputError(
            f"{path} has the cell arrays {listing(arrays, 12)}. Name one with --series-variable, "
            "or one for each group."
        )
    return list(dict.fromkeys(chosen))
