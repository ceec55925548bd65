"""The sentences that all models of connections share."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.derivatives.results import Done, Results
from bids_dcm.prose import counted
from bids_dcm.report.wording import ALPHA, SURE, higher_or_lower, p_text


def fits_in_words(model: ConnectionModel, done: dict[str, Done]) -> Iterator[str]:
    """Say how many of a model's fits converged, and how much they explain."""
    if model.label not in done:
        return
    fits = done[model.label].sidecars(model.table("params"))
    converged = sum(fit["Converged"] for fit in fits)
    explained = np.median([fit["ExplainedVariance"] for fit in fits])
    yield (
        f"{model.subject}: {converged} of {len(fits)} fits converged, with a median of "
        f"{explained:.0%} explained."
    )


def effect_in_words(model: ConnectionModel, study: Results, effect: str) -> Iterator[str]:
    """Say what PEB finds of one effect, and whether the t tests agree."""
    tests = study.of_effect(model.table("stats"), effect)
    if tests.empty:
        return
    sure = tests[tests["probability"] > SURE]
    if sure.empty:
        yield (
            f"{model.subject}: PEB finds no change with a probability above {SURE}; corrected t "
            f"tests find {(tests['p_fwe'] < ALPHA).sum()}."
        )
        return
    best = sure.loc[(sure["estimate"] / sure["sd"]).abs().idxmax()]
    yield (
        f"{model.subject}: PEB finds {counted(len(sure), 'change')} with a probability above "
        f"{SURE}, and corrected t tests confirm {(sure['p_fwe'] < ALPHA).sum()}. The clearest is "
        f"{_change(best)} ({best['estimate']:+.3g}; corrected {p_text(best['p_fwe'])})."
    )


def _change(test: pd.Series) -> str:
    connection = f"{test['source']} to {test['target']}"
    if test["source"] == test["target"]:
        connection = f"self-inhibition of {test['source']}"
    if test["term"]:
        return f"a different time course of {connection}"
    return f"{higher_or_lower(test['estimate'])} {connection}"


def basis_methods(model: ConnectionModel, done: Done) -> str:
    """Say on which functions of time the connections could vary."""
    evidence = done.stores[0].read(model.table("evidence"))
    orders = evidence.query("order > 0").groupby("basis")["order"].max()
    bases = " and ".join(f"the {name} basis up to order {order}" for name, order in orders.items())
    return (
        f"Connections could vary on {bases} [@medrano2024], which was compared with the static "
        "model by free energy."
    )


def peb_methods(models: list[ConnectionModel], study: Results) -> Iterator[str]:
    """Say how the connections were tested, if the study has one of these models."""
    labels = [model.label for model in models if model.label in study.steps]
    if labels:
        permutations = study.steps[labels[0]]["Settings"]["cluster_permutations"]
        yield (
            "Connections were analysed by parametric empirical Bayes with a random effect for "
            "each person, Bayesian model reduction and model averaging [@friston2016], and by t "
            f"tests corrected with the largest statistic in up to {permutations:,} permutations."
        )
