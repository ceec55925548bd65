"""What a network's nodes share, at the group level: a signal, a time scale and inhibition."""

import pandas as pd

from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.derivatives.store import Recipe, Result, tables_of
from bids_dcm.derivatives.tables import Table
from bids_dcm.stats.corrections import holm
from bids_dcm.study.study import DESIGN_STEP, Study


def table_name(model: ConnectionModel, suffix: str) -> str:
    """Return the name of one of the group's tables of shared parameters."""
    return f"desc-{model.label}Shared_{suffix}"


def analyse_shared(model: ConnectionModel, everyone: Study) -> None:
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
    study.do(recipe, lambda: _analyse(model, study))


def _analyse(model: ConnectionModel, study: Study) -> Result:
    runs = [store.read(model.table("shared")) for store in study.stores]
    columns = study.stores[0].sidecar(model.table("shared"))["Columns"]
    values = Table(
        study.long_table(runs),
        "What the nodes share in every run.",
        columns={name: columns[name]["Description"] for name in runs[0]},
    )
    tables = {table_name(model, "values"): values}
    means = pd.DataFrame([run.set_index("parameter")["mean"] for run in runs])

    notes: list[str] = []
    tests = {}
    # Conditions within a run have these parameters in common, so there is nothing to compare.
    designs = [] if study.segments else study.designs(notes, "what the nodes share")
    for effect, design in designs:
        test = design.t_tests(means.to_numpy()).set_axis(means.columns)
        tests[effect.name] = test.assign(p_holm=holm(test["p"]))
    if tests:
        tables[table_name(model, "stats")] = Table(
            pd.concat(tests, names=["effect", "parameter"]).reset_index(),
            "Effects on what the nodes share, with Holm's correction over these parameters.",
            columns={"parameter": columns["parameter"]["Description"]},
        )
    return Result(tables, notes)
