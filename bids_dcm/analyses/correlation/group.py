"""Correlation for a study: every run's values, their mean, and each effect on Fisher's z."""

from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.correlation import tables
from bids_dcm.analyses.correlation.conditions import correlate_segments
from bids_dcm.analyses.correlation.estimate import fisher_z
from bids_dcm.analyses.correlation.tables import MEASURES, STEP, as_matrix, nodes_of, pair_table
from bids_dcm.arrays import Floats
from bids_dcm.derivatives.store import Recipe, Result, Store
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError
from bids_dcm.prose import counted, listing
from bids_dcm.settings import Settings
from bids_dcm.stats.corrections import fdr
from bids_dcm.study.cohort import missing_results
from bids_dcm.study.effects import Design
from bids_dcm.study.study import DESIGN_STEP, Study


def analyse(name: str, everyone: Study) -> None:
    """Average the correlations, and test every effect on them."""
    study = everyone.having(STEP)
    if not study.members:
        return
    notes = missing_results(everyone, STEP)
    recipe = Recipe(
        step=STEP,
        version=2,
        settings=study.settings.pick("cluster_permutations", "random_seed"),
        inputs=[study.hashes(STEP), study.questions, notes],
        after=DESIGN_STEP,
    )
    study.do(recipe, partial(_analyse, study, list(notes)))


def _analyse(study: Study, notes: list[str]) -> Result:
    runs = _aligned(study, [_run_pairs(store) for store in study.stores])
    pairs = runs[0][["source", "target"]]
    z = _fisher_z(runs)
    written = {
        tables.VALUES: Table(study.long_table(runs), "Every run's correlations, as r."),
        tables.AVERAGE: _average(study, pairs, z),
    }
    study = study.by_condition()
    if study.volumes:
        segments = _aligned(study, correlate_segments(study, notes), nodes_of(pairs))
        z = _fisher_z(segments)
        written[tables.BY_CONDITION] = Table(
            study.long_table(segments), "Every run's correlations in each condition, as r."
        )
    if n_perfect := np.isnan(z["correlation"]).any(axis=0).sum():
        notes.append(
            f"In some runs r is ±1 for {counted(n_perfect, 'pair')} of nodes. That has no "
            "Fisher's z, so it is left out of means and tests."
        )

    tests = [
        pairs.join(_tests(design, z[measure], study.settings)).assign(
            effect=effect.name, measure=measure
        )
        for effect, design in study.designs(notes, "correlation")
        for measure in MEASURES
    ]
    if tests:
        written[tables.STATS] = Table(
            pd.concat(tests).set_index(["effect", "measure"]).reset_index(),
            "Effects on each pair's correlation: t tests, corrected over the pairs of a measure.",
            {"Scale": "Fisher's z"},
        )
    return Result(written, notes)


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


def _tests(design: Design, z: Floats, settings: Settings) -> pd.DataFrame:
    """Test one effect on (runs, pairs); a row for each pair."""
    tests = design.t_tests(z)
    tests["p_fwe"] = design.max_t_p(z, settings.cluster_permutations, settings.random_seed)
    tests["p_fdr"] = fdr(tests["p"])
    return tests
