"""The top of the group report: what was found, what weakens it, and who took part."""

from collections.abc import Iterator, Sequence
from typing import Any

from bids_dcm.derivatives.named import outdated_note
from bids_dcm.prose import counted
from bids_dcm.report import headings
from bids_dcm.report.answers import answer, headlines
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.findings import (
    CONCLUSIONS,
    conclusions,
    heading,
    inclusion,
    meaning,
    sentences,
)
from bids_dcm.report.page import Answers, Block, Bullets, Grid, Picture, Section
from bids_dcm.report.people import by_person
from bids_dcm.report.reporting import Reporting
from bids_dcm.report.style import wrapped_panels
from bids_dcm.report.wording import ALPHA
from bids_dcm.stats.rearrangements import FEWEST_FOR_FLIPS

_FEW_PEOPLE = 15
_RUN_COLUMNS = ["scan", "included", "repetition_time", "mean_fd", "censored_share", "reason"]


def summary(study: Exhibit, analyses: Sequence[Reporting]) -> Section:
    """Lay out a table for each question, and what weakens the findings, before any figure."""
    blocks: list[Block] = [inclusion(study)]
    if outdated := outdated_note(study.store):
        blocks.append(Bullets(outdated, warning=True))
    blocks += [_question(study, effect, analyses) for effect in study.effects]
    if others := conclusions(study, analyses):
        blocks.append(Section(CONCLUSIONS, [Bullets(others)]))

    cautions = list(_cautions(study))
    for analysis in analyses:
        cautions += analysis.cautions(study)
    weaknesses = Bullets(list(dict.fromkeys(cautions)), warning=True)
    return Section("Findings", [*blocks, Section("What weakens them", [weaknesses])])


def _question(study: Exhibit, effect: str, analyses: Sequence[Reporting]) -> Section:
    rows = [answer(row) for row in headlines(study, effect, analyses)]
    if not rows:
        return Section(heading(study, effect), [meaning(study, effect), "No analysis tested this."])
    caption = (
        f"Shaded rows have a corrected p below {ALPHA}; in the others a change is not ruled out. "
        f"{_meaning_of_a_size(study.effects[effect])} × marks a factor. Intervals are not "
        "corrected, and the clearest of many tests overstates its size. Nothing corrects over "
        "analyses or over questions."
    )
    detail = Section("In more detail", [Bullets(sentences(study, effect, analyses))], folded=True)
    return Section(heading(study, effect), [meaning(study, effect), Answers(rows, caption), detail])


def _meaning_of_a_size(about: dict[str, Any]) -> str:
    if about.get("TestedColumns", 1) > 1:
        return "A test of several levels has no single size."
    size = _step(about["Variable"], about["Levels"])
    if not about.get("By"):
        return f"A size is the change {size}."
    by = _step(about["By"], about["ByLevels"])
    return f"Take the change {size}. A size is how much that change grows {by}."


def _step(variable: str, levels: list[str] | None) -> str:
    return f"from {variable} {levels[1]} to {levels[0]}" if levels else f"per unit of {variable}"


def _cautions(study: Exhibit) -> Iterator[str]:
    for step, entry in study.store.status().items():
        if "Problem" in entry:
            yield f"{step} was not done. {entry['Problem']['Message']}"
    for entry in study.steps.values():
        yield from entry["Warnings"]
    if study.store.name.atlas and study["desc-included_runs"]["mean_fd"].isna().all():
        yield "Head motion is not known for these runs, so it could not be ruled out as a cause."
    fewest = min((about["People"] for about in study.effects.values()), default=_FEW_PEOPLE)
    if fewest < FEWEST_FOR_FLIPS:
        yield f"With {fewest} people, a test that finds nothing tells nothing."
    elif fewest < _FEW_PEOPLE:
        yield (
            f"With {fewest} people only large effects can be found, and those that are found "
            "are likely to be overestimated."
        )
    if len(study.effects) > 1:
        yield f"{len(study.effects)} effects were tested, and nothing corrects for that."
    if any(about.get("By") for about in study.effects.values()):
        yield 'The main question is the one with "by" in its name. The others only describe it.'


def runs(study: Exhibit) -> Section:
    """Lay out the runs, and their motion against each effect."""
    table = study["desc-included_runs"]
    blocks: list[Block] = []
    if table["mean_fd"].notna().any() and study.effects:
        blocks.append(_motion(study))
    if "desc-motion_stats" in study:
        caption = "Whether motion and censoring go with each effect."
        tests = study["desc-motion_stats"]
        blocks.append(Grid(tests.assign(measure=tests["measure"].map(headings.heading)), caption))

    shown = table[_RUN_COLUMNS].dropna(axis=1, how="all")
    if "reason" in shown:
        shown = shown.fillna({"reason": ""})
    folded = bool(blocks) or len(table) > 12
    blocks.append(Section(f"All {counted(len(table), 'run')}", [Grid(shown)], folded=folded))
    return Section("Runs and motion" if table["mean_fd"].notna().any() else "Runs", blocks)


def _motion(study: Exhibit) -> Picture:
    rows = "desc-conditions_runs" if study.is_by_condition else "desc-included_runs"
    motion = study[rows].set_index("scan")["mean_fd"]
    figure, axes = wrapped_panels(len(study.effects), columns=3, height=2.6)
    for panel, effect in zip(axes, study.effects, strict=True):
        by_person(panel, study, effect, motion, "Mean FD (mm)")
    caption = "Head motion against each effect. Thin lines join one person's runs."
    return study.gallery.add("motion", figure, caption)
