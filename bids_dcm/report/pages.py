"""Which sections make up a participant's report."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.figures import run as connections
from bids_dcm.analyses.regional.figures import run as run_regional
from bids_dcm.analyses.states.figures import run as run_states
from bids_dcm.derivatives.store import SERIES, Store
from bids_dcm.report import cleaning, methods
from bids_dcm.report.findings import band_text
from bids_dcm.report.page import Block, Bullets, Grid, Section
from bids_dcm.report.results import Results

Draw = Callable[[Results], Section]
RUN_SECTIONS: tuple[Draw, ...] = (
    cleaning.section,
    run_regional.section,
    run_states.section,
    connections.network,
    connections.tvdcm,
    connections.microcircuit,
)


def methods_section(results: Results) -> Section:
    """The paragraph and its references."""
    text = methods.describe(results.store)
    note = (
        "Made from what was run." + " It is also in logs/CITATION.md and .bib." * results.is_group
    )
    return Section(
        "Methods",
        [
            note,
            *text.paragraphs(),
            Section("References", [Bullets(text.references())], folded=True),
        ],
    )


def person_overview(stores: list[Store]) -> list[Section]:
    """A person's warnings, then their runs."""
    warnings, rows = dict[str, list[str]](), []
    for store in stores:
        status, finished = store.status(), store.finished()
        problems = [
            f"{step} {e['Problem']['Kind']}: {e['Problem']['Message']}"
            for step, e in status.items()
            if "Problem" in e
        ]
        stale = [
            f"{step} is of earlier time series, and is not shown."
            for step, e in status.items()
            if step not in finished and "Problem" not in e and "timeseries" in finished
        ]
        for text in (
            problems + stale + [text for entry in finished.values() for text in entry["Warnings"]]
        ):
            warnings.setdefault(text, []).append(title_of(store))
        about = store.sidecar(SERIES) if "timeseries" in finished else {}
        rows.append(
            {
                "Run": title_of(store),
                "TR (s)": about.get("RepetitionTime", np.nan),
                "Mean FD (mm)": about.get("MeanFramewiseDisplacement"),
                "Censored": f"{about['CensoredShare']:.0%}" if about else None,
                "Pass band": band_text(about["PassBand"]) if about else None,
                "Finished": ", ".join(finished) or "nothing",
            }
        )
    said = [
        text if len(runs) == len(stores) else f"{'; '.join(runs)}: {text}"
        for text, runs in warnings.items()
    ]
    first: list[Block] = [Bullets(said, warning=True)] if said else ["None."]
    return [
        Section("Warnings", first),
        Section("Runs", [Grid(pd.DataFrame(rows).dropna(axis=1, how="all"))]),
    ]


def title_of(store: Store) -> str:
    """The entities of a store, without the person's."""
    return ", ".join(f"{key} {label}" for key, label in store.name.entities.items() if key != "sub")
