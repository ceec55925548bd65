"""The results that share one file prefix, and the record of how each was made.

A step's files are written first, and its entry in ``<prefix>_status.json`` last. The entry holds
a hash of everything that went in and of every file that came out, so a result is trusted only if
it is whole and current.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from bids_dcm import __version__
from bids_dcm.derivatives.tables import Table, read_table
from bids_dcm.errors import InputError
from bids_dcm.files import disk
from bids_dcm.files.names import Name, stem

SERIES = "stat-mean_timeseries"


@dataclass(frozen=True)
class Result:
    """A step's tables, by the end of their file names, and what the user should know of them."""

    tables: dict[str, Table]
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Recipe:
    """What a step depends on. Runs are pooled only if their ``settings`` agree.

    ``after`` names the step of the same store whose files this one reads.
    """

    step: str
    settings: dict[str, Any]
    inputs: Any = None
    after: str | None = None


@dataclass(frozen=True)
class Store:
    """``prefix`` is relative to ``root``, as in ``sub-01/func/sub-01_task-rest_atlas-AAL90``."""

    root: Path
    prefix: str

    @classmethod
    def of_run(
        cls, root: Path, run: dict[str, str], atlas: str | None, kind: str = "func"
    ) -> "Store":
        """The place of one run's results."""
        folders = [f"{key}-{run[key]}" for key in ("sub", "ses") if key in run]
        return cls(
            root, "/".join([*folders, kind, stem(run | ({"atlas": atlas} if atlas else {}))])
        )

    @classmethod
    def of_scan(cls, root: Path, scan: str, atlas: str | None) -> "Store":
        """The place of the run that a group's table names."""
        run = dict(pair.split("-") for pair in scan.split("_"))
        kinds = [cls.of_run(root, run, atlas, kind) for kind in ("func", "meg", "eeg", "ieeg")]
        return next((store for store in kinds if store.path("status", ".json").exists()), kinds[0])

    @classmethod
    def find(cls, root: Path, folder: str) -> list["Store"]:
        """All stores below the folders that match a pattern, in order of name."""
        paths = sorted(root.glob(f"{folder}/**/[!.]*_status.json"))
        prefixes = (path.relative_to(root).as_posix() for path in paths)
        return [cls(root, prefix.removesuffix("_status.json")) for prefix in prefixes]

    @property
    def name(self) -> Name:
        """The entities of the prefix."""
        return Name.parse(self.path("status", ".json").name) or Name({}, "status", ".json")

    @property
    def run(self) -> str:
        """The acquisition entities, as in a file name."""
        return stem(self.name.acquisition)

    def path(self, name: str, extension: str = ".tsv") -> Path:
        """The file whose name ends in ``name``."""
        return self.root / f"{self.prefix}_{name}{extension}"

    def read(self, name: str) -> pd.DataFrame:
        """Read a table."""
        return read_table(self.path(name), self.sidecar(name))

    def sidecar(self, name: str) -> dict[str, Any]:
        """Read a table's sidecar."""
        return disk.read_json(self.path(name, ".json"))

    def status(self) -> dict[str, dict[str, Any]]:
        """Each step's entry. A record that is missing or damaged vouches for nothing."""
        try:
            return disk.read_json(self.path("status", ".json"))
        except InputError:
            return {}

    def finished(self) -> dict[str, dict[str, Any]]:
        """The entries of the steps that succeeded when last tried, on what is here now."""
        done: dict[str, dict[str, Any]] = {}
        for step, entry in self.status().items():
            before = entry.get("After", {}).items()
            fresh = all(name in done and self._made(done[name]) == made for name, made in before)
            if fresh and "Problem" not in entry:
                done[step] = entry
        return done

    @property
    def origin(self) -> tuple[str, str]:
        """A run's first step, and the table whose sidecar names its input."""
        return (
            ("timeseries", SERIES)
            if self.name.atlas
            else ("microcircuit", "desc-microcircuit_params")
        )

    def has(self, name: str) -> bool:
        """Whether a finished step wrote this table."""
        return any(f"{name}.tsv" in entry["Files"] for entry in self.finished().values())

    def is_whole(self, entry: dict[str, Any]) -> bool:
        """Whether a step's files are as it left them."""
        paths = {self.path(name, ""): made for name, made in entry["Files"].items()}
        return all(p.is_file() and disk.digest(p.read_bytes()) == made for p, made in paths.items())

    def trusted(self) -> dict[str, dict[str, Any]]:
        """The entries of the finished steps whose files are whole."""
        return {step: entry for step, entry in self.finished().items() if self.is_whole(entry)}

    def version(self, step: str) -> str:
        """A hash of a step's files, for the recipes of what is made from them."""
        return self._made(self.status()[step])

    def reuse(self, recipe: Recipe) -> bool:
        """Whether the step is done already. If so, an old failure is forgotten."""
        entry = self.status().get(recipe.step, {})
        if entry.get("Fingerprint") != self._fingerprint(recipe) or not self.is_whole(entry):
            return False
        if entry.pop("Problem", None):
            self._record(recipe.step, entry)
        return True

    def save(self, recipe: Recipe, result: Result, seconds: float) -> None:
        """Write a step's tables, remove those that it no longer makes, and record it."""
        written = {}
        before = self.status().get(recipe.after or "", {}).get("Files", {})
        sources = [f"bids::{self.prefix}_{name}" for name in before if name.endswith(".tsv")][:1]
        for name, table in result.tables.items():
            sidecar = {"Sources": sources, **table.sidecar(), "Settings": recipe.settings}
            for extension, content in ((".tsv", table.tsv()), (".json", disk.json_bytes(sidecar))):
                disk.write_bytes(self.path(name, extension), content)
                written[name + extension] = disk.digest(content)
        self._remove(recipe.step, keep=written)
        entry = {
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
        if step in (status := self.status()):
            self._remove(step, keep={})
            del status[step]
            disk.write_bytes(self.path("status", ".json"), disk.json_bytes(status))

    def _remove(self, step: str, keep: dict[str, str]) -> None:
        for name in self.status().get(step, {}).get("Files", {}).keys() - keep.keys():
            if "/" not in name:
                self.path(name, "").unlink(missing_ok=True)

    def _after(self, recipe: Recipe) -> dict[str, str]:
        return {} if recipe.after is None else {recipe.after: self.version(recipe.after)}

    def _fingerprint(self, recipe: Recipe) -> str:
        return disk.digest([__version__, recipe.settings, recipe.inputs, self._after(recipe)])

    @staticmethod
    def _made(entry: dict[str, Any]) -> str:
        return disk.digest(entry["Files"])

    def _record(self, step: str, entry: dict[str, Any]) -> None:
        status = self.status() | {step: entry}
        disk.write_bytes(self.path("status", ".json"), disk.json_bytes(status))
