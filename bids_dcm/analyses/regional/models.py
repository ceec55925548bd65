"""The regional models as the tables name them: each model by each estimator has a label."""

import numpy as np
import pandas as pd

from bids_dcm.dcm.regional.parameters import MODEL_TITLES, PARAMETERS, Parameter
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.prose import capitalised

SEARCHED = "Optuna"
"""Ends the label of a model that the published search fitted."""
METRICS = {
    "mse": "MSE (1/Hz²)",
    "nmse": "NMSE",
    "relative_error": "Relative error",
    "explained_variance": "Explained variance",
    "pearson_r": "Pearson r",
    "coherence": "Coherence",
}
_UNITS = {
    parameter.name: "relative" if "amplitude" in parameter.name else parameter.unit
    for parameter in PARAMETERS["pdcm"] + PARAMETERS["spdcm"]
}


def is_searched(label: str) -> bool:
    """Return whether a label is that of the published estimator."""
    return label.endswith(SEARCHED)


def parameter_named(label: str, name: str) -> Parameter:
    """Return one of a model's parameters."""
    return next(parameter for parameter in PARAMETERS[label] if parameter.name == name)


def in_words(name: str) -> str:
    """Return "transit time" for ``transit_time``."""
    words = name.replace("_imag", " (imaginary part)").replace("_", " ")
    return words.replace("grubb", "Grubb's").replace("self ", "self-")


def with_unit(name: str) -> str:
    """Return "transit time (s)" for ``transit_time``."""
    return f"{in_words(name)} ({_UNITS[name]})" if _UNITS[name] else in_words(name)


def title_of(name: str) -> str:
    """Return "Transit time (s)" for ``transit_time``."""
    return capitalised(with_unit(name))


def fitted_models(results: StoredResults) -> list[str]:
    """Return the labels of the models that a run or a study has."""
    return [label for label in MODEL_TITLES if label in results.steps]


def seed_agreement(label: str, first: pd.DataFrame, second: pd.DataFrame) -> pd.Series:
    """Correlate each parameter between two seeds' fits, on the scale that was searched."""
    one = on_fitted_scale(label, first.loc[second.index])
    other = on_fitted_scale(label, second)
    if len(second) <= 2:
        return pd.Series(np.nan, one.columns)
    with np.errstate(divide="ignore", invalid="ignore"):
        return one.corrwith(other)


def on_fitted_scale(label: str, fits: pd.DataFrame) -> pd.DataFrame:
    """Return a column for each of a model's parameters, on the scale that it was fitted on."""
    columns = {
        parameter.name: parameter.fitted_scale(fits[parameter.name].to_numpy(float))
        for parameter in PARAMETERS[label]
    }
    return pd.DataFrame(columns, fits.index)


def fit_scores(results: StoredResults, label: str) -> pd.DataFrame:
    """Read how each series' fit went, without its estimates, which are most of a large table."""
    scores = "^(scan|region|nmse.*|converged|effective_parameters|.*_contraction)$"
    return results.store.read(f"desc-{label}_values", columns=scores).dropna(subset="nmse")
