"""What a section of a report draws on: one store's tables, its regions, and a place for figures."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from bids_dcm.dcm.regional.parameters import MODEL_TITLES
from bids_dcm.derivatives.store import Store
from bids_dcm.report.maps import Anatomy
from bids_dcm.report.page import Gallery


@dataclass(frozen=True)
class Results:
    """Only the tables of finished steps are offered, and each is read once."""

    store: Store

    @property
    def is_group(self) -> bool:
        """Whether these are a study's results, not a run's."""
        return self.store.prefix.startswith("group/")

    @cached_property
    def steps(self) -> dict[str, dict[str, Any]]:
        """The entries of the finished steps."""
        return self.store.finished()

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame | None]:
        names = (name for entry in self.steps.values() for name in entry["Files"])
        return {name.removesuffix(".tsv"): None for name in names if name.endswith(".tsv")}

    def __contains__(self, name: str) -> bool:
        return name in self._tables

    def __getitem__(self, name: str) -> pd.DataFrame:
        if self._tables[name] is None:
            self._tables[name] = self.store.read(name)
        return self._tables[name]

    def about(self, name: str) -> dict[str, Any]:
        """A table's sidecar."""
        return self.store.sidecar(name)

    @property
    def models(self) -> list[str]:
        """The regional models that were fitted, with either estimator."""
        return [label for label in MODEL_TITLES if label in self.steps]

    @cached_property
    def effects(self) -> dict[str, dict[str, Any]]:
        """What is known of each effect's design, by its name."""
        return self.about("desc-design_runs")["Effects"] if "desc-design_runs" in self else {}

    def tag(self, effect: str) -> str:
        """An effect's name for a file; the number parts names that differ only in symbols."""
        return f"effect {list(self.effects).index(effect) + 1} {effect[:30]}"

    def of_effect(self, name: str, effect: str) -> pd.DataFrame:
        """One effect's rows of a table; none if the table or the effect is not there."""
        frame = self[name] if name in self else pd.DataFrame({"effect": []})
        return frame[frame["effect"] == effect]

    @cached_property
    def anatomy(self) -> Anatomy:
        """The regions, on the brain if that is possible."""
        names = (
            self.about("desc-included_runs")["Regions"]
            if self.is_group
            else self["desc-coverage_regions"]["region"]
        )
        return Anatomy.of(self.store, names)

    @cached_property
    def gallery(self) -> Gallery:
        """Figures go to ``figures`` in the person's or the group's folder."""
        parts = self.store.prefix.split("/")
        return Gallery(self.store.root, f"{parts[0]}/figures", parts[-1], vector=self.is_group)
