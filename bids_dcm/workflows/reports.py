"""Drawing the reports of a level from its tables, unless they are current."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from bids_dcm import __version__
from bids_dcm.derivatives.store import Store
from bids_dcm.errors import explain
from bids_dcm.files.disk import digest, write_bytes
from bids_dcm.report import pages
from bids_dcm.report.page import Bullets, Section, render
from bids_dcm.report.results import Results
from bids_dcm.report.style import drawing
from bids_dcm.settings import Settings
from bids_dcm.study.steps import Attempt
from bids_dcm.study.workers import Workers

log = logging.getLogger("bids_dcm")


def participant_reports(
    people: list[str], settings: Settings, workers: Workers
) -> tuple[list[Attempt], list[str]]:
    """Draw a page for each person. Returns the failures, and where the pages are."""
    tasks = [
        (settings.output_dir, person, settings.reports_only or settings.overwrite)
        for person in people
    ]
    failures = [
        failure for found in workers.map(draw_person, tasks, "Reports") for failure in found
    ]
    return failures, [
        "Reports: "
        f"{settings.output_dir / ('sub-*' if len(people) > 1 else f'sub-{people[0]}')}.html"
    ]


def draw_person(root: Path, person: str, again: bool) -> list[Attempt]:
    """Draw and write one person's page."""
    stores, path, failures = Store.find(root, f"sub-{person}"), root / f"sub-{person}.html", []
    if not stores or (not again and _is_current(path, stores)):
        return []
    sections = pages.person_overview(stores)
    for run in map(Results, stores):
        run.gallery.clear()
        drawn = [_drawn(draw, run) for draw in pages.RUN_SECTIONS if run.steps]
        failures += [failure for _, found in drawn for failure in found]
        sections.append(
            Section(pages.title_of(run.store), [section for section, _ in drawn if section.blocks])
        )
    if usable := [run for run in map(Results, stores) if run.steps]:
        sections.append(pages.methods_section(usable[0]))
    write_bytes(path, render(f"sub-{person}", sections, "" if failures else _made_from(stores)))
    return failures


def group_report(
    stores: list[Store], settings: Settings, workers: Workers
) -> tuple[list[Attempt], list[str]]:
    """One page for all the studies. Their sections are drawn side by side."""
    from bids_dcm.report.outline import group_sections  # participants need none of it

    path = settings.output_dir / "group.html"
    if not (settings.reports_only or settings.overwrite) and _is_current(path, stores):
        return [], [f"Report: {path}"]
    tasks = []
    for study in (study for study in map(Results, stores) if "runs" in study.steps):
        study.gallery.clear()
        tasks += [(draw, Results(study.store)) for draw in group_sections(study)]
    drawn = workers.map(_drawn, tasks, "Report")
    sections = [
        replace(section, title=f"{section.title} ({pages.title_of(study.store)})")
        if len(stores) > 1
        else section
        for (_, study), (section, _) in zip(tasks, drawn, strict=True)
    ]
    failures = [failure for _, found in drawn for failure in found]
    title = f"Group report: {pages.title_of(stores[0])}" if len(stores) == 1 else "Group report"
    write_bytes(path, render(title, sections, "" if failures else _made_from(stores)))
    return failures, [f"Report: {path}"]


def _drawn(draw: Callable[[Results], Section], results: Results) -> tuple[Section, list[Attempt]]:
    """A section that cannot be drawn says so, and spares the others."""
    try:
        with drawing():
            return draw(results), []
    except Exception as error:
        log.debug("%s, report:", results.store.prefix, exc_info=error)
        failure = Attempt(results.store, "report", "failed", explain(error))
        return Section("Not drawn", [Bullets([failure.message], warning=True)]), [failure]


def _made_from(stores: list[Store]) -> str:
    return digest([__version__, [[store.prefix, store.status()] for store in stores]])


def _is_current(path: Path, stores: list[Store]) -> bool:
    page = path.read_bytes() if path.exists() else b""
    return _made_from(stores).encode() in page[:500] and page.rstrip().endswith(b"</html>")
