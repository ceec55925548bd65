"""The group's A, B and C, and the effects on them."""

import pandas as pd

from bids_dcm.analyses.connections.figures.group import clearest_picture, fit_blocks, ranking
from bids_dcm.analyses.connections.text import clearest_first, coefficient_name
from bids_dcm.analyses.task.figures import matrices
from bids_dcm.analyses.task.model import PARAMETER_KEYS, TASK
from bids_dcm.analyses.task.text import meaning_of_a
from bids_dcm.derivatives.results import Results
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.page import Block, Picture, Section
from bids_dcm.report.reporting import Draw
from bids_dcm.report.wording import ALPHA, SURE


def sections(study: Results) -> list[Draw]:
    """List the sections of the group report."""
    return [section]


def section(study: Exhibit) -> Section:
    """Draw the mean first, then each effect."""
    if TASK.label not in study.steps:
        return Section(TASK.title)
    blocks = [*fit_blocks(study, TASK), Section("The group's mean", _mean(study))]
    for effect in study.effects:
        tests = study.of_effect(TASK.table("stats"), effect)
        if len(tests):
            blocks.append(Section(effect, _effect(study, effect, tests)))
    return Section(TASK.title, blocks)


def _mean(study: Exhibit) -> list[Block]:
    about = study.about(TASK.table("fits"))
    average = study[TASK.table("average")]
    drawn = _drawn(average, average["probability"] > SURE)
    marks = f"a probability above {SURE} after model reduction"
    caption = f"The mean of model {about['Model']}. {matrices.diagram_guide(marks)}"
    figure = matrices.diagram(drawn, list(about["Nodes"]))
    return [
        study.gallery.add("taskdcm mean", figure, f"{caption} {meaning_of_a(about)}"),
        _intervals(study, "taskdcm mean intervals", drawn, "The same means", marks),
    ]


def _effect(study: Exhibit, effect: str, tests: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = []
    if tests["estimate_full"].notna().any():
        drawn = _drawn(tests, tests["p_fwe"] < ALPHA)
        name = f"taskdcm {study.tag(effect)}"
        marks = f"a corrected p below {ALPHA}"
        blocks.append(_intervals(study, name, drawn, "The effect on each parameter", marks))
    ranked = clearest_first(tests)
    clearest = coefficient_name(ranked.iloc[0])
    return [
        *blocks,
        clearest_picture(study, TASK, effect, ranked, keys=PARAMETER_KEYS, name=clearest),
        ranking(ranked, PARAMETER_KEYS, "parameter"),
    ]


def _drawn(table: pd.DataFrame, marked: pd.Series) -> pd.DataFrame:
    return table.assign(value=table["estimate_full"], sd=table["sd_full"], marked=marked)


def _intervals(study: Exhibit, name: str, drawn: pd.DataFrame, shows: str, marks: str) -> Picture:
    caption = f"{shows}, with PEB's 95% intervals. Red marks {marks}."
    return study.gallery.add(
        name, matrices.intervals(drawn), caption + matrices.intervals_guide(drawn)
    )
