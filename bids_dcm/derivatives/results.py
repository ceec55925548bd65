"""Reading what finished steps wrote."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from bids_dcm.derivatives import migrations
from bids_dcm.derivatives.store import Entry, Store, tables_of

SUBSET = "desc-subset_runs"


@dataclass(frozen=True)
class StoredRun:
    """A run's store, and the entries of those of its steps that can be used."""

    store: Store
    steps: dict[str, Entry]

    @classmethod
    def checked(cls, store: Store) -> "StoredRun":
        """Hash a run's files. Without a whole first step, none of its steps can be used."""
        whole = store.trusted()
        return cls(store, whole if store.first_step() in whole else {})

    @cached_property
    def about_input(self) -> dict[str, Any]:
        """The sidecar that names the run's input, and for fMRI its timing and motion."""
        first_step = next(iter(self.steps.values()))
        return self.store.sidecar(tables_of(first_step)[0])

    @cached_property
    def regions(self) -> tuple[str, ...]:
        """For fMRI: the names of the atlas's regions that the run's input has."""
        return tuple(map(sys.intern, self.store.read("desc-coverage_regions")["region"]))

    def input_file(self, bids_dir: Path) -> Path:
        """Return the file that it was read from."""
        return bids_dir / self.about_input["Sources"][0].removeprefix("bids:input:")


@dataclass(frozen=True)
class RunsWithStep:
    """The runs that have one step, and the first one's settings and release."""

    stores: list[Store]
    settings: dict[str, Any]
    release: str

    def sidecars(self, table: str) -> list[dict[str, Any]]:
        """Read one sidecar of each run."""
        return [store.sidecar(table) for store in self.stores]


def by_step(members: Iterable[StoredRun]) -> dict[str, RunsWithStep]:
    """Sort runs by the steps that they have."""
    done: dict[str, RunsWithStep] = {}
    for member in members:
        for step, entry in member.steps.items():
            empty = RunsWithStep([], entry["Settings"], migrations.release_of(entry))
            done.setdefault(step, empty).stores.append(member.store)
    return done


@dataclass(frozen=True)
class StoredResults:
    """One store's tables, by name. Only finished steps' are offered, and each is read once."""

    store: Store

    @cached_property
    def steps(self) -> dict[str, Entry]:
        """The entries of the finished steps."""
        return migrations.with_warnings(self.store.finished())

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame | None]:
        return {name: None for entry in self.steps.values() for name in tables_of(entry)}

    def __contains__(self, name: str) -> bool:
        return name in self._tables or name in migrations.later_tables(self._tables)

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._tables:
            return migrations.later_tables(self._tables)[name](self.__getitem__)
        if self._tables[name] is None:
            table = self.store.read(name)
            self._tables[name] = migrations.with_later_columns(name, table, self.steps)
        return self._tables[name]

    def about(self, name: str) -> dict[str, Any]:
        """Read a table's sidecar."""
        return self.store.sidecar(name)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A study's runs within any ``--where``, with those that were left out."""
        runs = self["desc-included_runs"]
        return runs[runs["scan"].isin(self[SUBSET]["scan"])] if SUBSET in self else runs

    @property
    def included(self) -> pd.DataFrame:
        """Those runs, without the ones that were left out."""
        return self.runs[self.runs["included"]]

    @cached_property
    def effects(self) -> dict[str, dict[str, Any]]:
        """What is known of the design of each of a study's effects, by its name."""
        return self.about("desc-design_runs")["Effects"] if "desc-design_runs" in self else {}

    @property
    def is_by_condition(self) -> bool:
        """Whether a study's effects were tested on conditions within runs."""
        return "desc-conditions_runs" in self

    def of_effect(self, name: str, effect: str) -> pd.DataFrame:
        """Return one effect's rows of a table; none if the table or the effect is not there."""
        frame = self[name] if name in self else pd.DataFrame({"effect": []})
        return frame[frame["effect"] == effect]
