"""Doing one step: reuse it, or compute and save it, or record why it could not be done."""

import errno
import logging
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from bids_dcm.derivatives.currency import Origins
from bids_dcm.derivatives.glossary import Glossary
from bids_dcm.derivatives.results import StoredRun
from bids_dcm.derivatives.store import Entry, Recipe, StepOutput, Store
from bids_dcm.errors import NotEstimableError, RunExcludedError, explain
from bids_dcm.settings import Settings
from bids_dcm.study.devices import compute_on

log = logging.getLogger("bids_dcm")
_BY_DESIGN: dict[type, str] = {RunExcludedError: "excluded", NotEstimableError: "skipped"}

Run = TypeVar("Run")


@dataclass(frozen=True)
class StepStatus:
    """How a step ended: ``"done"``, ``"reused"``, ``"skipped"``, ``"excluded"`` or ``"failed"``."""

    store: Store
    step: str
    state: str
    message: str = ""
    warnings: list[str] = field(default_factory=list)

    @property
    def succeeded(self) -> bool:
        """Whether its results are there."""
        return self.state in ("done", "reused")


@dataclass(frozen=True)
class Step(Generic[Run]):
    """One analysis of one run. ``compute`` is sent to other processes, so it cannot be a lambda.

    The workflow fills in ``glossary``, from the analysis's declaration. ``inputs_of`` returns what
    the step reads of one run besides its earlier steps, so that a change in that redoes it.
    ``data_of`` names the user's files that it comes from, and ``definitions`` any file of a model.
    A step that can use a GPU gives ``--device`` as ``device``, and computes on ``run.device``.
    Under ``auto`` it gets one only for a run that ``is_large``.
    ``check_size`` refuses an atlas by its number of regions, before any run is read.
    """

    recipe: Recipe
    compute: Callable[[Run], StepOutput]
    glossary: Glossary = field(default_factory=dict, kw_only=True)
    inputs_of: Callable[[Run], Any] | None = field(default=None, kw_only=True)
    data_of: Callable[[Run], list[Path]] | None = field(default=None, kw_only=True)
    definitions: Sequence[Path] = field(default=(), kw_only=True)
    device: str = field(default="cpu", kw_only=True)
    is_large: Callable[[Run], bool] | None = field(default=None, kw_only=True)
    check_size: Callable[[int], None] | None = field(default=None, kw_only=True)

    def attempt(self, store: Store, run: Run, settings: Settings) -> StepStatus:
        """Do the step for one run, unless its result is current."""
        recipe = self.recipe
        try:
            if self.inputs_of:
                recipe = replace(recipe, inputs=[recipe.inputs, self.inputs_of(run)])
            origins = Origins(self.data_of(run) if self.data_of else (), self.definitions)
        except Exception as error:
            return record_failure(store, recipe.step, error)
        recipe = replace(recipe, origins=origins.record(settings.bids_dir))
        compute = partial(self._compute, run)
        return attempt(store, recipe, compute, glossary=self.glossary, overwrite=settings.overwrite)

    def _compute(self, run: Run) -> StepOutput:
        is_too_small = self.device == "auto" and not (self.is_large and self.is_large(run))
        return compute_on("cpu" if is_too_small else self.device, partial(self._compute_on, run))

    def _compute_on(self, run: Any, device: str) -> StepOutput:
        return self.compute(run if device == "cpu" else replace(run, device=device))


@dataclass(frozen=True)
class LevelSummary:
    """What a level did, for the closing summary. ``members`` has the runs of each study."""

    attempts: list[StepStatus] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    reports: list[str] = field(default_factory=list)
    members: dict[Store, list[StoredRun]] = field(default_factory=dict)

    @property
    def out_of_space(self) -> bool:
        """Whether the disk filled up, so that nothing more should be written."""
        reasons = [os.strerror(code) for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)]
        return any(reason in attempt.message for attempt in self.attempts for reason in reasons)

    @property
    def failed(self) -> bool:
        """Whether a step failed, or every run was excluded."""
        states = {attempt.state for attempt in self.attempts}
        return "failed" in states or states == {"excluded"}


def attempt(
    store: Store,
    recipe: Recipe,
    compute: Callable[[], StepOutput],
    *,
    overwrite: bool,
    glossary: Glossary | None = None,
) -> StepStatus:
    """Do a step unless its result is current. Nothing that it raises stops other steps."""
    do = partial(write_step, store, recipe, compute, glossary or {})
    return begin(store, recipe, lambda: do, overwrite=overwrite)()


def begin(
    store: Store, recipe: Recipe, start: Callable[[], Callable[[], Entry]], *, overwrite: bool
) -> Callable[[], StepStatus]:
    """Start a step unless its result is current, and return a function that sees it to its end.

    ``start`` returns a function that waits for the result of :func:`write_step`.
    """
    try:
        wait = None if not overwrite and store.reuse(recipe) else start()
    except Exception as error:
        return partial(record_failure, store, recipe.step, error)

    def finish() -> StepStatus:
        try:
            if wait:
                store.enter(recipe, wait())
        except Exception as error:
            return record_failure(store, recipe.step, error)
        warnings = store.status().get(recipe.step, {}).get("Warnings", [])
        return StepStatus(store, recipe.step, "done" if wait else "reused", warnings=warnings)

    return finish


def write_step(
    store: Store, recipe: Recipe, compute: Callable[[], StepOutput], glossary: Glossary
) -> Entry:
    """Compute a step and write its tables, in any process."""
    start = time.perf_counter()
    result = compute()
    return store.write(recipe, result, glossary, seconds=time.perf_counter() - start)


def record_failure(store: Store, step: str, error: Exception) -> StepStatus:
    """Put an error into words, and keep it with the step if the disk allows."""
    log.debug("%s, %s:", store.prefix, step, exc_info=error)
    state = _BY_DESIGN.get(type(error), "failed")
    message = explain(error)
    try:
        store.fail(step, state, message)
    except OSError:
        log.debug("The failure could not be recorded.", exc_info=True)
    return StepStatus(store, step, state, message)
