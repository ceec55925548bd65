"""The group's A, B and C, and the effects on them."""

from bids_dcm.analyses.connections.figures.group import Drawn, fit_blocks, people_picture, ranking
from bids_dcm.analyses.connections.report import coefficient_name, connection_family, mean_family
from bids_dcm.analyses.task.figures import matrices
from bids_dcm.analyses.task.model import PARAMETER_KEYS, TASK
from bids_dcm.analyses.task.report import meaning_of_a
from bids_dcm.report.drawing.gallery import DrawableResults
from bids_dcm.report.families import Family
from bids_dcm.report.html import Block, Picture, Section


def section(results: DrawableResults) -> Section:
    """Draw the mean first, then each effect."""
    if TASK.label not in results.steps:
        return Section(TASK.title)
    blocks = [*fit_blocks(results, TASK), Section("The group's mean", _mean(results))]
    for effect in results.effects:
        family = connection_family(TASK, results, effect)
        if results.shows(family):
            blocks.append(Section(effect, _effect(results, effect, family)))
    return Section(TASK.title, blocks)


def _mean(results: DrawableResults) -> list[Block]:
    about = results.about(TASK.table("fits"))
    drawn = Drawn.of_mean(mean_family(TASK, results))
    caption = f"The mean of model {about['Model']}. {matrices.diagram_guide(drawn.marks)}"
    figure = matrices.diagram(drawn.rows, list(about["Nodes"]))
    return [
        results.gallery.add("taskdcm mean", figure, f"{caption} {meaning_of_a(about)}"),
        _intervals(results, "taskdcm mean intervals", drawn, "The same means"),
    ]


def _effect(results: DrawableResults, effect: str, family: Family) -> list[Block]:
    blocks: list[Block] = []
    if family.tests[family.estimate].notna().any():
        name = f"taskdcm {results.tag(effect)}"
        drawn = Drawn.of_tests(family)
        blocks.append(_intervals(results, name, drawn, "The effect on each parameter"))
    best = coefficient_name(family.ranked.iloc[0])
    blocks += people_picture(results, TASK, effect, family, keys=PARAMETER_KEYS, name=best)
    return [*blocks, ranking(family, PARAMETER_KEYS)]


def _intervals(results: DrawableResults, name: str, drawn: Drawn, shows: str) -> Picture:
    caption = f"{shows}, with {drawn.intervals}. Red marks {drawn.marks}."
    caption += matrices.intervals_guide(drawn.rows)
    return results.gallery.add(name, matrices.intervals(drawn.rows), caption)
