"""The table of ``--measures``: reading it, and testing every effect on its columns."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from bids_dcm.analyses.measures.tables import STATS, STEP, VALUES
from bids_dcm.derivatives.store import Recipe, StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError
from bids_dcm.inputs.covariates import Covariates, heading
from bids_dcm.prose import counted, listing
from bids_dcm.settings import Settings
from bids_dcm.study.measures import Correction, Kinds, Measures, by_effect
from bids_dcm.study.study import DESIGN_STEP, Study


def check(names: list[str], studies: list[Study]) -> None:
    """Refuse a table that cannot be read, or that matches nobody in any study."""
    _read(studies, notes=[])


def analyse(name: str, study: Study) -> None:
    """Test every column of numbers, unless the table has none for this study's runs."""
    notes: list[str] = []
    try:
        values = _read([study], notes)
    except InputError:  # the check has passed, so its rows are for another task
        study.store.discard(STEP)
        return
    recipe = Recipe(
        step=STEP,
        version=1,
        settings=study.settings.pick("cluster_permutations", "random_seed"),
        inputs=[values.to_csv(), notes, study.questions],
        after=DESIGN_STEP,
    )
    study.do(recipe, partial(_analyse, study, values, notes), [_file(study.settings)])


def measures(name: str, study: Study) -> Kinds:
    """Return each column as a kind of its own."""
    values = study.store.read(VALUES).pivot(index="scan", columns="measure", values="value")
    return {
        str(kind): Measures(column.to_numpy(float)[:, None], pd.DataFrame(index=[0]))
        for kind, column in values.reindex(study.runs.index).items()
    }


def _file(settings: Settings) -> Path:
    assert settings.measures is not None
    return settings.measures


def _read(studies: list[Study], notes: list[str]) -> pd.DataFrame:
    """Return (runs, measures), without the columns that identify runs or that questions name."""
    settings = studies[0].settings
    path = _file(settings)
    stores = [store for study in studies for store in study.everyone.stores]
    scans = {store.run: store.name.acquisition for store in stores}
    table = Covariates([], path, scans, missing=settings.missing_values)
    in_design = {heading(name) for name in settings.variables}
    columns = {}
    passed_over = []
    for name in table.value_names:
        variable = table.variable(name)
        assert variable is not None
        if heading(name) in in_design or not variable.looks_numeric:
            passed_over.append(name)
        elif variable.numbers is None:
            raise InputError(variable.problem)
        else:
            columns[name] = variable.numbers
    if not columns:
        raise InputError(
            f"--measures: {path} has no column of numbers besides those that name runs or are in "
            "the design. Give each measure a column."
        )
    notes += dict.fromkeys(table.notes)
    if passed_over:
        notes.append(
            f"{path.name}: {listing(passed_over)} are text or in the design, and not tested."
        )
    return pd.DataFrame(columns)


def _analyse(everyone: Study, values: pd.DataFrame, notes: list[str]) -> StepOutput:
    values = values.loc[everyone.runs.index]
    has_any = values.notna().any(axis=1).to_numpy()
    if not has_any.all():
        lacking = values.index[~has_any]
        notes.append(
            f"--measures has nothing for {counted(len(lacking), 'run')}: {listing(lacking)}."
        )
    rows = [
        run.rename("value").rename_axis("measure").reset_index() for _, run in values.iterrows()
    ]
    about = {"File": _file(everyone.settings).name}
    tables = {VALUES: Table(everyone.long_table(rows), "The user's measures, as read.", about)}

    own = Measures(values.to_numpy()[has_any], pd.DataFrame({"measure": values.columns}))
    correction = replace(Correction.max_t(everyone.settings, "p_fdr"), covers_gaps=True)
    designs = everyone.only(has_any).designs(notes, "--measures")
    if tests := {effect.name: own.test(design, correction) for effect, design in designs}:
        tables[STATS] = Table(by_effect(tests), "Effects on the user's measures.", about)
    return StepOutput(tables, notes)
