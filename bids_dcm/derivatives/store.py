"""The results that share one file prefix, and the record of how each was made.

A step's files are written first, and its entry in ``<prefix>_status.json`` last. The entry holds
a hash of everything that went in and of every file that came out, so a result is trusted only if
it is whole and current.

A named question has a store in ``group/<label>/``. Steps that test nothing are shared: they lie in
the study's store in ``group/``, and every question's store shows them among its own.
"""

from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from bids_dcm import __version__
from bids_dcm.derivatives.glossary import Glossary
from bids_dcm.derivatives.migrations import fingerprint_salt, with_later_keys, with_shared_steps
from bids_dcm.derivatives.tables import Table, read_table
from bids_dcm.errors import InputError
from bids_dcm.files import disk
from bids_dcm.files.names import Name, stem

SERIES_STEP = "timeseries"
SERIES = "stat-mean_timeseries"
SHAPES_STEP = "nodes"  # the series of spheres and masks
SHAPE_SERIES = "desc-nodes_series"
STALE = "OutOfDate"  # in an entry: why its files may not be used
CAUTIONS = "Cautions"  # in an entry: what has changed around it
_DATATYPES = ("func", "meg", "eeg", "ieeg")

Entry = dict[str, Any]
"""What the status file holds for one step."""


@dataclass(frozen=True)
class StepOutput:
    """A step's tables, by the end of their file names, and what the user should know of them."""

    tables: dict[str, Table]
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What a step depends on. It is done again when any of this changes.

    Raise ``version`` with every change to the step's code that alters its tables. Runs are pooled
    only if their ``version`` and ``settings`` agree. ``after`` names the step of the same store
    whose files this one reads, and ``also_after`` any others. A ``shared`` step of the group does
    not depend on the question, and is done once for all of them. ``origins`` records what it reads
    outside its store, for ``currency.py``.
    """

    step: str
    version: int
    settings: dict[str, Any] = field(default_factory=dict)
    inputs: Any = None
    after: str | None = None
    also_after: tuple[str, ...] = ()
    shared: bool = False
    origins: dict[str, Any] = field(default_factory=dict)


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
    def of_study(cls, root: Path, study: str, label: str | None) -> "Store":
        """Return the place of one question's results. ``study`` is the start of their names."""
        return cls(root, f"group/{label}/{study}" if label else f"group/{study}")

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

    @property
    def label(self) -> str | None:
        """The name of the question, if these are the results of a named one."""
        folder = PurePosixPath(self.prefix).parent
        return folder.name if folder.parent.name == "group" else None

    @property
    def shared(self) -> "Store":
        """The store that holds the shared steps. Without a label, it is this one."""
        if self.label is None:
            return self
        return self.of_study(self.root, PurePosixPath(self.prefix).name, label=None)

    def other_questions(self) -> list["Store"]:
        """Return the stores with which this one shares steps."""
        stores = self.find(self.root, "group")
        return [store for store in stores if store.shared == self.shared and store != self]

    def path(self, name: str, extension: str = ".tsv") -> Path:
        """Return the file whose name ends in ``name``, among the shared ones if it is there."""
        file = name + extension
        is_shared = any(file in entry["Files"] for entry in self._borrowed().values())
        return (self.shared if is_shared else self)._own_path(file)

    def read(
        self, name: str, where: dict[str, int] | None = None, columns: str = ""
    ) -> pd.DataFrame:
        """Read a table, or part of it, as :func:`read_table` does."""
        return read_table(self.path(name), self.sidecar(name), where, columns)

    def sidecar(self, name: str) -> dict[str, Any]:
        """Read a table's sidecar."""
        return with_later_keys(name, disk.read_json(self.path(name, ".json")))

    def status(self) -> dict[str, Entry]:
        """Return each step's entry, in the order in which they were first tried.

        A record that is missing or damaged vouches for nothing.
        """
        own = self.own_status()
        return own | {step: entry for step, entry in self._borrowed().items() if step not in own}

    def has_own_steps(self) -> bool:
        """Return whether anything but shared steps was tried here."""
        return any(not entry.get("Shared") for entry in self.own_status().values())

    def finished(self) -> dict[str, Entry]:
        """Return the entries of the steps that succeeded when last tried, on what is here now."""
        return finished_among(self.status())

    def outdated(self) -> dict[str, list[str]]:
        """Return the steps that are undone only by changes to shared steps, each with those."""
        status = self.status()
        shared = {step for step, entry in status.items() if entry.get("Shared")}
        outdated = {}
        for step, entry in status.items():
            changed = _changed_since(entry, status)
            if changed and step not in shared and shared.issuperset(changed):
                outdated[step] = changed
        return outdated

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
        """Return whether the step is done already. If so, an old failure or doubt is forgotten."""
        home = self._home(recipe)
        entry = home.status().get(recipe.step, {})
        if not home._is_current(entry, self._fingerprint(recipe)):
            return self._copy_first_step(recipe)
        pooled = recipe.origins.get("Pooled")
        if entry.get("Origins", {}).get("Pooled", pooled) != pooled:
            return False
        cleared = dict.fromkeys(["Problem", STALE, CAUTIONS])
        home.annotate(recipe.step, cleared | {"Origins": recipe.origins})
        if home != self:
            self._forget(recipe.step)
        return True

    def write(
        self, recipe: Recipe, result: StepOutput, glossary: Glossary, seconds: float
    ) -> Entry:
        """Write a step's tables, and return its entry. Several processes may do so at once."""
        home = self._home(recipe)
        written = {}
        sources = self._sources(recipe)
        for name, table in result.tables.items():
            sidecar = {"Sources": sources, **table.sidecar(glossary), "Settings": recipe.settings}
            tsv = home._own_path(name + ".tsv")
            disk.write_bytes(tsv, table.tsv(), rest=table.later_rows())
            written[name + ".tsv"] = disk.content_digest(tsv)
            content = disk.json_bytes(sidecar)
            disk.write_bytes(home._own_path(name + ".json"), content)
            written[name + ".json"] = disk.digest(content)
        entry = {
            "Version": recipe.version,
            "Release": __version__,
            **({"Origins": recipe.origins} if recipe.origins else {}),
            "Fingerprint": self._fingerprint(recipe),
            "After": self._after(recipe),
            "Settings": recipe.settings,
            "Files": written,
            "Warnings": list(dict.fromkeys(result.warnings)),
            "Seconds": round(seconds, 4),
        }
        if recipe.shared:
            entry["Shared"] = True
        return entry

    def enter(self, recipe: Recipe, entry: Entry) -> None:
        """Record a step that was written, and remove the tables that it no longer makes."""
        home = self._home(recipe)
        home._remove(recipe.step, keep=entry["Files"])
        home._record(recipe.step, entry)
        if home != self:
            self._forget(recipe.step)

    def fail(self, step: str, kind: str, message: str) -> None:
        """Record why a step was ``"excluded"`` or ``"failed"``. Earlier files stay, unused."""
        entry = self.own_status().get(step, {})
        self._record(step, entry | {"Problem": {"Kind": kind, "Message": message}})

    def annotate(self, step: str, marks: dict[str, Any]) -> None:
        """Set keys of a step's entry, and remove those that are given as empty."""
        entry = self.own_status()[step]
        kept = {key: value for key, value in entry.items() if key not in marks}
        marked = kept | {key: value for key, value in marks.items() if value}
        if marked != entry:
            self._record(step, marked)

    def discard(self, step: str) -> None:
        """Remove a step's files and its entry, unless other questions share them."""
        if self.own_status().get(step, {}).get("Shared") and self.other_questions():
            return
        self._remove(step, keep={})
        self._forget(step)

    @property
    def _status_path(self) -> Path:
        return self._own_path("status.json")

    def _own_path(self, file: str) -> Path:
        return self.root / f"{self.prefix}_{file}"

    def own_status(self) -> dict[str, Entry]:
        """Return the entries of :meth:`status` that no other store lends."""
        try:
            status = disk.read_json(self._status_path)
        except InputError:
            return {}
        return with_shared_steps(status, _files_digest) if self.is_group else status

    def _borrowed(self) -> dict[str, Entry]:
        """Return the entries of the shared steps that lie in another store."""
        if self.label is None:
            return {}
        return {step: entry for step, entry in self.shared.status().items() if entry.get("Shared")}

    def _home(self, recipe: Recipe) -> "Store":
        return self.shared if recipe.shared else self

    def _is_current(self, entry: Entry, fingerprint: str) -> bool:
        return entry.get("Fingerprint") == fingerprint and self._is_whole(entry)

    def _copy_first_step(self, recipe: Recipe) -> bool:
        """Take a study's first step from a question that has it; return whether one does.

        Shared steps rest on its files, which a later release may word differently.
        """
        if not self.is_group or recipe.after:
            return False
        for other in self.other_questions():
            entry = other.own_status().get(recipe.step, {})
            if "Problem" in entry or not other._is_current(entry, self._fingerprint(recipe)):
                continue
            for name in entry["Files"]:
                disk.write_bytes(self._own_path(name), other._own_path(name).read_bytes())
            self._record(recipe.step, entry)
            return True
        return False

    def _is_whole(self, entry: Entry) -> bool:
        for name, digest in entry["Files"].items():
            path = self.path(name, "")
            if not path.is_file() or disk.content_digest(path) != digest:
                return False
        return True

    def _sources(self, recipe: Recipe) -> list[str]:
        if recipe.after is None:
            return []
        earlier = self.status()[recipe.after]
        if recipe.shared and not earlier.get("Shared"):
            # Shared files must be the same, whichever question writes them.
            return []
        paths = [self.path(name).relative_to(self.root) for name in tables_of(earlier)[:1]]
        return [f"bids::{path.as_posix()}" for path in paths]

    def _remove(self, step: str, keep: dict[str, str]) -> None:
        for name in self.own_status().get(step, {}).get("Files", {}).keys() - keep.keys():
            if "/" not in name:
                self._own_path(name).unlink(missing_ok=True)

    def _after(self, recipe: Recipe) -> dict[str, str]:
        return {step: self.digest(step) for step in (recipe.after, *recipe.also_after) if step}

    def _fingerprint(self, recipe: Recipe) -> str:
        version = fingerprint_salt(recipe.version)
        return disk.digest([version, recipe.settings, recipe.inputs, self._after(recipe)])

    def _record(self, step: str, entry: Entry) -> None:
        disk.write_bytes(self._status_path, disk.json_bytes(self.own_status() | {step: entry}))

    def _forget(self, step: str) -> None:
        status = self.own_status()
        if step in status:
            del status[step]
            disk.write_bytes(self._status_path, disk.json_bytes(status))


def finished_among(status: dict[str, Entry]) -> dict[str, Entry]:
    """Return the entries that succeeded, on the earlier steps as they are in ``status``."""
    return {step: entry for step, entry in status.items() if _is_finished(step, status)}


def _is_finished(step: str, status: dict[str, Entry]) -> bool:
    if step not in status or "Problem" in status[step] or STALE in status[step]:
        return False
    return not _changed_since(status[step], status)


def _changed_since(entry: Entry, status: dict[str, Entry]) -> list[str]:
    """Return the steps that an entry read, and that are no longer as it found them."""
    return [
        earlier
        for earlier, digest in entry.get("After", {}).items()
        if not _is_finished(earlier, status) or _files_digest(status[earlier]) != digest
    ]


def tables_of(entry: Entry) -> list[str]:
    """Return the names of the tables that a step wrote, the main one first."""
    return [name.removesuffix(".tsv") for name in entry["Files"] if name.endswith(".tsv")]


def _files_digest(entry: Entry) -> str:
    return disk.digest(entry["Files"])
