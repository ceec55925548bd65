"""The answer to each question: as a table for the report, and as a few lines for the console."""

import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from bids_dcm.derivatives.results import Results
from bids_dcm.prose import counted
from bids_dcm.report.findings import CONCLUSIONS, conclusions, heading, inclusion, meaning
from bids_dcm.report.headlines import Headline
from bids_dcm.report.reporting import Reporting
from bids_dcm.report.wording import ALPHA, p_number, p_text
from bids_dcm.stats.rearrangements import FEWEST_FOR_FLIPS

MOST_LINES = 20
"""On the console, for one question."""
_MOST_LINES_OF_A_REMARK = 3


class Answer(NamedTuple):
    """One row of a question's table, in words."""

    analysis: str
    subject: str
    size: str
    p: str
    trust: str
    is_found: bool


def headlines(study: Results, effect: str, analyses: Sequence[Reporting]) -> list[Headline]:
    """Return every analysis's rows on one effect: first the findings, and last the untested."""
    rows = [row for analysis in analyses for row in analysis.headlines(study, effect)]
    doubts = []
    if _goes_with_motion(study, effect):
        doubts.append("Head motion also differs, and may explain it.")
    if (n_people := study.effects[effect]["People"]) < FEWEST_FOR_FLIPS:
        doubts.append(f"It rests on only {n_people} people.")
    rows = [_doubted(row, doubts) if row.is_found else row for row in rows]
    return sorted(rows, key=lambda row: (not row.is_found, not row.is_tested))


def _goes_with_motion(study: Results, effect: str) -> bool:
    tests = study.of_effect("desc-motion_stats", effect)
    if tests.empty:
        return False
    is_adjusted_for = tests["measure"].isin(study.effects[effect]["AdjustedFor"])
    return bool(((tests["p"] < ALPHA) & ~is_adjusted_for).any())


def _doubted(row: Headline, doubts: list[str]) -> Headline:
    return replace(row, change=replace(row.change, doubts=(*row.change.doubts, *doubts)))


def answer(row: Headline) -> Answer:
    """Put a row into the words of the table."""
    if not row.is_tested:
        return Answer(row.analysis, "Not tested", "", "", " ".join(row.remarks), is_found=False)
    if row.is_found:
        subject = row.change.subject
        trust = [f"Survives correction over {row.family}.", *row.change.doubts, *row.remarks]
    else:
        subject = f"No change found. Clearest: {row.change.subject}"
        trust = [f"Does not survive correction over {row.family}.", *row.remarks]
    size = row.change.size
    return Answer(row.analysis, subject, size, p_number(row.p), " ".join(trust), row.is_found)


def console_lines(study: Results, analyses: Sequence[Reporting], width: int) -> list[str]:
    """Say who was included, and answer each question in lines of at most ``width`` characters."""
    if "desc-included_runs" not in study:
        return []
    lines = [inclusion(study)]
    for effect in study.effects:
        rows = headlines(study, effect, analyses)
        lines += ["", *_question_lines(heading(study, effect), meaning(study, effect), rows, width)]
    if others := conclusions(study, analyses):
        parts = [_wrapped(text, width, mark="* ") for text in others]
        lines += ["", f"{CONCLUSIONS}:", *_fitting(parts, room=MOST_LINES - 1)]
    return lines


def _question_lines(title: str, explanation: str, rows: list[Headline], width: int) -> list[str]:
    """Give the findings whatever room the question and the rows without a finding leave."""
    opening = textwrap.wrap(f"{title}:", width, max_lines=2)
    opening += _wrapped(explanation, width, max_lines=5)
    closing = [
        line
        for text in _without_findings(rows)
        for line in _wrapped(text, width, max_lines=_MOST_LINES_OF_A_REMARK)
    ]
    found = _each_analysis_first([row for row in rows if row.is_found])
    parts = [_wrapped(_in_a_sentence(row), width, mark="* ") for row in found]
    room = MOST_LINES - len(opening) - len(closing)
    return opening + _fitting(parts, room) + closing


def _without_findings(rows: list[Headline]) -> Iterator[str]:
    """Yield up to three paragraphs: what found nothing, remarks on that, and what is untested."""
    nulls = [row for row in rows if row.is_tested and not row.is_found]
    if nulls:
        listed = "; ".join(f"{row.analysis} ({p_number(row.p)})" for row in nulls)
        yield f"No change found (least corrected p): {listed}."
    if remarks := [f"{row.analysis}: {' '.join(row.remarks)}" for row in nulls if row.remarks]:
        yield " ".join(remarks)
    untested = defaultdict(list)
    for row in rows:
        if not row.is_tested:
            untested[" ".join(row.remarks)].append(row.analysis)
    if untested:
        yield " ".join(f"Not tested: {'; '.join(names)}. {why}" for why, names in untested.items())


def _each_analysis_first(rows: list[Headline]) -> list[Headline]:
    """Order findings so that every analysis gives its clearest before any gives its second."""
    analyses = [row.analysis for row in rows]
    ranks = [analyses[:place].count(analysis) for place, analysis in enumerate(analyses)]
    return [rows[place] for place in sorted(range(len(rows)), key=ranks.__getitem__)]


def _in_a_sentence(row: Headline) -> str:
    change = row.change
    test = f"{row.analysis}: {change.subject}: {change.size}, corrected {p_text(row.p)}."
    return " ".join([test, *change.doubts, *row.remarks])


def _fitting(parts: list[list[str]], room: int) -> list[str]:
    """Return the lines of as many whole parts as fit, and count the others."""
    if sum(map(len, parts)) <= room:
        return [line for part in parts for line in part]
    lines: list[str] = []
    n_shown = 0
    while len(lines) + len(parts[n_shown]) < room:
        lines += parts[n_shown]
        n_shown += 1
    return [*lines, f"  * The report has {counted(len(parts) - n_shown, 'more finding')}."]


def _wrapped(text: str, width: int, mark: str = "", max_lines: int | None = None) -> list[str]:
    return textwrap.wrap(
        text,
        width,
        initial_indent=f"  {mark}",
        subsequent_indent=" " * (2 + len(mark)),
        max_lines=max_lines,
        placeholder=" (more in the report)",
        break_on_hyphens=False,
    )
