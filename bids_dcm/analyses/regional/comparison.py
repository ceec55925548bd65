"""P-DCM against spDCM: their evidence, and the parameters that both have (Chin 2025, 5.4)."""

from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.dcm.regional.parameters import PARAMETERS
from bids_dcm.derivatives.store import Result
from bids_dcm.derivatives.tables import Table
from bids_dcm.study.study import Study

_ESTIMATORS = {"laplace": "", "optuna": "Optuna"}


def compare_models(study: Study) -> None:
    """Use the long tables of each estimator that has both models."""
    finished = study.store.finished()
    pairs = {name: (f"pdcm{end}", f"spdcm{end}") for name, end in _ESTIMATORS.items()}
    pairs = {name: pair for name, pair in pairs.items() if set(pair) <= finished.keys()}
    if not pairs:
        study.store.discard("models")
        return
    values = [
        finished[label]["Files"][f"desc-{label}_values.tsv"]
        for pair in pairs.values()
        for label in pair
    ]
    study.do("models", {}, values, partial(_compare, study, pairs), "design")


def _compare(study: Study, pairs: dict[str, tuple[str, str]]) -> Result:
    rows, tables = [], {}
    for estimator, labels in pairs.items():
        first, second = (
            study.store.read(f"desc-{label}_values")
            .dropna(subset="nmse")
            .set_index(["scan", "region"])
            for label in labels
        )
        first, second = first.align(second, "inner", axis=0)
        for parameter in (p for p in PARAMETERS[labels[0]] if p.name in second):
            one, other = (
                parameter.fitted_scale(table[parameter.name]) for table in (first, second)
            )
            with np.errstate(divide="ignore", invalid="ignore"):
                rows.append(
                    (
                        estimator,
                        parameter.name,
                        len(one),
                        pd.Series(one).corr(pd.Series(other), min_periods=3),
                    )
                )
        if estimator == "laplace":
            gain = (first["free_energy"] - second["free_energy"]).groupby("scan", sort=False)
            evidence = gain.agg(
                free_energy_gain="mean", share_for_pdcm=lambda values: (values > 0).mean()
            )
            tables["desc-models_evidence"] = Table(
                evidence.reset_index(), "P-DCM's evidence against spDCM's, in every run."
            )
    agreement = pd.DataFrame(rows, columns=["estimator", "parameter", "n_series", "correlation"])
    return Result(
        tables
        | {"desc-models_agreement": Table(agreement, "How far the two models' estimates agree.")}
    )
