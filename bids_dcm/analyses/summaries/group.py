"""The summaries for a study: the regional maps by the joint cluster test, the rest by max-T."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.summaries import tables
from bids_dcm.analyses.summaries.tables import PARAMS, REGIONAL, RELATIVE, STEP, VALUES, WHOLE_BRAIN
from bids_dcm.arrays import Floats
from bids_dcm.derivatives.store import StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.study.cohort import missing_results
from bids_dcm.study.measures import Correction, Kinds, Measures, by_effect, on_all_runs
from bids_dcm.study.regional_tests import (
    by_region_and_network,
    cluster_rows,
    cluster_table,
    gaps_note,
    neighbours_of,
)
from bids_dcm.study.study import Study

_STATS = (
    "effect level parameter region n estimate se ci_low ci_high t f df cohens_d p p_holm p_fdr "
    "p_holm_all p_fwe"
).split()


def analyse(name: str, everyone: Study) -> None:
    """Collect the summaries, and test every effect on them."""
    study = everyone.having(STEP)
    if study.members:
        neighbours = study.settings.pick("cluster_neighbours")
        recipe = study.recipe(STEP, 1, study.image is None, **neighbours)
        study.begin(recipe, partial(_analyse, study, missing_results(everyone, STEP)))


def measures(name: str, everyone: Study) -> Kinds:
    """Return each regional map, and each summary of the whole brain."""
    study = everyone.having(STEP)
    values, _ = _regional(study, notes=[])
    regions = pd.DataFrame({"region": study.regions.index})
    kinds = {kind: Measures(values[:, place], regions) for place, kind in enumerate(REGIONAL)}
    for kind, column in _whole_brain(study).items():
        kinds[str(kind)] = Measures(column.to_numpy()[:, None], pd.DataFrame(index=[0]))
    return on_all_runs(kinds, study, everyone)


def _regional(study: Study, notes: list[str]) -> tuple[Floats, str | None]:
    """Return (runs, summaries, regions), and the one unit that all amplitudes are put in."""
    runs = (store.read(PARAMS).set_index("region") for store in study.stores)
    values = np.array([run.reindex(study.regions.index)[list(REGIONAL)].T for run in runs], float)
    units = {store.sidecar(PARAMS)["AmplitudeUnit"] for store in study.stores} - {None}
    if len(units) < 2:
        return values, next(iter(units), None)
    notes.append(f"Only some runs have their means, so every amplitude is {RELATIVE}.")
    values[:, 0] -= pd.DataFrame(values[:, 0]).mean(axis=1).to_numpy()[:, None]
    return values, RELATIVE


def _whole_brain(study: Study) -> pd.DataFrame:
    """Return (runs, summaries), with those that any run has."""
    runs = [store.read(VALUES).set_index("measure")["value"] for store in study.stores]
    table = pd.DataFrame(runs, study.runs.index, dtype=float)
    return table.filter(WHOLE_BRAIN).dropna(axis=1, how="all")


def _analyse(study: Study, notes: list[str]) -> StepOutput:
    notes += study.band_warning(PARAMS)
    values, unit = _regional(study, notes)
    regions = study.regions
    whole = _whole_brain(study)
    about = {"AmplitudeUnit": unit}
    by_run = (
        pd.DataFrame(run.T, regions.index.rename("region"), list(REGIONAL)).reset_index()
        for run in values
    )
    written = {
        PARAMS: Table(study.long_table(list(by_run)), "Every run's regional summaries.", about),
        VALUES: Table(
            study.long_table(
                [
                    run.rename("value").rename_axis("measure").reset_index()
                    for _, run in whole.iterrows()
                ]
            ),
            "Every run's summaries of the whole brain.",
        ),
    }
    is_there = np.isfinite(values).any(axis=(0, 2))
    names = list(pd.Index(list(REGIONAL))[is_there])
    neighbours = neighbours_of(study)
    brain = Measures(whole.to_numpy(), pd.DataFrame({"parameter": whole.columns, "level": "brain"}))
    correction = replace(Correction.max_t(study.settings), covers_gaps=True)
    stats = {}
    clusters = {}
    for effect, design in [] if study.segments else study.designs(notes, STEP):
        test = design.test
        rows = design.rows(values[:, is_there])
        parts = [by_region_and_network(test, rows, names, regions)]
        parts += [brain.test(design, correction)] if brain.values.size else []
        stats[effect.name] = pd.concat(parts)
        clusters[effect.name] = cluster_rows(
            test, rows, names, regions.index, neighbours.edges, study.settings
        )
        notes += gaps_note(effect.name, test, rows, regions.index)
    if stats:
        frame = by_effect(stats).reindex(columns=_STATS)
        written[tables.STATS] = Table(frame, "Effects on the summaries.", about)
        written[tables.CLUSTERS] = cluster_table(clusters, {"Neighbours": neighbours.rule})
    return StepOutput(written, notes)
