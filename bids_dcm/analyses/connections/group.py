"""A model of connections for a study: every run's estimates, their mean, and each effect."""

from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.effects import FitSegments, effect_tables
from bids_dcm.analyses.connections.model import (
    ConnectionModel,
    doubtful_runs,
    group_notes,
    without_verdict,
)
from bids_dcm.analyses.connections.posteriors import read_posteriors
from bids_dcm.dcm.pairs import Pairing
from bids_dcm.derivatives.store import StepOutput, tables_of
from bids_dcm.derivatives.tables import Table
from bids_dcm.study.cohort import missing_results
from bids_dcm.study.measures import Kinds, Measures, on_all_runs
from bids_dcm.study.study import Study


def analyse_connections(
    model: ConnectionModel, everyone: Study, fit_segments: FitSegments | None = None
) -> None:
    """Estimate the group's mean, and every effect; with ``fit_segments``, those of conditions."""
    study = everyone.having(model.label)
    if not study.members:
        return
    recipe = study.recipe(model.label, version=7)
    notes = missing_results(everyone, model.label)
    study.do(recipe, partial(_analyse, study, model, notes, fit_segments))


def _analyse(
    study: Study, model: ConnectionModel, notes: list[str], fit_segments: FitSegments | None
) -> StepOutput:
    notes += study.band_warning(model.table("params"))
    fits = _fits(study, model)
    notes += group_notes(model, fits)
    effects = effect_tables(study, model, notes, fit_segments)
    return StepOutput(_run_tables(study, model, fits) | effects, notes)


def _fits(study: Study, model: ConnectionModel) -> pd.DataFrame:
    sidecars = [store.sidecar(model.table("params")) for store in study.stores]
    fits = pd.DataFrame(
        {
            "free_energy": [sidecar["FreeEnergy"] for sidecar in sidecars],
            "converged": [sidecar["Converged"] for sidecar in sidecars],
            "explained_variance": [sidecar["ExplainedVariance"] for sidecar in sidecars],
        }
    )
    fits = study.identified(fits, fits.index.to_numpy())
    return fits.assign(doubt=fits["scan"].map(doubtful_runs(model, fits)).astype(object))


def _run_tables(study: Study, model: ConnectionModel, fits: pd.DataFrame) -> dict[str, Table]:
    first = study.stores[0].sidecar(model.table("params"))
    described = first["Columns"]
    common = {key: first[key] for key in model.common_keys}
    columns = {name: described[name]["Description"] for name in ("mean", "sd")}
    tables = {
        model.table("values"): Table(
            study.stacked(model.table("params")), "Every run's estimates.", columns=columns
        ),
        model.table("fits"): Table(fits, "How each run's fit went.", common),
    }
    if model.table("evidence") in tables_of(study.members[0].steps[model.label]):
        evidence = study.stacked(model.table("evidence"))
        in_doubt = evidence["scan"].isin(fits.dropna(subset="doubt")["scan"])
        tables[model.table("orders")] = Table(
            without_verdict(evidence, in_doubt), "Every run's evidence for change over time."
        )
    return tables


def connection_measures(model: ConnectionModel, everyone: Study) -> Kinds:
    """Return the posterior means by kind of parameter, with the pairs' sums and differences."""
    study = everyone.having(model.label)
    posteriors = read_posteriors(study.stores, model)
    names = posteriors.names
    kind = pd.Series(np.where(names["source"] == names["target"], "self_connection", "connection"))
    kind = kind.mask(names["term"] > 0, "modulation")
    if "matrix" in names:
        kind = kind.mask(names["matrix"] == "B", "modulation").mask(names["matrix"] == "C", "drive")
    kinds = {
        str(own): Measures(
            posteriors.means[:, rows.index], rows.drop(columns="matrix", errors="ignore")
        )
        for own, rows in names.groupby(kind, sort=False)
    }
    if model.pairs_up:
        pairing = Pairing.of(posteriors.rows)
        values = pairing.values(posteriors.means)
        pairs = pairing.names.query("term == 0 and source != target")
        for own, rows in pairs.groupby("measure", sort=False):
            kinds[own] = Measures(values[:, rows.index], rows[["source", "target"]], derived=True)
    return on_all_runs(kinds, study, everyone)
