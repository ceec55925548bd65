"""The shared parameters in the group's report."""

import pandas as pd

from bids_dcm.analyses.connections.figures.group import clearest_picture, ranking
from bids_dcm.analyses.connections.figures.intervals import interval_figure
from bids_dcm.analyses.connections.text import clearest_first
from bids_dcm.analyses.microcircuit.model import SHARED, SHARED_KEYS
from bids_dcm.analyses.microcircuit.text import parameter_name
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.page import Block, Picture, Section
from bids_dcm.report.wording import ALPHA, SURE

_MEANING = (
    "These are the same in all bins of a run. A value is the deviation from the prior mean; for a "
    "gain, +0.1 is about 10% more inhibition. Parameters that have like effects on the response "
    "trade off, so a change in one may show in another."
)


def section(study: Exhibit) -> Section:
    """Draw the mean first, then each effect."""
    if SHARED.label not in study.steps:
        return Section(SHARED.title)
    mean = study[SHARED.table("average")]
    figure = interval_figure(_drawn(mean, mean["probability"] > SURE), SHARED.unit)
    caption = f"PEB's mean with its 95% interval. Red marks a probability above {SURE}."
    picture = study.gallery.add(f"{SHARED.label} mean", figure, caption)
    blocks: list[Block] = [_MEANING, Section("The group's mean", [picture])]
    for effect in study.effects:
        tests = study.of_effect(SHARED.table("stats"), effect)
        if len(tests):
            blocks.append(Section(effect, _effect(study, effect, tests)))
    return Section(SHARED.title, blocks)


def _effect(study: Exhibit, effect: str, tests: pd.DataFrame) -> list[Block]:
    ranked = clearest_first(tests)
    name = parameter_name(ranked.iloc[0])
    return [
        _changes(study, effect, tests),
        clearest_picture(study, SHARED, effect, ranked, keys=SHARED_KEYS, name=name),
        ranking(ranked, SHARED_KEYS, "parameter"),
    ]


def _changes(study: Exhibit, effect: str, tests: pd.DataFrame) -> Picture:
    drawn = _drawn(tests, tests["p_fwe"] < ALPHA)
    if tests["estimate_full"].isna().all():
        figure = interval_figure(drawn.assign(value=tests["f"]), "F")
        shows = "F, which has no sign, for any difference"
    else:
        figure = interval_figure(drawn, SHARED.unit)
        shows = "The effect by PEB, with 95% intervals that are not corrected"
    caption = f"{shows}. Red marks a corrected p below {ALPHA}."
    return study.gallery.add(f"{SHARED.label} {study.tag(effect)}", figure, caption)


def _drawn(table: pd.DataFrame, marked: pd.Series) -> pd.DataFrame:
    """Give each quantity a panel, but gather those that all sources share."""
    is_common = table["place"] == "all sources"
    return pd.DataFrame(
        {
            "panel": table["quantity"].mask(is_common, table["place"]).str.capitalize(),
            "label": table["place"].mask(is_common, table["quantity"]),
            "value": table["estimate_full"],
            "sd": table["sd_full"],
            "marked": marked,
        }
    )
