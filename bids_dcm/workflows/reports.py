"""Drawing the reports of a level from its tables, unless they are current."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bids_dcm import __version__
from bids_dcm.analyses import ANALYSES
from bids_dcm.derivatives.named import labelled
from bids_dcm.derivatives.results import StoredRun
from bids_dcm.derivatives.store import Store
from bids_dcm.errors import explain
from bids_dcm.files.disk import digest, write_bytes
from bids_dcm.plotting.style import drawing, font_warning
from bids_dcm.report import cleaning
from bids_dcm.report.drawing.gallery import Draw, DrawableResults
from bids_dcm.report.html import Bullets, Section, render
from bids_dcm.report.methods import Methods
from bids_dcm.report.sections import methods_section, person_overview, study_runs, title_of
from bids_dcm.settings import Settings
from bids_dcm.study.steps import LevelSummary, StepStatus
from bids_dcm.study.workers import Workers
from bids_dcm.workflows import findings

log = logging.getLogger("bids_dcm")


class Drawn(NamedTuple):
    """A section, and the failure that it tells of if it could not be drawn."""

    section: Section
    failures: list[StepStatus]


def participant_reports(stores: list[Store], settings: Settings, workers: Workers) -> LevelSummary:
    """Draw a page for each person who has one of these runs."""
    people = list(dict.fromkeys(store.name.entities["sub"] for store in stores))
    tasks = [(settings, person) for person in people]
    by_person = workers.map(draw_person, tasks, "Reports")
    page = "sub-*.html" if len(people) > 1 else f"sub-{people[0]}.html"
    return LevelSummary(
        attempts=[failure for failures in by_person for failure in failures],
        reports=[f"Reports: {settings.output_dir / page}"],
    )


def draw_person(settings: Settings, person: str) -> list[StepStatus]:
    """Draw and write one person's page; return the sections that failed."""
    root = settings.output_dir
    stores = Store.find(root, f"sub-{person}")
    path = root / f"sub-{person}.html"
    made_from = _made_from(stores, settings)
    if not stores or _is_current(path, made_from, settings):
        return []

    sections = person_overview(stores)
    failures = []
    runs = [_drawable(store, settings) for store in stores]
    for run in runs:
        run.gallery.clear()
        drawn = [draw_section(draw, run) for draw in _run_sections()] if run.steps else []
        failures += [failure for part in drawn for failure in part.failures]
        shown = [part.section for part in drawn if part.section.blocks]
        sections.append(Section(title_of(run.store), [*shown]))
    if usable := [run.store for run in runs if run.steps]:
        methods = findings.run_methods([StoredRun.checked(usable[0])])
        sections.append(methods_section(methods, is_saved=False))
    write_bytes(
        path, render(f"sub-{person}", sections, "" if failures else made_from, settings.all_figures)
    )
    return failures


def group_report(
    studies: dict[Store, Methods], settings: Settings, workers: Workers
) -> LevelSummary:
    """Draw one page for all the studies, each given with its methods text."""
    stores = list(studies)
    path = settings.output_dir / f"{labelled('group', settings.name)}.html"
    place = [f"Report: {path}"]
    made_from = _made_from(stores, settings)
    if _is_current(path, made_from, settings):
        return LevelSummary(reports=place)

    tasks = []
    for store, methods in studies.items():
        results = _drawable(store, settings)
        results.gallery.clear()
        # Each task gets a copy that has read nothing, which is quick to send.
        tasks += [(draw, replace(results)) for draw in _group_sections(results, methods)]
    drawn = workers.map(draw_section, tasks, "Report")

    sections = [part.section for part in drawn]
    title = f"Group report {settings.name}" if settings.name else "Group report"
    if len(stores) == 1:
        title += f": {title_of(stores[0])}"
    else:
        sections = [
            replace(section, title=f"{section.title} ({title_of(results.store)})")
            for section, (_, results) in zip(sections, tasks, strict=True)
        ]
    failures = [failure for part in drawn for failure in part.failures]
    write_bytes(path, render(title, sections, "" if failures else made_from, settings.all_figures))
    return LevelSummary(attempts=failures, reports=place)


def draw_section(draw: Draw, results: DrawableResults) -> Drawn:
    """Draw a section. One that cannot be drawn says so, and spares the others."""
    try:
        with drawing() as undrawn:
            section = draw(results)
    except Exception as error:
        log.debug("%s, report:", results.store.prefix, exc_info=error)
        failure = StepStatus(results.store, "report", "failed", explain(error))
        return Drawn(Section("Not drawn", [Bullets([failure.message], warning=True)]), [failure])
    if undrawn:
        warning = Bullets([font_warning(undrawn)], warning=True)
        section = replace(section, blocks=[warning, *section.blocks])
    return Drawn(section, [])


def _run_sections() -> list[Draw]:
    return [cleaning.section, *(draw for analysis in ANALYSES for draw in analysis.run_sections())]


def _group_sections(results: DrawableResults, methods: Methods) -> list[Draw]:
    sections: list[Draw] = [findings.first_section, study_runs]
    for analysis in sorted(ANALYSES, key=lambda analysis: analysis.goes_last):
        sections += analysis.group_sections(results)
    return [*sections, partial(_methods_section, methods)]


def _methods_section(methods: Methods, results: DrawableResults) -> Section:
    return methods_section(methods, is_saved=True, label=results.store.label)


def _drawable(store: Store, settings: Settings) -> DrawableResults:
    return DrawableResults(store, vector=settings.pdf_figures, all_figures=settings.all_figures)


def _made_from(stores: list[Store], settings: Settings) -> str:
    kinds = settings.pick("pdf_figures", "all_figures")
    return digest([__version__, kinds, [[store.prefix, store.status()] for store in stores]])


def _is_current(path: Path, made_from: str, settings: Settings) -> bool:
    if settings.reports_only or settings.overwrite:
        return False
    page = path.read_bytes() if path.exists() else b""
    return made_from.encode() in page[:500] and page.rstrip().endswith(b"</html>")
