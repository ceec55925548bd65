"""The comparisons in the group's report."""

import textwrap
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bids_dcm.analyses.connections.comparisons import report
from bids_dcm.analyses.connections.comparisons.tables import (
    HYPOTHESES,
    SELECTION,
    Comparison,
    finished,
)
from bids_dcm.analyses.connections.figures.group import HEADINGS
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.plotting.style import BLUE, COLOURS, GREY, RED, panels, short, wrapped_panels
from bids_dcm.prose import capitalised
from bids_dcm.report.drawing.gallery import Draw, DrawableResults
from bids_dcm.report.html import Block, Grid, Picture, Section
from bids_dcm.report.wording import SURE

_ROW_HEIGHT = 0.2  # inches
_MOST_HYPOTHESES = 30
_MOST_NAMED_PEOPLE = 30


def group_sections(results: StoredResults) -> list[Draw]:
    """List a section for each comparison of each analysis."""
    kinds: dict[str, Callable[..., Section]] = {
        HYPOTHESES: _hypotheses,
        SELECTION: _selection,
    }
    return [
        partial(draw, own=own) for kind, draw in kinds.items() for own in finished(results, kind)
    ]


def _bars(axes: Axes, labels: pd.Series, probabilities: pd.Series, *, marks: bool = True) -> None:
    """Draw a bar for each label, with its value. With ``marks``, a sure one is red."""
    places = np.arange(len(labels))
    colours = [RED if marks and value > SURE else BLUE for value in probabilities]
    bars = axes.barh(places, probabilities, color=colours, height=0.7)
    values = [f"{value:.2f}" if value >= 0.005 else "" for value in probabilities]
    axes.bar_label(bars, values, padding=2, fontsize=8)
    axes.set_yticks(places, [short(label) for label in labels], fontsize=8)
    axes.set(xlim=(0, 1.12), xticks=[0, 0.5, 1], ylim=(len(labels) - 0.5, -0.5))


def _hypotheses(results: DrawableResults, own: Comparison) -> Section:
    questions = report.questions(results, own)
    summary = results[own.table("summary")]
    highest = summary.groupby("hypothesis")["probability"].max()
    shown = summary[summary["hypothesis"].isin(highest.nlargest(_MOST_HYPOTHESES).index)]
    caption = f"The probability of each hypothesis. Red marks one above {SURE}."
    if len(shown) < len(summary):
        caption += f" These are the {_MOST_HYPOTHESES} most probable of {len(highest)}."
    figure = _by_question(shown.assign(label=shown["hypothesis"]), questions)
    blocks: list[Block] = [results.gallery.add(own.step, figure, caption)]
    if own.table("families") in results:
        blocks.append(_families(results, own, questions))

    for question in questions:
        connections = question.rows(results[own.table("connections")])
        unshown = (
            ["effect", "is_mean"] if connections["term"].any() else ["effect", "is_mean", "term"]
        )
        grid = Grid(
            connections.drop(columns=unshown).dropna(axis=1, how="all"),
            "The named connections, averaged over the hypotheses.",
            HEADINGS,
        )
        words = capitalised(report.hypotheses_in_words(results, own, question))
        blocks.append(Section(f"For {question.title}", [words, grid]))
    listed = results.about(own.table("summary"))["Hypotheses"]
    connections = ["; ".join(names) or "none" for names in listed.values()]
    contents = Grid(pd.DataFrame({"hypothesis": list(listed), "connections": connections}))
    blocks.append(Section("What each hypothesis has", [contents], folded=True))
    return Section(f"{report.subject(results, own)}: hypotheses", blocks)


def _families(
    results: DrawableResults, own: Comparison, questions: list[report.Question]
) -> Picture:
    families = results[own.table("families")]
    labels = families["family"]
    if families["partition"].nunique() > 1:
        labels = families["partition"].map(partial(short, longest=14)) + ": " + labels
    figure = _by_question(families.assign(label=labels), questions)
    partitions = questions[0].rows(families)["partition"].to_numpy()
    for panel in figure.axes:
        for last in np.flatnonzero(partitions[1:] != partitions[:-1]):
            panel.axhline(last + 0.5, color=GREY, lw=0.6)
    caption = "The probability of each family. Those of one partition add up to 1."
    return results.gallery.add(f"{own.step} families", figure, caption)


def _by_question(table: pd.DataFrame, questions: list[report.Question]) -> Figure:
    """Draw the ``probability`` of each ``label``, in a panel for each question."""
    height = 1.1 + _ROW_HEIGHT * len(table) / len(questions)
    columns = min(len(questions), 3)
    figure, axes = wrapped_panels(len(questions), max(columns, 2), height, sharey=True)
    for panel, question in zip(axes, questions, strict=True):
        rows = question.rows(table)
        _bars(panel, rows["label"], rows["probability"])
        title = textwrap.fill(short(f"For {question.title}", 72), 36)
        panel.set(title=title, xlabel="Probability")
    return figure


def _selection(results: DrawableResults, own: Comparison) -> Section:
    models = results[own.table("summary")]
    height = max(2.4, 1 + 2 * _ROW_HEIGHT * len(models))
    figure, (frequency, exceedance, by_person) = panels(1, 3, height, width_ratios=[1, 1, 2])
    _bars(frequency, models["model"], models["expected_frequency"], marks=False)
    _bars(exceedance, models["model"], models["protected_exceedance"])
    frequency.set_xlabel("Expected frequency")
    exceedance.set(xlabel="Protected exceedance", yticklabels=[])
    leader = models.loc[models["expected_frequency"].idxmax(), "model"]
    _evidence_by_person(by_person, results[own.table("people")], leader)

    risk = results.about(own.table("summary"))["OmnibusRisk"]
    caption = (
        "Protected exceedance is the probability that a model is the most frequent, allowing for "
        f"the risk ({risk:.2g}) that all are equally so. Right: each person's log evidence for "
        "the leading model, less that for the best other one."
    )
    blocks: list[Block] = [
        capitalised(report.selection_in_words(results, own)),
        results.gallery.add(own.step, figure, caption),
        Grid(models, headings={"best_in": "Best in (people)"}),
    ]
    return Section(f"{report.subject(results, own)}: models", blocks)


def _evidence_by_person(axes: Axes, people: pd.DataFrame, leader: str) -> None:
    energies = people.pivot(index="participant_id", columns="model", values="free_energy")
    margins = (energies[leader] - energies.drop(columns=leader).max(axis=1)).sort_values()
    places = np.arange(len(margins))
    axes.bar(places, margins, color=np.where(margins > 0, BLUE, COLOURS[1]))
    axes.axhline(0, color=GREY, lw=0.8)
    axes.set(title=f"For {short(leader)}", ylabel="Log Bayes factor")
    if len(margins) <= _MOST_NAMED_PEOPLE:
        axes.set_xticks(places, [short(name, 14) for name in margins.index], rotation=90, size=7)
    else:
        axes.set(xticks=[], xlabel="People, in order")
