"""Effective connectivity for a study."""

import pandas as pd

from bids_dcm.analyses.connections.comparisons.group import analyse_comparisons
from bids_dcm.analyses.connections.comparisons.selection import Terms, fmri_terms
from bids_dcm.analyses.connections.effects import FitSegments
from bids_dcm.analyses.connections.group import analyse_connections, connection_measures
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.analyses.network.models import MODELS, STATIC
from bids_dcm.derivatives.results import StoredRun
from bids_dcm.derivatives.store import Recipe, StepOutput, tables_of
from bids_dcm.derivatives.tables import Table
from bids_dcm.study.measures import Correction, Kinds, Measures, by_effect
from bids_dcm.study.study import DESIGN_STEP, Study

_SAME_COUNT = (
    "The likelihood's diagonal loading depends on that number. Compare models with as many, or "
    "fit the larger alone and name the smaller in --hypotheses."
)


def analyse(name: str, study: Study) -> None:
    """Estimate the group's mean connections and every effect on them, and make any comparisons."""
    model = MODELS[name]
    fit_segments = _segment_fitter() if model is STATIC and study.segments else None
    analyse_connections(model, study, fit_segments)
    _analyse_shared(model, study)
    analyse_comparisons(model, study, _likelihood, fit_segments)


def _segment_fitter() -> FitSegments:
    # Only a fit needs PyTorch, which is slow to import.
    from bids_dcm.analyses.network.conditions import fit_segments

    return fit_segments


def _likelihood(model: ConnectionModel, member: StoredRun) -> Terms:
    """Return what two fits of a run must share for their free energies to be compared."""
    band = member.store.sidecar(model.table("params"))["FitBand"]
    windows = member.steps[model.label]["Settings"].get("windows")
    n_free = len(member.store.read(model.table("posterior")))
    return fmri_terms(model, member) | {
        ("frequencies", "Fit every model with one --fit-band."): band,
        ("windows", "Fit every model with the same --windows."): windows,
        ("numbers of free connections", _SAME_COUNT): n_free,
    }


def _analyse_shared(model: ConnectionModel, everyone: Study) -> None:
    """Collect the runs' shared parameters and test each effect on them, if the model has any."""
    study = everyone.having(model.label)
    step = f"{model.label}-shared"
    entries = [member.steps[model.label] for member in study.members]
    if not entries or model.table("shared") not in tables_of(entries[0]):
        study.store.discard(step)
        return
    recipe = Recipe(
        step=step, version=1, inputs=[study.hashes(model.label), study.questions], after=DESIGN_STEP
    )
    study.do(recipe, lambda: _shared_tables(model, study))


def _shared_tables(model: ConnectionModel, study: Study) -> StepOutput:
    runs = [store.read(model.table("shared")) for store in study.stores]
    columns = study.stores[0].sidecar(model.table("shared"))["Columns"]
    values = Table(
        study.long_table(runs),
        "What the nodes share in every run.",
        columns={name: columns[name]["Description"] for name in runs[0]},
    )
    tables = {model.shared_table("values"): values}
    means = pd.DataFrame([run.set_index("parameter")["mean"] for run in runs])

    notes: list[str] = []
    measures = Measures(means.to_numpy(), pd.DataFrame({"parameter": means.columns}))
    # Conditions within a run have these parameters in common, so there is nothing to compare.
    designs = [] if study.segments else study.designs(notes, "what the nodes share")
    tests = {
        effect.name: measures.test(design, Correction(("p_holm",))) for effect, design in designs
    }
    if tests:
        tables[model.shared_table("stats")] = Table(
            by_effect(tests),
            "Effects on what the nodes share, with Holm's correction over these parameters.",
            columns={"parameter": columns["parameter"]["Description"]},
        )
    return StepOutput(tables, notes)


def measures(name: str, study: Study) -> Kinds:
    """Return every run's connections."""
    return connection_measures(MODELS[name], study)
