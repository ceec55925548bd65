"""The user's measures in the group report."""

from functools import partial

from bids_dcm.analyses.measures.report import TITLE, families
from bids_dcm.analyses.measures.tables import STATS, STEP, VALUES
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.report.drawing.gallery import Draw, DrawableResults
from bids_dcm.report.drawing.people import measures_blocks
from bids_dcm.report.html import Section


def group_sections(results: StoredResults) -> list[Draw]:
    """List a section for each effect."""
    return [partial(_section, effect=effect) for effect in results.effects if STATS in results]


def _section(results: DrawableResults, effect: str) -> Section:
    (family,) = families(STEP, results, effect)
    values = results[VALUES].pivot(index="scan", columns="measure", values="value")
    blocks = measures_blocks(results, effect, family, family.tests.get("measure"), values)
    return Section(f"{TITLE}: {effect}", blocks)
