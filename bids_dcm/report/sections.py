"""The sections that every report has: the runs, their warnings, and the methods."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.derivatives.migrations import corrected_since
from bids_dcm.derivatives.named import outdated_note
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.derivatives.store import SERIES, SERIES_STEP, STALE, Store
from bids_dcm.plotting.style import wrapped_panels
from bids_dcm.prose import counted
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.drawing.people import by_person
from bids_dcm.report.html import Block, Bullets, Grid, Picture, Section, heading
from bids_dcm.report.methods import Methods, saved_as
from bids_dcm.report.wording import band_text
from bids_dcm.stats.corrections import ALPHA

_RUN_COLUMNS = ["scan", "included", "repetition_time", "mean_fd", "censored_share", "reason"]


def methods_section(methods: Methods, *, is_saved: bool, label: str | None = None) -> Section:
    """Lay out the methods text and its references."""
    note = "Made from what was run."
    if is_saved:
        note += f" It is also in {saved_as(label)}.md and .bib."
    references = Section("References", [Bullets(methods.references())], folded=True)
    return Section("Methods", [note, *methods.paragraphs(), references])


def person_overview(stores: list[Store]) -> list[Section]:
    """Lay out a person's warnings, then their runs."""
    concerned = defaultdict(list)
    for store in stores:
        for text in _warnings(store):
            concerned[text].append(title_of(store))
    warnings = [
        text if len(runs) == len(stores) else f"{'; '.join(runs)}: {text}"
        for text, runs in concerned.items()
    ]
    first: Block = Bullets(warnings, warning=True) if warnings else "None."
    runs = pd.DataFrame([_run_row(store) for store in stores]).dropna(axis=1, how="all")
    return [Section("Warnings", [first]), Section("Runs", [Grid(runs)])]


def title_of(store: Store) -> str:
    """Name a store by its entities, without the person's."""
    return ", ".join(f"{key} {label}" for key, label in store.name.entities.items() if key != "sub")


def _warnings(store: Store) -> list[str]:
    finished = StoredResults(store).steps
    problems = []
    stale = []
    for step, entry in store.status().items():
        if "Problem" in entry:
            problems.append(f"{step} {entry['Problem']['Kind']}: {entry['Problem']['Message']}")
        elif step not in finished and STALE not in entry and SERIES_STEP in finished:
            stale.append(f"{step} is of earlier time series, and is not shown.")
    stale += outdated_note(store)
    stale += [text for step, entry in finished.items() for text in corrected_since(step, entry)]
    return problems + stale + [text for entry in finished.values() for text in entry["Warnings"]]


def _run_row(store: Store) -> dict[str, Any]:
    finished = store.finished()
    about = store.sidecar(SERIES) if SERIES_STEP in finished else {}
    return {
        "Run": title_of(store),
        "TR (s)": about.get("RepetitionTime", np.nan),
        "Mean FD (mm)": about.get("MeanFramewiseDisplacement"),
        "Censored": f"{about['CensoredShare']:.0%}" if about else None,
        "Pass band": band_text(about["PassBand"]) if about else None,
        "Finished": ", ".join(finished) or "nothing",
    }


def study_runs(results: DrawableResults) -> Section:
    """Lay out the runs, and their motion against each effect."""
    table = results.runs
    blocks: list[Block] = []
    differs = "desc-motion_stats" in results and (results["desc-motion_stats"]["p"] < ALPHA).any()
    if table["mean_fd"].notna().any() and results.effects and (differs or results.all_figures):
        blocks.append(_motion(results))
    if "desc-motion_stats" in results:
        caption = "Tests of motion and censoring against each effect."
        tests = results["desc-motion_stats"]
        blocks.append(Grid(tests.assign(measure=tests["measure"].map(heading)), caption))

    shown = table[_RUN_COLUMNS].dropna(axis=1, how="all")
    if "reason" in shown:
        shown = shown.fillna({"reason": ""})
    folded = bool(blocks) or len(table) > 12
    blocks.append(Section(f"All {counted(len(table), 'run')}", [Grid(shown)], folded=folded))
    return Section("Runs and motion" if table["mean_fd"].notna().any() else "Runs", blocks)


def _motion(results: DrawableResults) -> Picture:
    rows = "desc-conditions_runs" if results.is_by_condition else "desc-included_runs"
    motion = results[rows].set_index("scan")["mean_fd"]
    figure, axes = wrapped_panels(len(results.effects), columns=3, height=2.6)
    for panel, effect in zip(axes, results.effects, strict=True):
        by_person(panel, results, effect, motion, "Mean FD (mm)")
    caption = "Head motion against each effect. Thin lines join one person's runs."
    return results.gallery.add("motion", figure, caption)
