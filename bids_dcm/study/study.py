"""The runs that are analysed together: one atlas, and one task unless tasks are contrasted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats, Integers
from bids_dcm.derivatives.store import Recipe, Result, Store
from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.inputs.atlases import kept_parcels, kept_regions
from bids_dcm.prose import flag, listing
from bids_dcm.settings import Settings
from bids_dcm.study.effects import Design, Effect
from bids_dcm.study.steps import Attempt, attempt
from bids_dcm.study.workers import Workers

IDENTIFIERS = ["scan", "participant_id", "session", "task", "run"]


@dataclass(frozen=True)
class Member:
    """A run's store, and the entries of those of its steps that are finished and whole."""

    store: Store
    steps: dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Study:
    """``runs`` has a row for each member, by scan. ``attempts`` collects the group's steps."""

    store: Store
    members: list[Member]
    runs: pd.DataFrame
    effects: list[Effect]
    settings: Settings
    workers: Workers
    attempts: list[Attempt] = field(default_factory=list)

    @property
    def stores(self) -> list[Store]:
        """The runs' stores, in the order of ``runs``."""
        return [member.store for member in self.members]

    def having(self, *steps: str) -> "Study":
        """Keep the runs in which these steps are finished."""
        keep = [all(step in member.steps for step in steps) for member in self.members]
        members = [member for member, kept in zip(self.members, keep, strict=True) if kept]
        return replace(self, members=members, runs=self.runs.loc[np.array(keep, dtype=bool)])

    def require_same_settings(self, step: str) -> None:
        """Refuse to pool runs in which a step was made with different settings."""
        members = self.having(step).members
        for member in members[1:]:
            first, other = members[0].steps[step]["Settings"], member.steps[step]["Settings"]
            for name in (name for name in first | other if first.get(name) != other.get(name)):
                raise InputError(
                    f"Runs made with different settings cannot be pooled: in {step}, {flag(name)} "
                    f"was {_shown(first.get(name))} for {members[0].store.run} and "
                    f"{_shown(other.get(name))} for {member.store.run}. Run the participant level "
                    "again with one setting."
                )

    def do(
        self,
        step: str,
        settings: dict[str, Any],
        inputs: Any,
        compute: Callable[[], Result],
        after: str | None = "runs",
    ) -> bool:
        """Do or reuse a step of the group; return whether its results are there."""
        recipe = Recipe(step, settings, inputs, after)
        self.attempts.append(attempt(self.store, recipe, compute, self.settings.overwrite))
        return self.attempts[-1].succeeded

    def versions(self, *steps: str) -> list:
        """What identifies the runs' results of these steps, for a recipe."""
        return [[member.steps[step]["Files"] for step in steps] for member in self.members]

    @property
    def questions(self) -> list:
        """What identifies the effects, for a recipe."""
        return [[effect.name, effect.values.to_csv()] for effect in self.effects]

    def designs(self, notes: list[str]) -> Iterator[tuple[Effect, Design]]:
        """Yield the effects that these runs can answer, and note those that they cannot."""
        for effect in self.effects:
            try:
                yield effect, effect.design(self.runs)
            except NotEstimableError as error:
                notes.append(f"{effect.name} could not be tested. {error}")

    def long_table(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        """Stack a frame for each run, behind the columns that identify it."""
        rows = np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])
        return self.identified(pd.concat(frames, ignore_index=True), rows)

    def identified(self, frame: pd.DataFrame, rows: Integers) -> pd.DataFrame:
        """Put the identifiers of the runs at positions ``rows`` before the columns of ``frame``."""
        names = self.runs.reset_index()[IDENTIFIERS].iloc[rows].reset_index(drop=True)
        return pd.concat([names, frame.reset_index(drop=True)], axis=1)

    @cached_property
    def regions(self) -> pd.DataFrame:
        """Every region that any run has, with its network and hemisphere."""
        names = (
            name
            for store in self.stores
            if store.name.atlas
            for name in store.read("desc-coverage_regions")["region"]
        )
        return kept_regions(
            self.store.root, self.store.name.atlas or "", list(dict.fromkeys(names))
        )

    @cached_property
    def image(self) -> tuple[Integers, Floats] | None:
        """Each voxel's row in ``regions``, and the affine, if the atlas has an image."""
        return kept_parcels(self.store.root, self.store.name.atlas or "", self.regions)

    def band_warning(self, table: str) -> list[str]:
        """Say so if the runs were not all fitted over the same frequencies."""
        bands = sorted({tuple(store.sidecar(table)["FitBand"]) for store in self.stores})
        if len(bands) == 1:
            return []
        low, high = max(band[0] for band in bands), min(band[1] for band in bands)
        return [
            f"The runs' fit bands differ ({listing(f'{a:g}-{b:g} Hz' for a, b in bands)}), which "
            f"can pass for an effect. Run the participant level with --fit-band {low:g} {high:g}."
        ]


def _shown(setting: Any) -> str:
    if isinstance(setting, dict):
        return str(setting.get("name", setting))
    return "the default" if setting is None else str(setting)
