"""What all models of connections say alike: their family of tests, caveats and methods."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.model import (
    KEYS,
    TESTED,
    ConnectionModel,
    doubt_in_sidecar,
    doubtful_runs,
)
from bids_dcm.dcm.pairs import ASYMMETRY, COUPLING, SELF
from bids_dcm.derivatives.results import RunsWithStep, StoredResults
from bids_dcm.prose import counted, listing
from bids_dcm.report.families import Description, Family
from bids_dcm.report.methods import max_t_text
from bids_dcm.report.wording import SURE
from bids_dcm.stats.corrections import ALPHA


def fits_in_words(model: ConnectionModel, done: dict[str, RunsWithStep]) -> Iterator[str]:
    """Say how many of a model's fits converged, and how much they explain."""
    if model.label not in done:
        return
    fits = done[model.label].sidecars(model.table("params"))
    converged = sum(fit["Converged"] for fit in fits)
    explained = np.median([fit["ExplainedVariance"] for fit in fits])
    text = (
        f"{model.title}: {converged} of {len(fits)} fits converged, with a median of "
        f"{explained:.0%} explained variance."
    )
    if n_doubtful := sum(bool(doubt_in_sidecar(model, fit)) for fit in fits):
        text += f" Poor or unconverged, and so not to be relied on: {n_doubtful}."
    yield text


def connection_family(model: ConnectionModel, results: StoredResults, effect: str) -> Family:
    """Return the tests of one effect on a model's connections or, if they pair up, its pairs."""
    table = model.pair_table("stats") if model.pairs_up else model.table("stats")
    return family_of(model, results, table, results.of_effect(table, effect))


def mean_family(model: ConnectionModel, results: StoredResults) -> Family:
    """Return the tests of the group's mean against 0, for a model that has them."""
    table = model.pair_table("average") if model.pairs_up else model.table("average")
    return family_of(model, results, table, results[table])


def family_of(
    model: ConnectionModel, results: StoredResults, table: str, tests: pd.DataFrame
) -> Family:
    """Return some tests of a model's parameters as a family.

    The size is the one that was tested. PEB's is smaller, and its probability is not corrected.
    """
    if tests.empty:
        return Family.untested(model.title, table)
    is_paired = "measure" in tests
    return Family(
        title=model.title,
        table=table,
        tests=tests,
        estimate=TESTED,
        over=_pairs_counted(tests) or counted(tests["p_fwe"].count(), "parameter"),
        listed=statements(tests, tests["p_fwe"] < ALPHA) if is_paired else None,
        describe=partial(_describe, model),
        notes=doubtful_fits(model, results),
    )


def statements(rows: pd.DataFrame, supported: pd.Series) -> pd.DataFrame:
    """Keep one row for each thing to say. One with an ``origin`` gets that as its source.

    Where a pair's coupling is ``supported``, that row speaks for its supported asymmetry too.
    """
    is_coupled = supported & (rows["measure"] == COUPLING)
    of_coupled_pair = is_coupled.groupby([rows[key] for key in KEYS]).transform("any")
    kept = rows[~(supported & of_coupled_pair & (rows["measure"] == ASYMMETRY))]
    is_reversed = kept["origin"] == kept["target"]
    return kept.assign(
        source=kept["source"].mask(is_reversed, kept["target"]),
        target=kept["target"].mask(is_reversed, kept["source"]),
    )


def _pairs_counted(tests: pd.DataFrame) -> str:
    """Say which pairs the correction was over; nothing if the rows are single connections."""
    tested = tests.dropna(subset="p_fwe")
    if "measure" not in tested or COUPLING not in set(tested["measure"]):
        return ""
    counts = tested.query("term == 0")["measure"].value_counts()
    pairs = counted(counts[COUPLING], "pair")
    if ASYMMETRY in counts:
        pairs += " (coupling and asymmetry)"
    family = f"{pairs} and {counted(counts.get(SELF, 0), 'self-connection')}"
    return f"{family}, with their temporal terms" if tested["term"].any() else family


def doubtful_fits(model: ConnectionModel, results: StoredResults) -> tuple[str, ...]:
    """Return a note on a family that rests on poor fits."""
    if model.table("fits") not in results:
        return ()
    fits = results[model.table("fits")]
    if n_doubtful := len(doubtful_runs(model, fits)):
        share = f"{n_doubtful} of {len(fits)}"
        return (f"Poor or unconverged fits ({share}) can hide or mimic a change.",)
    return ()


def _describe(model: ConnectionModel, test: pd.Series) -> Description:
    unit = model.link_unit
    if test["source"] == test["target"]:
        unit = "log scale"
    elif test.get("matrix") == "C":
        unit = "1/16 Hz"
    caveats = [_on_direction(test)] if "measure" in test else []
    if test["term"] and "regressor" not in test:
        caveats.append("A temporal term is one basis function of the time course.")
    return Description(f"{coefficient_name(test)} ({unit})", tuple(caveats))


def _on_direction(test: pd.Series) -> str:
    if test["measure"] == SELF:
        return "May be confounded by haemodynamic change."
    if test["measure"] == ASYMMETRY:
        size = f"The estimate is {test['source']} to {test['target']}, minus the reverse."
        return f"{size} Their coupling is not significant, so claim no direction from this."
    if pd.isna(test["origin"]):
        return "The estimate is the sum of both directions; which of them changed is not known."
    return "The direction is supported; the estimate is the sum of both directions."


def connection_name(test: pd.Series) -> str:
    """Return "self-inhibition of x" or "x to y"; for a pair with no direction, "between"."""
    source = test["source"]
    target = test["target"]
    if source == target:
        return f"self-inhibition of {source}"
    if "measure" not in test:
        return f"{source} to {target}"
    if test["measure"] == ASYMMETRY:
        return f"asymmetry between {source} and {target}"
    if pd.isna(test["origin"]):
        return f"coupling between {source} and {target}"
    other = target if test["origin"] == source else source
    return f"{test['origin']} to {other}"


def coefficient_name(test: pd.Series) -> str:
    """Name a connection's baseline, a temporal term, or an input's or regressor's effect."""
    if test.get("matrix") == "B":
        return f"effect of {test['input']} on {connection_name(test)}"
    if test.get("matrix") == "C":
        return f"drive of {test['target']} by {test['input']}"
    if not test["term"]:
        return connection_name(test)
    if "regressor" in test:
        return f"effect of {test['regressor']} on {connection_name(test)}"
    return f"{connection_name(test)}, temporal term {test['term']}"


def basis_methods(model: ConnectionModel, done: RunsWithStep) -> str:
    """Say on which functions of time the connections could vary."""
    evidence = done.stores[0].read(model.table("evidence"))
    if "regressors" in evidence:
        posterior = done.stores[0].read(model.table("posterior"))
        names = posterior.query("term > 0")["regressor"].unique()
        return (
            f"Connections could vary over bins with the regressors {listing(names, 50)}, which "
            "were compared with the static model by free energy."
        )
    orders = evidence.query("order > 0").groupby("basis")["order"].max()
    bases = " and ".join(f"the {name} basis up to order {order}" for name, order in orders.items())
    return (
        f"Time-varying connections were modelled with {bases} [@medrano2024], and compared with "
        "the static model by variational free energy."
    )


def peb_methods(models: list[ConnectionModel], results: StoredResults) -> Iterator[str]:
    """Say how the connections were tested, if the study has one of these models."""
    pooled = [model for model in models if model.label in results.steps]
    if not pooled:
        return
    yield (
        "Connections were analysed by parametric empirical Bayes (PEB) with a random effect of "
        "participant, followed by Bayesian model reduction and Bayesian model averaging "
        "[@friston2016]. Posterior variances were inflated wherever a leave-one-participant-out "
        "jackknife, with a small-sample correction, exceeded them."
    )
    if any(model.weighs_by_length for model in pooled):
        yield "All runs entered PEB with their mean posterior covariance, scaled by scan duration."
    tested = [model for model in pooled if model.table("stats") in results]
    if not tested:
        return
    kind = "t-tests"
    if any(about["TestedColumns"] > 1 for about in results.effects.values()):
        kind = "t-tests or omnibus F-tests"
        yield "For an omnibus effect, model reduction removed a connection's effects jointly."
    permutations = results.steps[tested[0].label]["Settings"]["cluster_permutations"]
    yield (
        f"Reported effects are from {kind} on the participants' posterior means, "
        f"{max_t_text('connections', permutations)}."
    )
    if any(model.pairs_up for model in tested):
        yield (
            "Reciprocal connections were tested as their sum (coupling) and their difference "
            "(asymmetry), in one family with the self-connections. A direction was reported only "
            "where both were significant."
        )


def peb_caveats(families: Iterable[Family]) -> Iterator[str]:
    """Warn where PEB and the corrected tests disagree."""
    for family in families:
        if family.tests.empty:
            continue
        probability = family.tests["probability"]
        if (family.is_significant & (probability <= SURE)).any():
            yield (
                f"{family.title}: PEB's posterior probability is under {SURE} for a significant "
                "effect. PEB shrinks uncertain estimates toward 0, so it is the more cautious. "
                "Report the estimate and corrected p of the first table, and mention PEB's doubt."
            )
        if (~family.is_significant & (probability > SURE)).any():
            yield (
                f"{family.title}: PEB gives a posterior probability above {SURE} to effects that "
                "are not significant. Among many parameters that happens by chance."
            )
