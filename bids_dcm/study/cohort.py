"""Who is in a study and who is not, and what each effect compares."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.derivatives.store import Result, Store
from bids_dcm.derivatives.tables import Table
from bids_dcm.prose import listing
from bids_dcm.study.effects import MOTION
from bids_dcm.study.study import Member, Study

_NUISANCES = {
    MOTION: ("Mean framewise displacement", "mm"),
    "censored_share": ("The share of volumes censored", ""),
}


def member(store: Store) -> Member:
    """Find which of a run's steps can be trusted."""
    whole = store.trusted()
    return Member(store, whole if store.origin[0] in whole else {})


def run_table(members: list[Member]) -> pd.DataFrame:
    """A row for each run, by scan, with the reason why it is left out if it is."""
    rows = []
    for store, steps in ((member.store, member.steps) for member in members):
        about, entities = store.sidecar(store.origin[1]) if steps else {}, store.name.entities
        rows.append(
            {
                "scan": store.run,
                "participant_id": f"sub-{entities['sub']}",
                "session": entities.get("ses"),
                "task": entities.get("task"),
                "run": entities.get("run"),
                "included": bool(steps),
                "reason": None if steps else why_not(store, store.origin[0]),
                "repetition_time": about.get("RepetitionTime"),
                MOTION: about.get("MeanFramewiseDisplacement"),
                "censored_share": about.get("CensoredShare"),
            }
        )
    numbers = dict.fromkeys(["repetition_time", MOTION, "censored_share"], float)
    return pd.DataFrame(rows).astype(numbers).set_index("scan")


def why_not(store: Store, step: str) -> str:
    """Say why a run has no usable result of a step."""
    entry = store.status().get(step)
    if entry is None:
        return "It has not been run."
    if "Problem" in entry:
        return entry["Problem"]["Message"]
    cause = "were changed or lost" if step in store.finished() else "are of earlier time series"
    return f"Its results {cause}. Run the participant level again."


def describe_runs(study: Study, table: pd.DataFrame) -> Result:
    """The table of all runs, those left out too."""
    notes = [f"{scan} is left out. {reason}" for scan, reason in table["reason"].dropna().items()]
    if table["repetition_time"].nunique() > 1:
        notes.append(
            "Repetition times differ: "
            f"{listing(sorted(table['repetition_time'].dropna().unique()))} s."
        )
    return Result(
        {
            "desc-included_runs": Table(
                table.reset_index(),
                "Every run that the participant level tried.",
                {"Regions": list(study.regions.index)},
            )
        },
        notes,
    )


def describe_effects(study: Study, notes: list[str]) -> Result:
    """Tabulate each effect's design, and test whether motion or censoring goes with it."""
    designs, checks, about = [], [], {}
    for effect, design in study.designs(notes):
        tested, reduction = design.covariates[design.observation, -1], design.by_person
        frame = pd.DataFrame(
            {"effect": effect.name, "observation": design.observation + 1, "value": tested}
        )
        designs.append(study.identified(frame, design.runs))
        people = np.array(sorted(set(designs[-1]["participant_id"])))
        about[effect.name] = {
            "Variable": effect.variable,
            "Levels": effect.levels,
            "Within": reduction.test.paired,
            "People": int(reduction.included.sum()),
            "AdjustedFor": list(effect.values.columns[:-1]),
        }
        if not reduction.included.all():
            notes.append(
                f"{effect.name}: {effect.variable} does not vary within "
                f"{listing(people[~reduction.included], len(people))}, so paired tests leave them "
                "out."
            )
        if effect.variable not in _NUISANCES:
            plain = replace(effect, values=effect.values.iloc[:, -1:]).design(study.runs)
            table = plain.t_tests(study.runs[list(_NUISANCES)].to_numpy(float))
            checks.append(
                table.assign(effect=effect.name, measure=list(_NUISANCES)).dropna(subset="p")
            )
            notes += [
                _motion_warning(row, about[effect.name])
                for row in checks[-1].itertuples()
                if row.p < 0.05
            ]
    tables = {}
    if designs:
        tables["desc-design_runs"] = Table(
            pd.concat(designs), "The value of each effect in each run.", {"Effects": about}
        )
    if any(map(len, checks)):
        frame = pd.concat([c for c in checks if len(c)])[
            ["effect", "measure", "n", "estimate", "t", "cohens_d", "p"]
        ]
        tables["desc-motion_stats"] = Table(
            frame, "Whether motion and censoring go with each effect."
        )
    return Result(tables, notes)


def _motion_warning(row: Any, about: dict) -> str:
    title, unit = _NUISANCES[row.measure]
    size, remedy = f"{row.estimate:+.3g} {unit}".strip(), f"Check with --adjust-for {row.measure}."
    remedy = "The tests adjust for it." if row.measure in about["AdjustedFor"] else remedy
    return (
        f"{title} differs with {row.effect} ({size}, p = {row.p:.2g}), so motion may explain its "
        f"effects. {remedy}"
    )


def missing_results(study: Study, step: str) -> list[str]:
    """Name the runs of a study that lack one step."""
    lacking = (member.store for member in study.members if step not in member.steps)
    return [f"{store.run} is left out of {step}. {why_not(store, step)}" for store in lacking]
