"""CONN's ``ROI_Subject*.mat``, and its CSV: several sessions, and several sets of regions."""

import re
from pathlib import Path

import numpy as np

from bids_dcm.arrays import Integers
from bids_dcm.errors import InputError
from bids_dcm.files.names import has_extension
from bids_dcm.inputs.own import matlab
from bids_dcm.inputs.own.matrix import Matrix
from bids_dcm.inputs.own.signal import SESSIONS
from bids_dcm.inputs.own.text import read_text
from bids_dcm.inputs.regions import comparable
from bids_dcm.prose import listing

FILE = re.compile(r"ROI_Subject(?P<sub>\d+)(_Condition0+)?\.(mat|csv)", re.IGNORECASE)
"""Condition 0 holds every volume, denoised. The other conditions' files repeat them."""

_SESSIONS = "data_sessions"
_DEFAULT_SET = "atlas"
_TISSUES = re.compile(r"(gr[ae]ymatter|whitematter|csf)\d*")
_FIRST_LINE = 2**17  # bytes


def sessions_in(path: Path) -> list[int]:
    """Return the numbers of a file's sessions; none if it is not CONN's."""
    if has_extension(path, ".mat"):
        if not {"names", "data", _SESSIONS} <= matlab.contents(path).keys():
            return []
        return np.unique(matlab.read_variables(path, [_SESSIONS])[_SESSIONS]).astype(int).tolist()
    with path.open("rb") as file:
        start = file.readline(_FIRST_LINE).replace(b"\0", b"").decode(errors="ignore")
    if SESSIONS not in comparable(start):
        return []
    _, sessions = _from_text(path, notes=[])
    return np.unique(sessions).tolist()


def read_session(path: Path, number: int, prefix: str | None, notes: list[str]) -> Matrix:
    """Return (volumes, regions) of one session, for the set of regions with that prefix."""
    read = _from_matlab if has_extension(path, ".mat") else _from_text
    matrix, sessions = read(path, notes)
    names = matrix.header or []
    chosen = _chosen_set(names, prefix, path, notes)
    header = [names[column] for column in chosen]
    places = [re.sub(r".*\.cluster0*", "", name) for name in header]
    if places == [str(place + 1) for place in range(len(header))]:
        header = places  # so that an atlas or --region-names can name them
    return Matrix(matrix.values[np.ix_(sessions == number, chosen)], header)


def _from_matlab(path: Path, notes: list[str]) -> tuple[Matrix, Integers]:
    """Keep the regions that have one series. Tissues have many components."""
    stored = matlab.read_variables(path, ["names", "data", _SESSIONS])
    sessions = np.ravel(stored[_SESSIONS]).astype(int)
    regions = [
        (str(name), series)
        for name, series in zip(stored["names"], stored["data"], strict=False)
        if np.shape(series) == sessions.shape
    ]
    if not regions:
        raise InputError(
            f"{path} has no region with one value a volume. Export it from CONN again."
        )
    names, series = zip(*regions, strict=True)
    return Matrix(np.column_stack(series).astype(float), list(names)), sessions


def _from_text(path: Path, notes: list[str]) -> tuple[Matrix, Integers]:
    matrix = read_text(path, notes)
    headings = [comparable(name) for name in matrix.header or []]
    if (
        SESSIONS not in headings
        or not np.isfinite(matrix.values[:, headings.index(SESSIONS)]).all()
    ):
        raise InputError(f"{path}: SessionNumber must be a column with a number in every row.")
    return matrix, matrix.values[:, headings.index(SESSIONS)].astype(int)


def _chosen_set(names: list[str], prefix: str | None, path: Path, notes: list[str]) -> list[int]:
    sets: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        if comparable(name) != SESSIONS and not _TISSUES.fullmatch(comparable(name)):
            sets.setdefault(name.partition(".")[0] if "." in name else "", []).append(column)
    offered = listing(f"{name or 'no prefix'} ({len(own)})" for name, own in sets.items())
    if prefix is None and len(sets) == 1:
        return next(iter(sets.values()))
    wanted = (prefix or _DEFAULT_SET).rstrip(".*").casefold()
    for name, columns in sets.items():
        if name.casefold() == wanted:
            if prefix is None:
                notes.append(
                    f"Of CONN's sets of regions, {offered}, {name} is read. Choose another with "
                    "--series-variable."
                )
            return columns
    raise InputError(f"{path} has the sets of regions {offered}. Name one with --series-variable.")
