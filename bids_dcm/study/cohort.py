"""Who is in a study, and who is not."""

import logging
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import pandas as pd

from bids_dcm.derivatives.currency import audit
from bids_dcm.derivatives.results import SUBSET, StoredRun
from bids_dcm.derivatives.store import STALE, Recipe, StepOutput, Store
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError
from bids_dcm.files.names import Name
from bids_dcm.inputs.filters import read_filter
from bids_dcm.inputs.selection import selected, selected_atlases
from bids_dcm.prose import listing
from bids_dcm.settings import Settings
from bids_dcm.study.design_record import design_tables
from bids_dcm.study.study import DESIGN_STEP, RUNS_STEP, Study
from bids_dcm.study.variables import MOTION

log = logging.getLogger("bids_dcm")


def find_members(settings: Settings) -> list[StoredRun]:
    """Return the selected runs of the output folder, each with the steps that can be trusted."""
    root = settings.output_dir
    stores = Store.find(root, "sub-*")
    if not stores:
        raise InputError(
            f"{root} has no results. Run the participant level first, with this output folder."
        )
    stores = list(compress(stores, selected([store.name for store in stores], settings, root)))
    stores = list(compress(stores, selected_atlases([store.name for store in stores], settings)))
    members = _filtered([audit(store, settings.bids_dir) for store in stores], settings)
    if not any(member.steps for member in members):
        reason = why_not(stores[0], stores[0].first_step())
        raise InputError(f"No run in {root} is usable. For {stores[0].run}: {reason}")
    return members


def _filtered(members: list[StoredRun], settings: Settings) -> list[StoredRun]:
    """Keep the runs that were made from a file that passes ``--bids-filter-file``."""
    if settings.bids_filter_file is None:
        return members
    wanted = read_filter(settings.bids_filter_file)
    if not wanted.allowed:
        log.warning('%s names no entity under "bold".', settings.bids_filter_file)
    kept = []
    for member in members:
        name = Name.parse(member.input_file(settings.bids_dir).name) if member.steps else None
        if name is None or wanted.keeps(replace(name, entities=_entities(member, name))):
            kept.append(member)
    if not kept:
        raise InputError(
            f"No run in {settings.output_dir} was made from a file that passes "
            f"{settings.bids_filter_file}. Give the filter to the participant level too."
        )
    return kept


def _entities(member: StoredRun, source: Name) -> dict[str, str]:
    """Return the entities of a run's results and of its input, since an image names no atlas."""
    return member.store.name.entities | source.entities


def run_table(members: list[StoredRun]) -> pd.DataFrame:
    """Return a row for each run, by scan, with the reason why it is left out if it is."""
    numbers = dict.fromkeys(["repetition_time", MOTION, "censored_share"], float)
    return pd.DataFrame([_run_row(member) for member in members]).astype(numbers).set_index("scan")


def _run_row(member: StoredRun) -> dict[str, Any]:
    store = member.store
    entities = store.name.entities
    about = member.about_input if member.steps else {}
    return {
        "scan": store.run,
        "participant_id": f"sub-{entities['sub']}",
        "session": entities.get("ses"),
        "task": entities.get("task"),
        "run": entities.get("run"),
        "included": bool(member.steps),
        "reason": None if member.steps else why_not(store, store.first_step()),
        "repetition_time": about.get("RepetitionTime"),
        MOTION: about.get("MeanFramewiseDisplacement"),
        "censored_share": about.get("CensoredShare"),
    }


def why_not(store: Store, step: str | None) -> str:
    """Say why a run has no usable result of a step."""
    entry = store.status().get(step or "")
    if entry is None:
        return "It has not been run."
    if "Problem" in entry:
        return entry["Problem"]["Message"]
    if STALE in entry:
        return f"It is out of date: {entry[STALE]}"
    cause = "were changed or lost" if step in store.finished() else "are of earlier time series"
    return f"Its results {cause}. Run the participant level again."


def missing_results(study: Study, step: str) -> list[str]:
    """Name the runs of a study that lack one step."""
    lacking = (member.store for member in study.members if step not in member.steps)
    return [f"{store.run} is left out of {step}. {why_not(store, step)}" for store in lacking]


@dataclass(frozen=True)
class Cohort:
    """A study with ``everyone``, its table of runs with those left out, and notes on its design.

    ``concerned`` names those of the table's runs that ``--where`` does not rule out.
    ``definitions`` are the tables of covariates and events that the design was read from.
    """

    study: Study
    everyone: pd.DataFrame
    concerned: pd.Index
    notes: list[str]
    definitions: list[Path]

    def record_runs(self) -> bool:
        """Write the table of all runs; return whether it is there."""
        first_step = next(iter(self.study.members[0].steps))
        inputs = [self.everyone.to_csv(), self.study.everyone.hashes(first_step)]
        subset = list(self.concerned) if self.study.unrestricted else []
        recipe = Recipe(step=RUNS_STEP, version=1, inputs=[*inputs, *subset])
        return self.study.do(recipe, self._runs)

    def record_design(self) -> bool:
        """Write each effect's design; return whether it is there."""
        inputs = [self.study.questions, self.notes]
        if self.study.unrestricted:
            inputs.append(list(self.concerned))
        recipe = Recipe(step=DESIGN_STEP, version=3, inputs=inputs, after=RUNS_STEP)
        return self.study.do(recipe, self._design, self.definitions)

    def _design(self) -> StepOutput:
        output = design_tables(self.study.by_condition(), list(self.notes))
        if self.study.unrestricted:
            # The table of all runs stays whole, since the shared steps rest on it.
            subset = Table(self.concerned.to_frame(index=False), "The runs that --where keeps.")
            output.tables[SUBSET] = subset
        return output

    def answerable(self) -> Study:
        """Return the study without the effects that all its runs together cannot answer."""
        effects = [effect for effect, _ in self.study.by_condition().designs(notes=[])]
        return replace(self.study, effects=effects)

    def _runs(self) -> StepOutput:
        concerned = self.everyone.loc[self.concerned]
        reasons = concerned["reason"].dropna()
        notes = [f"{scan} is left out. {reason}" for scan, reason in reasons.items()]
        times = sorted(concerned["repetition_time"].dropna().unique())
        if len(times) > 1:
            notes.append(f"Repetition times differ: {listing(times)} s.")
        table = Table(
            self.everyone.reset_index(),
            "Every run that the participant level tried.",
            {"Regions": list(self.study.everyone.regions.index)},
        )
        return StepOutput({"desc-included_runs": table}, notes)
