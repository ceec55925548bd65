"""Drawing the reports of a level from its tables, unless they are current."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bids_dcm import __version__
from bids_dcm.analyses import REPORTING
from bids_dcm.derivatives.named import labelled
from bids_dcm.derivatives.results import Member
from bids_dcm.derivatives.store import Store
from bids_dcm.errors import explain
from bids_dcm.files.disk import digest, write_bytes
from bids_dcm.report import cleaning, overview, pages
from bids_dcm.report.exhibit import Exhibit
from bids_dcm.report.methods import Methods, describe_run
from bids_dcm.report.page import Bullets, Section, render
from bids_dcm.report.reporting import Draw
from bids_dcm.report.style import drawing, font_warning
from bids_dcm.settings import Settings
from bids_dcm.study.steps import Attempt, Outcome
from bids_dcm.study.workers import Workers

log = logging.getLogger("bids_dcm")


class Drawn(NamedTuple):
    """A section, and the failure that it tells of if it could not be drawn."""

    section: Section
    failures: list[Attempt]


def participant_reports(stores: list[Store], settings: Settings, workers: Workers) -> Outcome:
    """Draw a page for each person who has one of these runs."""
    people = list(dict.fromkeys(store.name.entities["sub"] for store in stores))
    again = settings.reports_only or settings.overwrite
    tasks = [(settings.output_dir, person, again, settings.pdf_figures) for person in people]
    by_person = workers.map(draw_person, tasks, "Reports")
    page = "sub-*.html" if len(people) > 1 else f"sub-{people[0]}.html"
    return Outcome(
        attempts=[failure for failures in by_person for failure in failures],
        reports=[f"Reports: {settings.output_dir / page}"],
    )


def draw_person(root: Path, person: str, again: bool, vector: bool = False) -> list[Attempt]:
    """Draw and write one person's page; return the sections that failed."""
    stores = Store.find(root, f"sub-{person}")
    path = root / f"sub-{person}.html"
    made_from = _made_from(stores, vector)
    if not stores or (not again and _is_current(path, made_from)):
        return []

    sections = pages.person_overview(stores)
    failures = []
    runs = [Exhibit(store, vector) for store in stores]
    for run in runs:
        run.gallery.clear()
        drawn = [draw_section(draw, run) for draw in _run_sections()] if run.steps else []
        failures += [failure for part in drawn for failure in part.failures]
        shown = [part.section for part in drawn if part.section.blocks]
        sections.append(Section(pages.title_of(run.store), [*shown]))
    if usable := [run.store for run in runs if run.steps]:
        methods = describe_run(Member.checked(usable[0]), REPORTING)
        sections.append(pages.methods_section(methods, is_saved=False))
    write_bytes(path, render(f"sub-{person}", sections, "" if failures else made_from))
    return failures


def group_report(studies: dict[Store, Methods], settings: Settings, workers: Workers) -> Outcome:
    """Draw one page for all the studies, each given with its methods text."""
    stores = list(studies)
    path = settings.output_dir / f"{labelled('group', settings.name)}.html"
    place = [f"Report: {path}"]
    made_from = _made_from(stores, settings.pdf_figures)
    again = settings.reports_only or settings.overwrite
    if not again and _is_current(path, made_from):
        return Outcome(reports=place)

    tasks = []
    for store, methods in studies.items():
        study = Exhibit(store, vector=settings.pdf_figures, reuse=not again)
        study.shared_gallery.clear()
        # Each task gets an exhibit that has read nothing, which is quick to send.
        tasks += [(draw, replace(study)) for draw in _group_sections(study, methods)]
    drawn = workers.map(draw_section, tasks, "Report")

    sections = [part.section for part in drawn]
    title = f"Group report {settings.name}" if settings.name else "Group report"
    if len(stores) == 1:
        title += f": {pages.title_of(stores[0])}"
    else:
        sections = [
            replace(section, title=f"{section.title} ({pages.title_of(study.store)})")
            for section, (_, study) in zip(sections, tasks, strict=True)
        ]
    failures = [failure for part in drawn for failure in part.failures]
    write_bytes(path, render(title, sections, "" if failures else made_from))
    return Outcome(attempts=failures, reports=place)


def draw_section(draw: Draw, exhibit: Exhibit) -> Drawn:
    """Draw a section. One that cannot be drawn says so, and spares the others."""
    try:
        with drawing() as undrawn:
            section = draw(exhibit)
    except Exception as error:
        log.debug("%s, report:", exhibit.store.prefix, exc_info=error)
        failure = Attempt(exhibit.store, "report", "failed", explain(error))
        return Drawn(Section("Not drawn", [Bullets([failure.message], warning=True)]), [failure])
    if undrawn:
        warning = Bullets([font_warning(undrawn)], warning=True)
        section = replace(section, blocks=[warning, *section.blocks])
    return Drawn(section, [])


def _run_sections() -> list[Draw]:
    return [cleaning.section, *(draw for analysis in REPORTING for draw in analysis.run_sections)]


def _group_sections(study: Exhibit, methods: Methods) -> list[Draw]:
    sections: list[Draw] = [partial(overview.summary, analyses=REPORTING), overview.runs]
    for analysis in sorted(REPORTING, key=lambda analysis: analysis.goes_last):
        sections += analysis.group_sections(study)
    return [*sections, partial(_methods_section, methods)]


def _methods_section(methods: Methods, study: Exhibit) -> Section:
    return pages.methods_section(methods, is_saved=True, label=study.store.label)


def _made_from(stores: list[Store], vector: bool) -> str:
    return digest([__version__, vector, [[store.prefix, store.status()] for store in stores]])


def _is_current(path: Path, made_from: str) -> bool:
    page = path.read_bytes() if path.exists() else b""
    return made_from.encode() in page[:500] and page.rstrip().endswith(b"</html>")
