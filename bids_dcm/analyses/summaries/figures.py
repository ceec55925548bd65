"""The summaries in the reports."""

from functools import partial

from bids_dcm.analyses.summaries.report import brain_family, regional_family, title_of
from bids_dcm.analyses.summaries.tables import PARAMS, REGIONAL, STATS, STEP, VALUES, WHOLE_BRAIN
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.plotting.style import Scale
from bids_dcm.prose import capitalised, members
from bids_dcm.report.drawing.gallery import Draw, DrawableResults
from bids_dcm.report.drawing.maps import Map
from bids_dcm.report.drawing.people import measures_blocks
from bids_dcm.report.html import Block, Picture, Section

_TITLE = "Summaries"


def run_sections() -> list[Draw]:
    """List the one section of a run."""
    return [_run_section]


def group_sections(results: StoredResults) -> list[Draw]:
    """List the mean maps, and a section for each effect."""
    return [_means, *(partial(_effect, effect=effect) for effect in results.effects)]


def _run_section(run: DrawableResults) -> Section:
    return _means(run) if run.all_figures else Section(_TITLE)


def _means(results: DrawableResults) -> Section:
    if STEP not in results.steps:
        return Section(_TITLE)
    means = results[PARAMS].groupby("region")[list(REGIONAL)].mean().dropna(axis=1, how="all")
    maps = [
        Map(capitalised(title_of(results, str(name))), values, Scale.spanning(values))
        for name, values in means.items()
    ]
    caption = f"The plain measures that the regional models build on. {results.anatomy.guide}"
    return Section(
        _TITLE, [results.gallery.add("summaries", results.anatomy.figure(maps), caption)]
    )


def _effect(results: DrawableResults, effect: str) -> Section:
    title = f"{_TITLE}: {effect}"
    if STEP not in results.steps or results.of_effect(STATS, effect).empty:
        return Section(title)
    blocks: list[Block] = []
    if results.shows(regional_family(results, effect)):
        blocks.append(_maps(results, effect))
    values = results[VALUES].pivot(index="scan", columns="measure", values="value")
    family = brain_family(results, effect)
    if not results.shows(family):
        return Section(title, blocks)
    names = family.tests["parameter"].map(WHOLE_BRAIN)
    blocks += measures_blocks(results, effect, family, names, values.rename(columns=WHOLE_BRAIN))
    return Section(title, blocks)


def _maps(results: DrawableResults, effect: str) -> Picture:
    """Draw each map's statistic, and beside it the significant clusters alone."""
    tests = results.of_effect(STATS, effect).query("level == 'region'").set_index("region")
    family = regional_family(results, effect)
    found = family.tests[family.is_significant]
    column, unit = ("t", "t") if tests["t"].notna().any() else ("f", "F")
    scale = Scale.signed(tests[column], least=3)
    maps = []
    for name, rows in tests.groupby("parameter", sort=False):
        title = capitalised(title_of(results, name).partition(" (")[0])
        maps.append(Map(title, rows[column], scale, unit))
        if len(found) and len(cells := found.loc[found["parameter"] == name, "regions"]):
            inside = [region for cell in cells for region in members(cell)]
            maps.append(
                Map(f"{title}, significant clusters", rows.loc[inside, column], scale, unit)
            )
    verdict = (
        "Clusters are corrected over regions and maps."
        if len(found)
        else "No cluster is significant."
    )
    caption = f"The effect on each region, with no threshold. {verdict} {results.anatomy.guide}"
    return results.gallery.add(
        f"{results.tag(effect)} summaries", results.anatomy.figure(maps), caption
    )
