"""Correlation for a study: every run's values, their mean, and each effect on Fisher's z."""

from functools import lru_cache, partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.correlation import tables
from bids_dcm.analyses.correlation.estimate import correlate
from bids_dcm.analyses.correlation.tables import MEASURES, PARAMS, STEP
from bids_dcm.arrays import Floats
from bids_dcm.derivatives.store import StepOutput, Store
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError
from bids_dcm.prose import counted, listing
from bids_dcm.stats.edges import as_matrix, fisher_z, nodes_of, pair_table
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.cohort import missing_results
from bids_dcm.study.effects import Design
from bids_dcm.study.measures import (
    Correction,
    Kinds,
    Measures,
    by_effect,
    has_unequal_lengths,
    on_all_runs,
)
from bids_dcm.study.nodes import mean_series
from bids_dcm.study.study import Study


def analyse(name: str, everyone: Study) -> None:
    """Average the correlations, and test every effect on them."""
    study = everyone.having(STEP)
    if not study.members:
        return
    notes = missing_results(everyone, STEP)
    study.begin(study.recipe(STEP, 3, notes), partial(_analyse, study, list(notes)))


def measures(name: str, everyone: Study) -> Kinds:
    """Return both correlations of every pair, as Fisher's z."""
    study = everyone.having(STEP)
    runs = _aligned(study, [_run_pairs(store) for store in study.stores])
    pairs = runs[0][["source", "target"]]
    kinds = {measure: Measures(z, pairs) for measure, z in _fisher_z(runs).items()}
    return on_all_runs(kinds, study, everyone)


def _analyse(study: Study, notes: list[str]) -> StepOutput:
    runs = _aligned(study, [_run_pairs(store) for store in study.stores])
    pairs = runs[0][["source", "target"]]
    z = _fisher_z(runs)
    written = {
        tables.VALUES: Table(study.long_table(runs), "Every run's correlations, as r."),
        tables.AVERAGE: _average(study, pairs, z),
    }
    study = study.by_condition()
    if study.volumes:
        segments = _aligned(study, _correlate_segments(study, notes), nodes_of(pairs))
        z = _fisher_z(segments)
        written[tables.BY_CONDITION] = Table(
            study.long_table(segments), "Every run's correlations in each condition, as r."
        )
    if n_perfect := np.isnan(z["correlation"]).any(axis=0).sum():
        notes.append(
            f"In some runs r is ±1 for {counted(n_perfect, 'pair')} of nodes. That has no "
            "Fisher's z, so it is left out of means and tests."
        )

    names = pd.concat(dict.fromkeys(z, pairs), names=["measure"]).reset_index(level=0)
    measures = Measures(np.hstack(list(z.values())), names.reset_index(drop=True))
    correction = Correction.max_t(study.settings, "p_fdr", within="measure")
    designs = {effect.name: design for effect, design in study.designs(notes, "correlation")}
    tests = {name: measures.test(design, correction) for name, design in designs.items()}
    unequal = [] if study.segments else _unequally_shrunk(study, designs, runs)
    notes += [
        f"The runs' usable lengths differ with {name}, and shrunk partial correlations depend on "
        "length. So their p-values are too small: use fewer --nodes, or cut runs to one length."
        for name in unequal
    ]
    if tests:
        written[tables.STATS] = Table(
            by_effect(tests),
            "Effects on each pair's correlation: t tests, corrected over the pairs of a measure.",
            {"Scale": "Fisher's z", "UnequalLengths": unequal},
        )
    return StepOutput(written, notes)


def _unequally_shrunk(
    study: Study, designs: dict[str, Design], runs: list[pd.DataFrame]
) -> list[str]:
    """Return the effects that a run's length could pass for, in shrunk partial correlations."""
    if not any(run["shrinkage"].any() for run in runs):
        return []
    durations = study.durations
    return [name for name, design in designs.items() if has_unequal_lengths(design, durations)]


def _run_pairs(store: Store) -> pd.DataFrame:
    return store.read(tables.PARAMS).assign(shrinkage=store.sidecar(tables.PARAMS)["Shrinkage"])


def _aligned(
    study: Study, runs: list[pd.DataFrame], nodes: list[str] | None = None
) -> list[pd.DataFrame]:
    """Put every run's pairs in the order of ``nodes``, which by default is that of the first."""
    nodes = nodes or nodes_of(runs[0])
    aligned = []
    for store, run in zip(study.stores, runs, strict=True):
        if unshared := set(nodes) ^ set(nodes_of(run)):
            raise InputError(
                f"Only one of {study.stores[0].run} and {store.run} has "
                f"{listing(sorted(unshared))}. Name the nodes that all runs have in a --nodes file."
            )
        matrices = {measure: as_matrix(run, measure, nodes) for measure in MEASURES}
        aligned.append(pair_table(nodes, **matrices).assign(shrinkage=run["shrinkage"].iloc[0]))
    return aligned


def _fisher_z(runs: list[pd.DataFrame]) -> dict[str, Floats]:
    """Return (runs, pairs) for each measure."""
    return {measure: fisher_z(np.stack([run[measure] for run in runs])) for measure in MEASURES}


def _average(study: Study, pairs: pd.DataFrame, z: dict[str, Floats]) -> Table:
    people = study.runs["participant_id"].to_numpy()
    means = {
        measure: np.tanh(pd.DataFrame(values).groupby(people).mean().mean())
        for measure, values in z.items()
    }
    return Table(
        pairs.assign(**means),
        "The group's mean correlations: Fisher's z averaged within and then over people, as r.",
    )


def _correlate_segments(segments: Study, notes: list[str]) -> list[pd.DataFrame]:
    """Return a table of pairs for each segment, with the ``shrinkage`` of its partial correlations.

    How far those are shrunk depends on a condition's length, which would pass for an effect of the
    condition. So if any would be shrunk, all are left out.
    """

    @lru_cache(maxsize=1)  # a run's segments follow each other
    def series_of(store: Store) -> pd.DataFrame:
        return mean_series(CleanRun(store), store.sidecar(PARAMS)["Nodes"]).series

    tables = []
    for store, volumes in zip(segments.stores, segments.volumes, strict=True):
        kept = series_of(store)[volumes].dropna()
        found = correlate(kept.to_numpy())
        pairs = pair_table(list(kept.columns), correlation=found.pearson, partial=found.partial)
        tables.append(pairs.assign(shrinkage=found.shrinkage))
    if not any(table["shrinkage"].any() for table in tables):
        return tables
    notes.append(
        "Partial correlation is not tested by condition: with these nodes and volumes it must be "
        "shrunk, and more so in a shorter condition. Use fewer --nodes."
    )
    return [table.assign(partial=np.nan, shrinkage=0.0) for table in tables]
