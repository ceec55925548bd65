"""The one rule for whether a stored result is current: all that it was made from is unchanged.

Within a store, ``After`` ties a step to earlier ones. What lies outside the store is recorded in
the entry by :class:`Origins`, and checked by :func:`audit` before anything is pooled or shown.
A step that is out of date is marked so in its status, and then nothing reads it, or what follows.
"""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from bids_dcm.derivatives.migrations import corrected_since
from bids_dcm.derivatives.results import StoredResults, StoredRun
from bids_dcm.derivatives.store import (
    CAUTIONS,
    SERIES,
    SERIES_STEP,
    STALE,
    Entry,
    Store,
    finished_among,
)
from bids_dcm.files import disk
from bids_dcm.prose import counted, listing

_DATA = "Data"
_DEFINITIONS = "Definitions"
_POOLED = "Pooled"


@dataclass(frozen=True)
class Origins:
    """The user's files behind a step, which are recorded by their paths from the input folder.

    A change to its ``data`` puts the step out of date. ``definitions`` are files such as models
    and tables of covariates, which people edit for their next question. A change there is named.
    """

    data: Sequence[Path] = ()
    definitions: Sequence[Path] = ()

    def record(self, bids_dir: Path) -> dict[str, Any]:
        """Return what goes into the step's entry."""
        return {
            key: {_relative(path, bids_dir): _identity(path) for path in paths}
            for key, paths in ((_DATA, self.data), (_DEFINITIONS, self.definitions))
            if paths
        }


def pooled_record(runs: Iterable[StoredRun], steps: Sequence[str]) -> dict[str, Any]:
    """Return what goes into the entry of a group's step that reads these steps of these runs."""
    files = {
        run.store.run: [run.steps.get(step, {}).get("Files") for step in steps] for run in runs
    }
    return {_POOLED: {"Steps": list(steps), "Digest": disk.digest(files)}} if steps else {}


def audit(store: Store, bids_dir: Path) -> StoredRun:
    """Mark those of a run's steps whose input has changed, and return the rest."""
    _mark(store, bids_dir, runs=[])
    return StoredRun.checked(store)


def audit_study(store: Store, runs: list[StoredRun], bids_dir: Path) -> None:
    """Mark a study's steps that rest on earlier results than those of ``runs``, which it names."""
    _mark(store, bids_dir, runs)
    if store.shared != store:
        _mark(store.shared, bids_dir, runs, only_shared=True)


def runs_of(store: Store, bids_dir: Path) -> list[StoredRun]:
    """Audit and return the runs that a study's stored results include."""
    results = StoredResults(store)
    if "desc-included_runs" not in results:
        return []
    scans = results["desc-included_runs"].query("included")["scan"]
    return [audit(store.of_scan(scan), bids_dir) for scan in scans]


def current_steps(store: Store, bids_dir: Path) -> dict[str, Entry]:
    """Return the steps that an audit would leave finished, but write nothing."""
    results = StoredResults(store)
    runs = []
    if "desc-included_runs" in results:
        for scan in results["desc-included_runs"].query("included")["scan"]:
            run = store.of_scan(scan)
            runs.append(StoredRun(run, current_steps(run, bids_dir)))
    if not any(run.store.status() for run in runs):  # the group's folder was copied alone
        runs = []
    status = store.status()
    for entry in status.values():
        if why := _changed_data(entry, bids_dir) or (runs and _changed_runs(entry, runs)):
            entry[STALE] = why
    return {step: results.steps[step] for step in finished_among(status)}


def _mark(
    store: Store, bids_dir: Path, runs: list[StoredRun], *, only_shared: bool = False
) -> None:
    finished = store.finished()
    first_step = store.first_step()
    for step, entry in store.own_status().items():
        if "Files" not in entry or (only_shared and not entry.get("Shared")):
            continue
        if entry.get("Shared") and step not in finished and STALE not in entry:
            continue  # it belongs to the runs of another question
        cautions = _changed_definitions(entry, bids_dir)
        if store.is_group and step == first_step:
            cautions += list(_on_runs(store, runs, bids_dir))
        stale = _changed_data(entry, bids_dir) or _changed_runs(entry, runs)
        store.annotate(step, {STALE: stale, CAUTIONS: cautions})


def _origins(entry: Entry, kind: str) -> dict[str, Any]:
    return entry.get("Origins", {}).get(kind, {})


def _changed_data(entry: Entry, bids_dir: Path) -> str:
    changed = _changed(_origins(entry, _DATA), bids_dir)
    if not changed:
        return ""
    return f"{listing(changed, 3)} has changed since it was read. Run the participant level again."


def _changed_definitions(entry: Entry, bids_dir: Path) -> list[str]:
    return [
        f"{name} has changed since it was read, so results that rest on it may be out of date. "
        "Run the call that read it again."
        for name in _changed(_origins(entry, _DEFINITIONS), bids_dir)
    ]


def _changed_runs(entry: Entry, runs: list[StoredRun]) -> str:
    pooled = _origins(entry, _POOLED)
    if not pooled or pooled == pooled_record(runs, pooled["Steps"])[_POOLED]:
        return ""
    return "The runs' results have changed since they were pooled. Ask this question again."


def _changed(recorded: dict[str, str], bids_dir: Path) -> list[str]:
    """Name the files that differ. One that is absent cannot be judged: the input may have moved."""
    paths = {Path(os.path.normpath(bids_dir / name)): known for name, known in recorded.items()}
    return [path.name for path, known in paths.items() if _identity(path) not in (None, known)]


def _on_runs(store: Store, runs: list[StoredRun], bids_dir: Path) -> Iterable[str]:
    """Say what a reader of a study must know of the runs behind it."""
    if lost := [run.store.run for run in runs if not run.steps]:
        yield (
            f"The results of {listing(lost, 20)} are gone or out of date. Ask this question again."
        )
    usable = [run for run in runs if run.steps]
    deleted = [run.store.run for run in usable if not os.path.lexists(run.input_file(bids_dir))]
    if usable and len(deleted) == len(usable):
        yield "The input has none of the files that were read. The stored results are tested."
    elif deleted:
        yield (
            f"The input no longer has {counted(len(deleted), 'run')} whose results are still "
            f"tested: {listing(deleted, 20)}. To leave such runs out, delete their files from the "
            "output folder, or choose the others with --participant-label or --bids-filter-file."
        )
    yield from identical_series(usable)
    tested = {SERIES_STEP, *store.status()}
    entries = [(step, entry) for run in usable for step, entry in run.steps.items()]
    yield from dict.fromkeys(
        text
        for step, entry in entries
        if step in tested
        for text in (*corrected_since(step, entry), *entry.get(CAUTIONS, []))
    )


def identical_series(runs: Iterable[StoredRun]) -> list[str]:
    """Name the runs that have the very same series."""
    by_content = defaultdict(list)
    for run in runs:
        if content := run.steps.get(SERIES_STEP, {}).get("Files", {}).get(f"{SERIES}.tsv"):
            by_content[content].append(run.store.run)
    copies = [" and ".join(names) for names in by_content.values() if len(set(names)) > 1]
    if not copies:
        return []
    return [
        f"Some runs have identical series, so one scan may count twice: {listing(copies, 4)}. "
        "Remove each copy from the input and from the output folder."
    ]


def _relative(path: Path, bids_dir: Path) -> str:
    return Path(os.path.relpath(path, bids_dir)).as_posix()


def _identity(path: Path) -> str | None:
    try:
        status = path.stat()
        return _sampled(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except OSError:
        return None


@lru_cache(maxsize=64)  # many runs share a model or a table
def _sampled(path: Path, *state: int) -> str:
    return disk.sampled_digest(path)
