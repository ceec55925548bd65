"""The runs that are analysed together: one atlas, and one task unless tasks are contrasted."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import compress, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.arrays import Booleans, Floats, Integers
from bids_dcm.derivatives.currency import Origins, pooled_record
from bids_dcm.derivatives.glossary import Glossary
from bids_dcm.derivatives.migrations import step_version
from bids_dcm.derivatives.results import StoredRun
from bids_dcm.derivatives.store import Entry, Recipe, StepOutput, Store
from bids_dcm.errors import InputError, NotEstimableError
from bids_dcm.inputs.atlases import kept_parcels, kept_regions
from bids_dcm.inputs.events import TRIAL_TYPE
from bids_dcm.prose import flag, listing
from bids_dcm.settings import Settings
from bids_dcm.study.conditions import WHOLE_RUN, Segments
from bids_dcm.study.effects import Design, Effect
from bids_dcm.study.steps import StepStatus, attempt, begin, write_step
from bids_dcm.study.variables import Term
from bids_dcm.study.workers import Workers

RUNS_STEP = "runs"
"""Lists the study's runs. What describes them, and tests nothing, comes after it."""
DESIGN_STEP = "design"
"""Settles the effects. Every test comes after it."""
PREDICTION = "Prediction"
"""Ends the name of a step that predicts, after that of its analysis."""

_RUNS_IN_PART = 100
IDENTIFIERS = ["scan", "participant_id", "session", "task", "run"]


class _Begun(list[Callable[[], StepStatus]]):
    """The functions that finish the steps which are under way. They stay in this process."""

    def __reduce__(self) -> tuple:
        return _Begun, ()


@dataclass(frozen=True, kw_only=True)
class Study:
    """``runs`` has a row for each member, by scan. ``attempts`` collects the group's steps.

    With ``segments`` the effects are about conditions within runs, and only the study that
    :meth:`by_condition` returns can answer them. ``predicted`` is the variable of ``--predict``.
    ``change`` and ``retest`` have the levels of ``--predict-from-change`` and ``--retest``.
    With ``--where`` these are the runs that it keeps, and ``unrestricted`` has them all.
    """

    store: Store
    members: list[StoredRun]
    runs: pd.DataFrame
    effects: list[Effect]
    settings: Settings
    workers: Workers
    segments: Segments | None = None
    predicted: Effect | None = None
    change: Term | None = None
    retest: Term | None = None
    unrestricted: "Study | None" = None
    glossary: Glossary = field(default_factory=dict)
    pooled: dict[str, Any] = field(default_factory=dict)
    attempts: list[StepStatus] = field(default_factory=list)
    begun: _Begun = field(default_factory=_Begun)

    @property
    def stores(self) -> list[Store]:
        """The runs' stores, in the order of ``runs``."""
        return [member.store for member in self.members]

    def having(self, step: str) -> "Study":
        """Keep the runs in which a step is finished."""
        return self.only(np.array([step in member.steps for member in self.members], dtype=bool))

    def only(self, keep: Booleans) -> "Study":
        """Keep the runs that are marked."""
        return replace(self, members=list(compress(self.members, keep)), runs=self.runs.loc[keep])

    @property
    def everyone(self) -> "Study":
        """The study before ``--where``, for the steps that all questions share."""
        if self.unrestricted is None:
            return self
        return replace(self.unrestricted, glossary=self.glossary, pooled=self.pooled)

    def reading(self, *steps: str) -> "Study":
        """Tie the steps that are done from here on to these steps of all the runs."""
        return replace(self, pooled=pooled_record(self.everyone.members, steps))

    def by_condition(self) -> "Study":
        """Put a row for each segment in place of each run's, if conditions were asked about."""
        if self.segments is None or TRIAL_TYPE in self.runs:
            return self
        rows = self.segments.table
        rows = rows[rows[WHOLE_RUN].isin(self.runs.index)]
        members = dict(zip(self.runs.index, self.members, strict=True))
        return replace(self, members=[members[run] for run in rows[WHOLE_RUN]], runs=rows)

    @property
    def volumes(self) -> list[Booleans]:
        """For a study by condition: which of its run's volumes each row stands for."""
        return [self.segments.volumes[name] for name in self.runs.index] if self.segments else []

    @property
    def durations(self) -> Floats:
        """For fMRI: the time, in s, that each row's uncensored volumes cover."""
        if "kept_volumes" in self.runs:
            counts = self.runs["kept_volumes"]
        else:
            counts = [
                (~store.read("desc-cleaning_volumes")["censored"]).sum() for store in self.stores
            ]
        return np.asarray(counts) * self.runs["repetition_time"].to_numpy()

    def require_alike(self, step: str) -> None:
        """Refuse to pool runs in which a step was made by other code, or with other settings."""
        members = self.having(step).members
        for other in members[1:]:
            _require_same_version(step, members[0], other)
            _require_same_settings(step, members[0], other)

    def do(
        self, recipe: Recipe, compute: Callable[[], StepOutput], files: Sequence[Path] = ()
    ) -> bool:
        """Do or reuse a step of the group; return whether its results are there.

        ``files`` are those of the user's that it reads.
        """
        recipe = self._with_origins(recipe, files)
        outcome = attempt(
            self.store, recipe, compute, glossary=self.glossary, overwrite=self.settings.overwrite
        )
        self.attempts.append(outcome)
        return outcome.succeeded

    def begin(
        self,
        recipe: Recipe,
        compute: Callable[..., StepOutput],
        arguments: Callable[[], tuple] = tuple,
    ) -> None:
        """Send a whole step to one worker, and go on. Its results are there after :meth:`settle`.

        ``compute`` cannot be a lambda. Its ``arguments`` are made only if the step must be done.
        """
        recipe = self._with_origins(recipe, files=())

        def start() -> Callable[[], Entry]:
            task = (self.store, recipe, partial(compute, *arguments()), self.glossary)
            return self.workers.start(write_step, task)

        self.begun.append(begin(self.store, recipe, start, overwrite=self.settings.overwrite))

    def settle(self) -> None:
        """Wait for the steps that were begun, and record them."""
        while self.begun:
            self.attempts.append(self.begun.pop(0)())

    def _with_origins(self, recipe: Recipe, files: Sequence[Path]) -> Recipe:
        origins = Origins(definitions=files).record(self.settings.bids_dir) | self.pooled
        return replace(recipe, origins=origins)

    def recipe(
        self, step: str, version: int, *inputs: Any, reads: str = "", **settings: Any
    ) -> Recipe:
        """Return the recipe of a step that tests the effects by permutation.

        It ``reads`` one step of the runs, by default that of its own name.
        """
        return Recipe(
            step=step,
            version=version,
            settings=self.settings.pick("cluster_permutations", "random_seed") | settings,
            inputs=[self.hashes(reads or step), self.questions, *inputs],
            after=DESIGN_STEP,
        )

    def hashes(self, step: str) -> list[Any]:
        """Return what identifies the runs' results of a step, for a recipe."""
        return [[member.steps[step]["Files"]] for member in self.members]

    @property
    def questions(self) -> list[Any]:
        """What identifies the effects, for a recipe."""
        effects = [
            [effect.name, effect.values.to_csv(), effect.remarks, effect.split_elsewhere]
            for effect in self.effects
        ]
        return [*effects, self.segments.identity] if self.segments else effects

    def designs(self, notes: list[str], subject: str = "") -> Iterator[tuple[Effect, Design]]:
        """Yield the effects that these runs can answer, and note those that they cannot.

        ``subject`` names the analysis, since another may have more runs and succeed.
        """
        place = f" in {subject}" if subject else ""
        for effect in self.effects:
            try:
                self._require_conditions()
                yield effect, effect.design(self.runs)
            except NotEstimableError as error:
                notes.append(f"{effect.name} could not be tested{place}. {error}")

    def _require_conditions(self) -> None:
        """Refuse a question on conditions if the rows are whole runs, or there are none."""
        if self.segments is None:
            return
        if TRIAL_TYPE not in self.runs:
            raise NotEstimableError("It is fitted to whole runs, and not by condition.")
        if self.runs.empty:
            raise NotEstimableError(
                f"No run of {self.store.run or 'the study'} has a usable condition."
            )

    def long_table(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        """Stack a frame for each run, behind the columns that identify it."""
        rows = np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])
        return self.identified(pd.concat(frames, ignore_index=True), rows)

    def long_parts(self, frames: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        """Yield :meth:`long_table` some runs at a time, with the columns of the first of them."""
        columns = None
        for first in range(0, len(self.runs), _RUNS_IN_PART):
            part = list(islice(frames, _RUNS_IN_PART))
            rows = first + np.repeat(np.arange(len(part)), [len(frame) for frame in part])
            stacked = pd.concat(part, ignore_index=True).reindex(columns=columns)
            columns = stacked.columns
            yield self.identified(stacked, rows)

    def stacked(self, table: str) -> pd.DataFrame:
        """Read one table of every run, as a long table."""
        return self.long_table([store.read(table) for store in self.stores])

    def identified(self, frame: pd.DataFrame, rows: Integers) -> pd.DataFrame:
        """Put the identifiers of the runs at positions ``rows`` before the columns of ``frame``."""
        identifiers = self.runs.reset_index().filter([*IDENTIFIERS, TRIAL_TYPE])
        names = identifiers.iloc[rows].reset_index(drop=True)
        return pd.concat([names, frame.reset_index(drop=True)], axis=1)

    @cached_property
    def regions(self) -> pd.DataFrame:
        """Every region that any run has, with its network and hemisphere."""
        atlas = self.store.name.atlas or ""
        lists = dict.fromkeys(member.regions for member in self.members if atlas)
        names = dict.fromkeys(name for own in lists for name in own)
        return kept_regions(self.store.root, atlas, list(names))

    @cached_property
    def image(self) -> tuple[Integers, Floats] | None:
        """Each voxel's row in ``regions``, and the affine, if the atlas has an image."""
        return kept_parcels(self.store.root, self.store.name.atlas or "", self.regions)

    def band_warning(self, table: str) -> list[str]:
        """Say so if a spectral model was not fitted over the same frequencies in all runs."""
        sidecars = (store.sidecar(table) for store in self.stores)
        bands = sorted({tuple(sidecar["FitBand"]) for sidecar in sidecars if "FitBand" in sidecar})
        if len(bands) <= 1:
            return []
        lows, highs = zip(*bands, strict=True)
        found = listing(f"{low:g}-{high:g} Hz" for low, high in bands)
        return [
            f"The runs' fit bands differ ({found}), which can pass for an effect. Run the "
            f"participant level with --fit-band {max(lows):g} {min(highs):g}."
        ]


def _require_same_version(step: str, first: StoredRun, other: StoredRun) -> None:
    ours = step_version(first.steps[step])
    theirs = step_version(other.steps[step])
    if ours != theirs:
        raise InputError(
            f"Runs made by different releases cannot be pooled: {step} is of version {ours} for "
            f"{first.store.run} and of version {theirs} for {other.store.run}. Run the "
            "participant level again for everyone; only what changed is redone."
        )


def _require_same_settings(step: str, first: StoredRun, other: StoredRun) -> None:
    ours = first.steps[step]["Settings"]
    theirs = other.steps[step]["Settings"]
    for name in ours | theirs:
        if ours.get(name) != theirs.get(name):
            raise InputError(
                f"Runs made with different settings cannot be pooled: in {step}, {flag(name)} "
                f"was {_shown(ours.get(name))} for {first.store.run} and "
                f"{_shown(theirs.get(name))} for {other.store.run}. Run the participant level "
                "again with one setting."
            )


def _shown(setting: Any) -> str:
    if isinstance(setting, dict):
        return str(setting.get("name", setting))
    return "the default" if setting is None else str(setting)
