"""The sections that every report has: a person's overview, and the methods."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.derivatives.store import SERIES, SERIES_STEP, Store
from bids_dcm.report.methods import Methods, saved_as
from bids_dcm.report.page import Block, Bullets, Grid, Section
from bids_dcm.report.wording import band_text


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
    finished = store.finished()
    problems = []
    stale = []
    for step, entry in store.status().items():
        if "Problem" in entry:
            problems.append(f"{step} {entry['Problem']['Kind']}: {entry['Problem']['Message']}")
        elif step not in finished and SERIES_STEP in finished:
            stale.append(f"{step} is of earlier time series, and is not shown.")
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
