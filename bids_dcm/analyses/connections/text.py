"""The sentences that all models of connections share."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from bids_dcm.analyses.connections.direction import (
    CONNECTION,
    pair_rows,
    reported_tests,
    statements,
)
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.analyses.connections.quality import doubt_in_sidecar, doubtful_runs
from bids_dcm.dcm.pairs import ASYMMETRY, COUPLING, SELF
from bids_dcm.derivatives.results import Done, Results
from bids_dcm.prose import counted, listing
from bids_dcm.report.wording import ALPHA, SURE, higher_or_lower, p_text

NO_PAIRS = "Direction was not tested: run the group level again, which needs no refit."


def fits_in_words(model: ConnectionModel, done: dict[str, Done]) -> Iterator[str]:
    """Say how many of a model's fits converged, and how much they explain."""
    if model.label not in done:
        return
    fits = done[model.label].sidecars(model.table("params"))
    converged = sum(fit["Converged"] for fit in fits)
    explained = np.median([fit["ExplainedVariance"] for fit in fits])
    text = (
        f"{model.subject}: {converged} of {len(fits)} fits converged, with a median of "
        f"{explained:.0%} explained."
    )
    if n_doubtful := sum(bool(doubt_in_sidecar(model, fit)) for fit in fits):
        text += f" Poor or unconverged, and so not to be relied on: {n_doubtful}."
    yield text


def effect_in_words(model: ConnectionModel, study: Results, effect: str) -> Iterator[str]:
    """Say which connections change after correction, and what PEB makes of them."""
    if model.label not in study.steps:
        return
    tests = reported_tests(study, model, effect)
    noun = "coefficient" if len(tests) and tests["term"].any() else "connection"
    if "measure" in tests:
        words = _pairs_in_words(tests, noun)
    else:
        words = tests_in_words(tests, noun, _change)
    yield f"{model.subject}: {words}{doubt_in_words(model, study)}"


def _pairs_in_words(tests: pd.DataFrame, noun: str) -> str:
    """Sum up one effect's tests of pairs, and say for how many the direction is known."""
    said = statements(tests, tests["p_fwe"] < ALPHA)
    text = tests_in_words(said, noun, _change, family=family_of_pairs(tests))
    found = findings_among(said[said["measure"] != SELF])
    if found.empty:
        return text
    if (found["measure"] == CONNECTION).any():
        return f"{text} {NO_PAIRS}"
    n_directed = found["origin"].notna().sum()
    if not n_directed:
        return f"{text} The data do not show which direction changed."
    if n_directed < len(found):
        text += f" The direction is known for {n_directed} of {len(found)} changes between nodes."
    return f"{text} Sizes are those of both directions together."


def family_of_pairs(tests: pd.DataFrame) -> str:
    """Say what the correction was over; nothing if that was single connections."""
    tested = tests.dropna(subset="p_fwe")
    if (tested["measure"] == CONNECTION).any():
        return ""
    counts = tested.query("term == 0")["measure"].value_counts()
    pairs = counted(counts.get(COUPLING, 0), "pair")
    if counts.get(ASYMMETRY, 0):
        pairs += " (coupling and asymmetry)"
    family = f"{pairs} and {counted(counts.get(SELF, 0), 'self-connection')}"
    return f"{family}, with their temporal terms" if tested["term"].any() else family


def doubt_in_words(model: ConnectionModel, study: Results) -> str:
    """Return a sentence to put after a finding, if it rests on fits that are in doubt."""
    if model.table("fits") not in study:
        return ""
    fits = study[model.table("fits")]
    n_doubtful = len(doubtful_runs(model, fits))
    if not n_doubtful:
        return ""
    return f" Poor or unconverged fits ({n_doubtful} of {len(fits)}) can hide or mimic a change."


def findings_among(tests: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that are reported as changes.

    PEB's probabilities are for one connection each, so the corrected tests decide.
    """
    return tests[tests["p_fwe"] < ALPHA]


def clearest_first(tests: pd.DataFrame) -> pd.DataFrame:
    """Sort one effect's rows by the strength of their tests."""
    return tests.sort_values(["p_fwe", "p"], kind="stable")


def tests_in_words(
    tests: pd.DataFrame, noun: str, change: Callable[[pd.Series], str], family: str = ""
) -> str:
    """Sum up one effect's tests. ``noun`` says what a row is, and ``change`` words its change.

    ``family`` says what the correction was over, if that is not simply the rows.
    """
    if tests.empty or tests["p_fwe"].isna().all():
        return "this effect could not be tested."
    tested = clearest_first(tests.dropna(subset="p_fwe"))
    family = family or counted(len(tested), noun)
    if len(tested) < len(tests):
        family += f" ({len(tests) - len(tested)} more could not be tested)"
    best = tested.iloc[0]
    n_found = len(findings_among(tested))
    if n_found:
        return (
            f"{counted(n_found, 'change')} after correction over {family}. The clearest is "
            f"{change(best)} (corrected {p_text(best['p_fwe'])}; {_by_peb(best)})."
        )
    text = (
        f"no change survives correction over {family}; at best, corrected {p_text(best['p_fwe'])}."
    )
    probable = tested[tested["probability"] > SURE]
    if len(probable):
        text += (
            f" PEB's probability, which is not corrected, is above {SURE} for {len(probable)}; "
            f"the most probable is {change(probable.loc[probable['probability'].idxmax()])}."
        )
    return text


def _by_peb(test: pd.Series) -> str:
    parts = ["by PEB"]
    if not np.isnan(test["estimate_full"]):
        parts = [f"by PEB {test['estimate_full']:+.3g}"]
    if test["probability"] > 0.99:
        parts.append("probability above 0.99")
    elif not np.isnan(test["probability"]):
        parts.append(f"probability {test['probability']:.2f}")
    elif np.isnan(test["estimate_full"]):
        return "no estimate by PEB"
    return ", ".join(parts)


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


def change_in(name: str, test: pd.Series) -> str:
    """Return "higher x", "lower x" or, for several levels, "a difference in x"."""
    if np.isnan(test["t"]):
        return f"a difference in {name}"
    return f"{higher_or_lower(test['t'])} {name}"


def _change(test: pd.Series) -> str:
    if test["term"] and "regressor" not in test:
        return f"a different time course of {connection_name(test)}"
    if test.get("measure") == ASYMMETRY:  # its sign depends on the order of the nodes
        return f"a difference in {connection_name(test)}"
    return change_in(coefficient_name(test), test)


def basis_methods(model: ConnectionModel, done: Done) -> str:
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
        f"Connections could vary on {bases} [@medrano2024], which was compared with the static "
        "model by free energy."
    )


def peb_methods(models: list[ConnectionModel], study: Results) -> Iterator[str]:
    """Say how the connections were tested, if the study has one of these models."""
    pooled = [model for model in models if model.label in study.steps]
    if not pooled:
        return
    yield (
        "Connections were analysed by parametric empirical Bayes with a random effect for each "
        "person, Bayesian model reduction and model averaging [@friston2016]."
    )
    # The first release did not widen its posteriors.
    if "Widened" in study.about(pooled[0].table("average")):
        yield (
            "Before reduction, posteriors were widened wherever a jackknife over people, with an "
            "allowance for their number, found more variance than the model."
        )
    tested = [model for model in pooled if model.table("stats") in study]
    if not tested:
        return
    kind = "t tests"
    if any(about.get("TestedColumns", 1) > 1 for about in study.effects.values()):
        kind = "t tests or, for several levels at once, F tests"
        yield "For several levels at once, a connection's effects were switched off together."
    permutations = study.steps[tested[0].label]["Settings"]["cluster_permutations"]
    yield (
        f"Changes were reported by {kind} of the posterior means, corrected over connections with "
        f"the largest statistic in up to {permutations:,} permutations."
    )
    if any(model.pair_table("stats") in study for model in tested):
        yield (
            "The two connections of each pair were tested as their sum (coupling) and their "
            "difference (asymmetry), in one family with the self-connections. A direction was "
            "reported only where both survived correction."
        )


def peb_cautions(models: list[ConnectionModel], study: Results) -> Iterator[str]:
    """Warn of probable changes that the corrected tests do not confirm."""
    for model in models:
        if model.table("stats") not in study:
            continue
        tests = pair_rows(study, model, "stats") if model.pairs_up else study[model.table("stats")]
        if (findings_among(tests)["probability"] <= SURE).any():
            yield (
                f"{model.subject}: PEB's probability is under {SURE} for a change that survives "
                "correction. PEB pulls uncertain estimates toward 0, so it is the more cautious. "
                "Report the size and corrected p of the first table, and mention PEB's doubt."
            )
        probable = tests[tests["probability"] > SURE]
        if len(findings_among(probable)) < len(probable):
            yield (
                f"{model.subject}: PEB gives a probability above {SURE} to changes that do not "
                "survive correction. Among many parameters that happens by chance."
            )
