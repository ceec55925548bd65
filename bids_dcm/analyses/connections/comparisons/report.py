"""The comparisons in words: what they found, what weakens them, and the methods."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from bids_dcm.analyses.connections.comparisons.tables import (
    HYPOTHESES,
    SELECTION,
    Comparison,
    finished,
)
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.prose import counted, listing
from bids_dcm.report.wording import SURE, p_text
from bids_dcm.stats.corrections import ALPHA


class Question(NamedTuple):
    """The group's mean or an effect, as the tables of hypotheses name it."""

    effect: str
    is_mean: bool

    @property
    def title(self) -> str:
        """Its name in a sentence."""
        return "the group's mean" if self.is_mean else self.effect

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return its rows of a table."""
        return table[(table["effect"] == self.effect) & (table["is_mean"] == self.is_mean)]


def questions(results: StoredResults, own: Comparison) -> list[Question]:
    """Return what the hypotheses were compared for, the mean first."""
    asked = results[own.table("summary")][["effect", "is_mean"]].drop_duplicates()
    return [Question(*row) for row in asked.itertuples(index=False)]


def subject(results: StoredResults, own: Comparison) -> str:
    """Return the name of the analysis that a comparison is of."""
    return results.about(own.table("summary"))["Subject"]


def conclusions(results: StoredResults) -> Iterator[str]:
    """Give a sentence or two on each comparison."""
    for own in finished(results, HYPOTHESES):
        for question in questions(results, own):
            words = hypotheses_in_words(results, own, question)
            yield f"{subject(results, own)}, hypotheses for {question.title}: {words}"
    for own in finished(results, SELECTION):
        yield f"{subject(results, own)}, models: {selection_in_words(results, own)}"


def _chance(probability: float) -> str:
    if probability > 0.99:
        return "above 0.99"
    return "below 0.01" if probability < 0.01 else f"{probability:.2f}"


def hypotheses_in_words(results: StoredResults, own: Comparison, question: Question) -> str:
    """Name the best hypothesis and families, and for an effect give the permutation test."""
    rows = question.rows(results[own.table("summary")])
    best, second = rows.nlargest(2, "probability").itertuples()
    lead = f"“{best.hypothesis}” is the best of {len(rows)}"
    if best.probability <= SURE:
        lead = f"none of {len(rows)} is sure; “{best.hypothesis}” leads"
    text = (
        f"{lead} (probability {_chance(best.probability)}; next “{second.hypothesis}”, "
        f"{_chance(second.probability)})."
    )
    if own.table("families") in results:
        families = question.rows(results[own.table("families")])
        leaders = families.groupby("partition", sort=False)["probability"].idxmax()
        named = [
            f"“{row.family}” ({_chance(row.probability)})"
            + (f" by {row.partition}" if len(leaders) > 1 else "")
            for row in families.loc[leaders].itertuples()
        ]
        text += f" Best family: {listing(named)}."
    if question.is_mean:
        return text
    return f"{text} {_permutation_in_words(question.rows(results[own.table('connections')]))}"


def _permutation_in_words(connections: pd.DataFrame) -> str:
    tested = connections.dropna(subset="p_fwe")
    if tested.empty:
        return "No permutation test could be made."
    test = f"A permutation test over the {counted(len(tested), 'named parameter')}"
    if found := _found(tested, "p_fwe"):
        return f"{test} finds {found}."
    text = f"{test} finds no effect (at best, {p_text(tested['p_fwe'].min())})."
    if found := _found(tested, "p_fwe_peb"):
        text += f" That of PEB's z, which assumes that people vary alike, finds {found}."
    return text


def _found(connections: pd.DataFrame, column: str) -> str:
    """List the connections whose p in ``column`` is a finding; nothing if there is none."""
    p_values = connections.groupby("connection", sort=False)[column].min()
    found = p_values[p_values < ALPHA].sort_values(kind="stable")
    return listing((f"{name} ({p_text(p)})" for name, p in found.items()), 3) if len(found) else ""


def selection_in_words(results: StoredResults, own: Comparison) -> str:
    """Say whether one model is the most frequent."""
    models = results[own.table("summary")]
    about = results.about(own.table("summary"))
    best = models.loc[models["expected_frequency"].idxmax()]
    lead = f"“{best['model']}” is the most frequent of {len(models)}"
    if best["protected_exceedance"] <= SURE:
        lead = f"none of {len(models)} is surely the most frequent; “{best['model']}” leads"
    return (
        f"{lead} (expected in {best['expected_frequency']:.0%} of people; protected exceedance "
        f"{_chance(best['protected_exceedance'])}). It has the most evidence in "
        f"{best['best_in']} of the {about['People']} people with sound fits of every model."
    )


def caveats(results: StoredResults) -> Iterator[str]:
    """Say what the comparisons do not show."""
    if finished(results, HYPOTHESES):
        yield (
            "A hypothesis is probable only among those that were listed, and the best may still "
            "be wrong. Claim an effect only if the permutation test finds one too."
        )
    for own in finished(results, HYPOTHESES):
        if results.about(own.table("summary"))["DirectionIsWeak"]:
            yield (
                f"{subject(results, own)}: a change in one connection of a pair easily appears in "
                "the other. Claim a direction from the hypotheses only if the pair's asymmetry "
                "shows it too."
            )
    if finished(results, SELECTION):
        yield "The most frequent model is only the best of those that were fitted."


def group_methods(results: StoredResults) -> Iterator[str]:
    """Say how each comparison was made."""
    for own in finished(results, HYPOTHESES):
        yield from _hypotheses_methods(results, own)
    for own in finished(results, SELECTION):
        yield (
            f"{subject(results, own)}: {len(results[own.table('summary')])} models of the same "
            "data were compared by random-effects Bayesian model selection on each participant's "
            "summed free energies, with protected exceedance probabilities [@rigoux2014]. Runs "
            "with a poor or unconverged fit of any model were left out."
        )


def _hypotheses_methods(results: StoredResults, own: Comparison) -> Iterator[str]:
    hypotheses = results.about(own.table("summary"))["Hypotheses"]
    named = {connection for connections in hypotheses.values() for connection in connections}
    yield (
        f"{subject(results, own)}: {len(hypotheses)} hypotheses over "
        f"{counted(len(named), 'connection')} were compared by Bayesian model reduction of a PEB "
        "model of those connections [@friston2016], with the same variance inflation."
    )
    if len(questions(results, own)) > 1:
        yield (
            "An effect's posterior probabilities were marginalised over the hypotheses for the "
            "mean, and its t-tests were FWE-corrected across the named connections by max-T "
            "permutation."
        )
    if results[own.table("connections")]["p_fwe_peb"].notna().any():
        yield "Between-participant effects were also tested by permutation of PEB's maximum z."
    if own.table("families") in results:
        yield "Families of hypotheses had equal prior probabilities."
