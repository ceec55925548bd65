"""P-DCM against spDCM: their evidence, and the parameters that both have (Chin 2025, 5.4)."""

from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.regional.models import SEARCHED, on_fitted_scale
from bids_dcm.derivatives.store import Recipe, StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.study.study import DESIGN_STEP, Study

_STEP = "models"
_PAIRS = {"laplace": ("pdcm", "spdcm"), "optuna": ("pdcm" + SEARCHED, "spdcm" + SEARCHED)}


def compare_models(study: Study) -> None:
    """Compare the long tables of each estimator that has both models."""
    finished = study.store.finished()
    estimators = [name for name, pair in _PAIRS.items() if set(pair) <= finished.keys()]
    if not estimators:
        study.store.discard(_STEP)
        return
    labels = [label for estimator in estimators for label in _PAIRS[estimator]]
    hashes = [finished[label]["Files"][f"desc-{label}_values.tsv"] for label in labels]
    recipe = Recipe(step=_STEP, version=1, inputs=hashes, after=DESIGN_STEP)
    study.reading(*labels).begin(recipe, partial(_compare, study, estimators))


def _compare(study: Study, estimators: list[str]) -> StepOutput:
    tables = {}
    agreements = []
    for estimator in estimators:
        pdcm_label, spdcm_label = _PAIRS[estimator]
        pdcm, spdcm = _fits(study, pdcm_label).align(_fits(study, spdcm_label), "inner", axis=0)
        rows = _agreement(on_fitted_scale(pdcm_label, pdcm), on_fitted_scale(spdcm_label, spdcm))
        rows.insert(0, "estimator", estimator)
        agreements.append(rows)
        if estimator == "laplace":
            tables["desc-models_evidence"] = _evidence(pdcm, spdcm)
    tables["desc-models_agreement"] = Table(
        pd.concat(agreements), "How far the two models' estimates agree."
    )
    return StepOutput(tables)


def _fits(study: Study, label: str) -> pd.DataFrame:
    values = study.store.read(f"desc-{label}_values")
    return values.dropna(subset="nmse").set_index(["scan", "region"])


def _agreement(pdcm: pd.DataFrame, spdcm: pd.DataFrame) -> pd.DataFrame:
    shared = [name for name in pdcm if name in spdcm]
    with np.errstate(divide="ignore", invalid="ignore"):
        correlations = [pdcm[name].corr(spdcm[name], min_periods=3) for name in shared]
    return pd.DataFrame({"parameter": shared, "n_series": len(pdcm), "correlation": correlations})


def _evidence(pdcm: pd.DataFrame, spdcm: pd.DataFrame) -> Table:
    gain = pdcm["free_energy"] - spdcm["free_energy"]
    by_region = pd.DataFrame({"free_energy_gain": gain, "share_for_pdcm": gain > 0})
    by_run = by_region.groupby("scan", sort=False).mean()
    return Table(by_run.reset_index(), "P-DCM's evidence against spDCM's, in every run.")
