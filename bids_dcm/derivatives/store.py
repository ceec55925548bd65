"""The results that share one file prefix, and the record of how each was made.

A step's files are written first, and its entry in ``<prefix>_status.json`` last. The entry holds
a hash of everything that went in and of every file that came out, so a result is trusted only if
it is whole and current.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bids_dcm.derivatives.glossary import Glossary
from bids_dcm.derivatives.migrations import fingerprint_salt
from bids_dcm.derivatives.tables import Table, read_table
from bids_dcm.errors import InputError
from bids_dcm.files import disk
from bids_dcm.files.names import Name, stem

SERIES_STEP = "timeseries"
SERIES = "stat-mean_timeseries"
_DATATYPES = ("func", "meg", "eeg", "ieeg")

Entry = dict[str, Any]
"""What the status file holds for one step."""


@dataclass(frozen=True)
class Result:
    """A step's tables, by the end of their file names, and what the user should know of them."""

    tables: dict[str, Table]
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What a step depends on. It is done again when any of this changes.

    Raise ``version`` with every change to the step's code that alters its tables. Runs are pooled
    only if their ``version`` and ``settings`` agree. ``after`` names the step of the same store
    whose files this one reads.
    """

    step: str
    version: int
    settings: dict[str, Any] = field(default_factory=dict)
    inputs: Any = None
    after: str | None = None


@dataclass(frozen=True)
class Store:
    """``prefix`` is relative to ``root``, as in ``sub-01/func/sub-01_task-rest_atlas-AAL90``."""

    root: Path
    prefix: str

    @classmethod
    def of_run(
        cls, root: Path, run: dict[str, str], atlas: str | None, datatype: str = "func"
    ) -> "Store":
        """Return the place of one run's results."""
        folders = [f"{key}-{run[key]}" for key in ("sub", "ses") if key in run]
        entities = run | {"atlas": atlas} if atlas else run
        return cls(root, "/".join([*folders, datatype, stem(entities)]))

    @classmethod
    def find(cls, root: Path, folder: str) -> list["Store"]:
        """Return all stores below the folders that match a pattern, in order of name."""
        paths = sorted(root.glob(f"{folder}/**/[!.]*_status.json"))
        prefixes = (path.relative_to(root).as_posix() for path in paths)
        return [cls(root, prefix.removesuffix("_status.json")) for prefix in prefixes]

    def of_scan(self, scan: str) -> "Store":
        """Return the place of a run that this group's tables name."""
        run = dict(pair.split("-") for pair in scan.split("_"))
        places = [self.of_run(self.root, run, self.name.atlas, datatype) for datatype in _DATATYPES]
        return next((store for store in places if store._status_path.exists()), places[0])

    @property
    def name(self) -> Name:
        """The entities of the prefix."""
        return Name.parse(self._status_path.name) or Name({}, "status", ".json")

    @property
    def run(self) -> str:
        """The acquisition entities, as in a file name."""
        return stem(self.name.acquisition)

    @property
    def is_group(self) -> bool:
        """Whether these are a study's results, not a run's."""
        return self.prefix.startswith("group/")

    def path(self, name: str, extension: str = ".tsv") -> Path:
        """Return the file whose name ends in ``name``."""
        return self.root / f"{self.prefix}_{name}{extension}"

    def read(self, name: str) -> pd.DataFrame:
        """Read a table."""
        return read_table(self.path(name), self.sidecar(name))

    def sidecar(self, name: str) -> dict[str, Any]:
        """Read a table's sidecar."""
        return disk.read_json(self.path(name, ".json"))

    def status(self) -> dict[str, Entry]:
        """Return each step's entry, in the order in which they were first tried.

        A record that is missing or damaged vouches for nothing.
        """
        try:
            return disk.read_json(self._status_path)
        except InputError:
            return {}

    def finished(self) -> dict[str, Entry]:
        """Return the entries of the steps that succeeded when last tried, on what is here now."""
        done: dict[str, Entry] = {}
        for step, entry in self.status().items():
            is_current = all(
                earlier in done and _files_digest(done[earlier]) == digest
                for earlier, digest in entry.get("After", {}).items()
            )
            if is_current and "Problem" not in entry:
                done[step] = entry
        return done

    def trusted(self) -> dict[str, Entry]:
        """Return the entries of the finished steps whose files are whole."""
        return {step: entry for step, entry in self.finished().items() if self._is_whole(entry)}

    def first_step(self) -> str | None:
        """Return the step that read the run's input, on which all others rest."""
        return next(iter(self.status()), None)

    def digest(self, step: str) -> str:
        """Return a hash of a step's files, for the recipes of what is made from them."""
        return _files_digest(self.status()[step])

    def reuse(self, recipe: Recipe) -> bool:
        """Return whether the step is done already. If so, an old failure is forgotten."""
        entry = self.status().get(recipe.step, {})
        if entry.get("Fingerprint") != self._fingerprint(recipe) or not self._is_whole(entry):
            return False
        if entry.pop("Problem", None):
            self._record(recipe.step, entry)
        return True

    def save(self, recipe: Recipe, result: Result, glossary: Glossary, seconds: float) -> None:
        """Write a step's tables, remove those that it no longer makes, and record it."""
        written = {}
        sources = self._sources(recipe)
        for name, table in result.tables.items():
            sidecar = {"Sources": sources, **table.sidecar(glossary), "Settings": recipe.settings}
            for extension, content in ((".tsv", table.tsv()), (".json", disk.json_bytes(sidecar))):
                disk.write_bytes(self.path(name, extension), content)
                written[name + extension] = disk.digest(content)
        self._remove(recipe.step, keep=written)
        entry = {
            "Version": recipe.version,
            "Fingerprint": self._fingerprint(recipe),
            "After": self._after(recipe),
            "Settings": recipe.settings,
            "Files": written,
            "Warnings": list(dict.fromkeys(result.warnings)),
            "Seconds": round(seconds, 4),
        }
        self._record(recipe.step, entry)

    def fail(self, step: str, kind: str, message: str) -> None:
        """Record why a step was ``"excluded"`` or ``"failed"``. Earlier files stay, unused."""
        entry = self.status().get(step, {})
        self._record(step, entry | {"Problem": {"Kind": kind, "Message": message}})

    def discard(self, step: str) -> None:
        """Remove a step's files and its entry."""
        status = self.status()
        if step in status:
            self._remove(step, keep={})
            del status[step]
            disk.write_bytes(self._status_path, disk.json_bytes(status))

    @property
    def _status_path(self) -> Path:
        return self.path("status", ".json")

    def _is_whole(self, entry: Entry) -> bool:
        for name, digest in entry["Files"].items():
            path = self.path(name, "")
            if not path.is_file() or disk.digest(path.read_bytes()) != digest:
                return False
        return True

    def _sources(self, recipe: Recipe) -> list[str]:
        if recipe.after is None:
            return []
        earlier = tables_of(self.status()[recipe.after])
        return [f"bids::{self.prefix}_{name}.tsv" for name in earlier[:1]]

    def _remove(self, step: str, keep: dict[str, str]) -> None:
        for name in self.status().get(step, {}).get("Files", {}).keys() - keep.keys():
            if "/" not in name:
                self.path(name, "").unlink(missing_ok=True)

    def _after(self, recipe: Recipe) -> dict[str, str]:
        return {} if recipe.after is None else {recipe.after: self.digest(recipe.after)}

    def _fingerprint(self, recipe: Recipe) -> str:
        version = fingerprint_salt(recipe.version)
        return disk.digest([version, recipe.settings, recipe.inputs, self._after(recipe)])

    def _record(self, step: str, entry: Entry) -> None:
        disk.write_bytes(self._status_path, disk.json_bytes(self.status() | {step: entry}))


def tables_of(entry: Entry) -> list[str]:
    """Return the names of the tables that a step wrote, the main one first."""
    return [name.removesuffix(".tsv") for name in entry["Files"] if name.endswith(".tsv")]


def _files_digest(entry: Entry) -> str:
    return disk.digest(entry["Files"])
