"""Predictions in the group's report."""

from functools import partial

import pandas as pd
from matplotlib.axes import Axes

from bids_dcm.analyses.prediction.report import in_words, is_by_peb, predictions
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.plotting.style import BLUE, GREY, RED, panels, short
from bids_dcm.prose import capitalised
from bids_dcm.report.drawing.gallery import Draw, DrawableResults
from bids_dcm.report.html import Block, Section
from bids_dcm.stats.corrections import ALPHA


def group_sections(results: StoredResults) -> list[Draw]:
    """List a section for each prediction."""
    return [partial(_prediction, own=own) for own in predictions(results)]


def _prediction(results: DrawableResults, own: str) -> Section:
    summary = results[f"{own}_summary"].iloc[0]
    if not (results.all_figures or summary["p"] < ALPHA):
        return Section("Prediction")
    about = results.about(f"{own}_summary")
    levels = about["Levels"]
    people = results[f"{own}_people"]
    figure, (scatter, null) = panels(1, 2, height=3.4)
    if levels:
        _groups(
            scatter, people, levels, is_score=bool(about["AdjustedFor"]) or not is_by_peb(about)
        )
        shown = f"Left: what lies above the dotted line is classed as {levels[0]}."
    else:
        _numbers(scatter, people, short(summary["variable"]))
        shown = "Left: the dotted line is perfect."
        if is_by_peb(about):
            shown += " The 90% intervals are somewhat too narrow."
    null.hist(results[f"{own}_shuffles"]["r"], bins=25, color=GREY)
    null.axvline(summary["r"], color=RED, label="observed")
    null.set(xlabel="r of predicted with observed", ylabel="Shuffles")
    null.legend(loc="upper left")
    caption = f"Each person as predicted by the others. {shown} Right: r with shuffled values."
    caption += " R² is the share of error removed from a guess without these measures, and not r²."
    if results[f"{own}_shuffles"]["r"].mean() < -0.1:
        caption += " It tends to be negative: leaving out a high value lowers the others' mean."
    blocks: list[Block] = [
        capitalised(in_words(results, own)),
        results.gallery.add(own.removeprefix("desc-"), figure, caption),
    ]
    subject = capitalised(about["Subject"]) if is_by_peb(about) else about["Subject"]
    return Section(f"{subject}: prediction of {summary['variable']}", blocks)


def _numbers(axes: Axes, people: pd.DataFrame, name: str) -> None:
    observed = people["observed"]
    predicted = people["predicted"]
    margin = 1.645 * people["predicted_sd"]
    axes.vlines(observed, predicted - margin, predicted + margin, color=BLUE, lw=0.8, alpha=0.25)
    axes.scatter(observed, predicted, s=14, color=BLUE, zorder=3)
    ends = [observed.min(), observed.max()]
    axes.plot(ends, ends, ":", color=GREY)
    axes.set(xlabel=f"Observed {name}", ylabel=f"Predicted {name}")


def _groups(axes: Axes, people: pd.DataFrame, levels: list[str], *, is_score: bool) -> None:
    """Draw each observation's probability of the first level, above its true level."""
    order = pd.factorize(people["participant_id"])[0]
    places = 1 - people["observed"] + 0.3 * (order / order.max() - 0.5)
    for _, own in people.groupby("participant_id"):
        if len(own) > 1:
            axes.plot(places[own.index], own["predicted"], color=GREY, lw=0.5, alpha=0.6)
    axes.scatter(places, people["predicted"], s=14, color=BLUE, zorder=3)
    axes.axhline(0.5, ls=":", color=GREY)
    axes.set_xticks([0, 1], [short(level) for level in levels])
    axes.set(xlim=(-0.5, 1.5), xlabel="True group")
    if is_score:
        axes.set_ylabel(f"Prediction ({short(levels[0], 14)} is 1)")
    else:
        axes.set(ylim=(-0.04, 1.04), ylabel=f"Probability of {short(levels[0])}")
