"""The reliability of every kind of measure that a call's analyses have."""

from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.reliability.tables import STEP, SUMMARY, VALUES
from bids_dcm.derivatives.store import Recipe, StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import NotEstimableError
from bids_dcm.stats.reliability import FEWEST_PEOPLE, icc, identified, median_icc
from bids_dcm.study.effects import paired
from bids_dcm.study.measures import MeasuresOf
from bids_dcm.study.study import RUNS_STEP, Study
from bids_dcm.study.variables import Term

_DRAWS = 1000


def follow_up(sources: list[MeasuresOf], study: Study) -> None:
    """Do the step if it was asked for, and otherwise remove an earlier call's."""
    term = study.retest
    if term is None:
        study.store.discard(STEP)
        return
    sources = [source for source in sources if source.is_tested(study)]
    recipe = Recipe(
        step=STEP,
        version=1,
        settings=study.settings.pick("random_seed"),
        inputs=[term.name, term.labels.to_csv(), list(study.runs.index)],
        after=RUNS_STEP,
        also_after=tuple(source.group_step for source in sources),
    )
    study.begin(recipe, partial(_retest, sources, study, term))


def _retest(sources: list[MeasuresOf], study: Study, term: Term) -> StepOutput:
    if study.segments:
        raise NotEstimableError("--retest takes whole runs. Ask for it in a call of its own.")
    rows = []
    values = []
    for source in sources:
        for kind, measures in source.read(study).items():
            (first, second), people = paired(term, study.runs, measures.values)
            if len(people) < FEWEST_PEOPLE:
                continue
            keys = {"analysis": source.name, "measure": kind}
            each = icc(first, second)
            median, low, high = median_icc(first, second, _DRAWS, study.settings.random_seed)
            # What everyone has in common says nothing of who a scan is from.
            own = [scans - scans.mean(axis=0) for scans in (first, second)]
            counts = {"n": len(people), "n_values": int(np.isfinite(each).sum())}
            scores = {"icc": median, "ci_low": low, "ci_high": high, "identified": identified(*own)}
            rows.append(keys | scores | counts)
            values.append(pd.DataFrame(keys | {"name": _joined(measures.names, kind), "icc": each}))
    if not rows:
        raise NotEstimableError(
            f"No analysis has results for both scans of {FEWEST_PEOPLE} people in this study."
        )
    about = {"Variable": term.variable, "Levels": term.levels, "Resamples": _DRAWS}
    return StepOutput(
        {
            SUMMARY: Table(pd.DataFrame(rows), "How well each kind of measure repeats.", about),
            VALUES: Table(pd.concat(values), "The ICC of each region, pair or state.", about),
        }
    )


def _joined(names: pd.DataFrame, kind: str) -> list[str]:
    """Name each measure in one cell, such as "Vis, Default". A term of 0 is the constant."""
    if "term" in names:
        names = names.assign(term=[f"term {term}" if term else None for term in names["term"]])
    rows = names.astype(object).to_numpy()
    return [", ".join(str(cell) for cell in row if pd.notna(cell)) or kind for row in rows]
