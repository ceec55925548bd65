"""The findings table in words: for the console, and for the top of the group report."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pandas as pd

from bids_dcm.derivatives.named import outdated_note
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.prose import counted, listing
from bids_dcm.report.families import FINDINGS
from bids_dcm.report.html import Answer, Answers, Block, Bullets, Section
from bids_dcm.report.wording import design_text, p_number, p_text, runs_and_people, size_text
from bids_dcm.stats.corrections import ALPHA
from bids_dcm.stats.rearrangements import FEWEST_FOR_FLIPS

MOST_LINES = 20
"""On the console, for one question."""
_MOST_LINES_OF_A_NOTE = 3
_FEW_PEOPLE = 15
_WITHIN_FAMILY = "Significant within its family only"
_CONCLUSIONS = "Further results"
_TEXT_COLUMNS = ["finding", "statistic", "corrected_over", "caveats", "notes"]


def first_section(results: StoredResults, conclusions: list[str], caveats: list[str]) -> Section:
    """Lay out a table for each question, then what the analyses add, before any figure."""
    blocks: list[Block] = [_inclusion(results)]
    if outdated := outdated_note(results.store):
        blocks.append(Bullets(outdated, warning=True))
    blocks += [_question(results, effect) for effect in results.effects]
    if conclusions:
        blocks.append(Section(_CONCLUSIONS, [Bullets(conclusions)]))
    every_caveat = Bullets(list(dict.fromkeys([*_caveats(results), *caveats])), warning=True)
    return Section("Findings", [*blocks, Section("Caveats", [every_caveat])])


def console_lines(results: StoredResults, conclusions: list[str], width: int) -> list[str]:
    """Say who was included, and answer each question in lines of at most ``width`` characters."""
    lines = [_inclusion(results)]
    for effect in results.effects:
        lines += ["", *_question_lines(results, effect, width)]
    if conclusions:
        parts = [_wrapped(text, width, mark="> ") for text in conclusions]
        lines += ["", f"{_CONCLUSIONS}:", *_fitting(parts, room=MOST_LINES - 1)]
    return lines


def _rows(results: StoredResults, effect: str) -> list[Any]:
    """Return one effect's rows of the findings table, with no gaps in their text."""
    rows = results.of_effect(FINDINGS, effect)
    texts = rows.reindex(columns=_TEXT_COLUMNS).astype(object).fillna("")
    return list(rows.assign(**texts).itertuples())


def _inclusion(results: StoredResults) -> str:
    runs = results.runs
    left_out = runs.loc[~runs["included"], "scan"]
    return f"Included: {runs_and_people(results)}. Left out: {listing(left_out)}."


def _heading(results: StoredResults, effect: str) -> str:
    return f"{effect} ({design_text(results.effects[effect])})"


def _size(row: Any) -> str:
    if math.isnan(row.estimate):
        return row.statistic
    return size_text(row.estimate, row.ci_low, row.ci_high, is_ratio=row.is_ratio)


def _question(results: StoredResults, effect: str) -> Section:
    about = results.effects[effect]
    title = _heading(results, effect)
    meaning = " ".join(about["Words"])
    rows = _rows(results, effect)
    if not rows:
        return Section(title, [meaning, "No analysis tested this."])
    caption = (
        "The first p is corrected for the family-wise error (FWE) within its family. The second is "
        f"also Holm-corrected over {_overall_correction(results, rows)}, and shaded rows have it "
        f"below {ALPHA}. Among many families, a row that is significant only within its own "
        "often appears by chance. A row that is not significant rules nothing out. "
        f"{_meaning_of_a_size(about)} × marks a ratio. Confidence intervals are not corrected, and "
        "the test with the smallest p overstates its effect. Nothing corrects over questions."
    )
    return Section(title, [meaning, Answers(list(map(_answer, rows)), caption)])


def _answer(row: Any) -> Answer:
    if math.isnan(row.p_fwe):
        return Answer(row.family, "Not tested", "", "", "", row.notes, standing="")
    standing = ""
    subject = f"Not significant. Smallest p: {row.finding}"
    if row.p_overall < ALPHA:
        standing = "found"
        subject = row.finding
    elif row.p_fwe < ALPHA:
        standing = "lead"
        subject = f"{_WITHIN_FAMILY}: {row.finding}"
    overall = "not primary" if math.isnan(row.p_overall) else p_number(row.p_overall)
    notes = _joined(f"Corrected over {row.corrected_over}.", row.caveats, row.notes)
    return Answer(row.family, subject, _size(row), p_number(row.p_fwe), overall, notes, standing)


def _overall_correction(results: StoredResults, rows: list[Any]) -> str:
    """Say what the overall p is corrected over."""
    n_families = len({row.family for row in rows if not math.isnan(row.p_overall)})
    primary = results.about(FINDINGS)["Primary"]
    of_primary = f" of --primary {' '.join(primary)}" if primary else ""
    return f"{counted(n_families, 'family', 'families')} of tests{of_primary}"


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def _meaning_of_a_size(about: dict[str, Any]) -> str:
    if about["TestedColumns"] > 1:
        return "An omnibus test has no single estimate."
    size = _step(about["Variable"], about["Levels"])
    if not about["By"]:
        return f"An estimate is the change {size}."
    by = _step(about["By"], about["ByLevels"])
    return f"Take the change {size}. An estimate is how much that change grows {by}."


def _step(variable: str, levels: list[str] | None) -> str:
    return f"from {variable} {levels[1]} to {levels[0]}" if levels else f"per unit of {variable}"


def _caveats(results: StoredResults) -> Iterator[str]:
    for step, entry in results.store.status().items():
        if "Problem" in entry:
            yield f"{step} was not done. {entry['Problem']['Message']}"
    for entry in results.steps.values():
        yield from entry["Warnings"]
    if results.store.name.atlas and results.runs["mean_fd"].isna().all():
        yield "Head motion is not known for these runs, so it could not be ruled out as a cause."
    effects = results.effects.values()
    fewest = min((about["People"] for about in effects), default=_FEW_PEOPLE)
    if fewest < FEWEST_FOR_FLIPS:
        yield f"With {fewest} people, a test that finds nothing tells nothing."
    elif fewest < _FEW_PEOPLE:
        yield (
            f"With {fewest} people only large effects can be found, and those that are found "
            "are likely to be overestimated."
        )
    yield from _out_of_reach(results)
    if len(effects) > 1:
        yield f"{len(effects)} effects were tested, and nothing corrects for that."
    if any(about["By"] for about in effects):
        yield 'The main question is the one with "by" in its name. The others only describe it.'


def _out_of_reach(results: StoredResults) -> Iterator[str]:
    """Say so if there are too few patterns of signs for any permutation test to pass over all."""
    for effect, about in results.effects.items():
        rows = _rows(results, effect)
        n_families = len({row.family for row in rows if not math.isnan(row.p_overall)})
        least_p = 0.5 ** (about["People"] - 1)
        if least_p < ALPHA <= n_families * least_p:
            yield (
                f"With {about['People']} people a permutation test's p is at least {least_p:.2g}, "
                f"which alone cannot survive correction over {n_families} families. Name fewer "
                "analyses with --primary, before you see the results."
            )


def _question_lines(results: StoredResults, effect: str, width: int) -> list[str]:
    """Give the findings whatever room the question and the other rows leave."""
    rows = _rows(results, effect)
    opening = textwrap.wrap(f"{_heading(results, effect)}:", width, max_lines=2)
    opening += _wrapped(" ".join(results.effects[effect]["Words"]), width, max_lines=5)
    closing = [
        line
        for text in _without_findings(rows)
        for line in _wrapped(text, width, max_lines=_MOST_LINES_OF_A_NOTE)
    ]
    found = _each_analysis_first([row for row in rows if row.p_fwe < ALPHA])
    found.sort(key=lambda row: not row.p_overall < ALPHA)
    parts = [
        _wrapped(_in_a_sentence(row), width, mark="* " if row.p_overall < ALPHA else "- ")
        for row in found
    ]
    if found:
        correction = _overall_correction(results, rows)
        key = f"Marked * if significant over {correction}, and - if only within its own."
        opening += _wrapped(key, width, max_lines=2)
    room = MOST_LINES - len(opening) - len(closing)
    return opening + _fitting(parts, room) + closing


def _without_findings(rows: list[Any]) -> Iterator[str]:
    """Yield up to three paragraphs: what is not significant, notes on it, and what is untested."""
    nulls = [row for row in rows if row.p_fwe >= ALPHA]
    if nulls:
        listed = "; ".join(f"{row.family} {p_number(row.p_fwe)}" for row in nulls)
        yield f"Not significant. Smallest corrected p: {listed}."
    if notes := [f"{row.family}: {row.notes}" for row in nulls if row.notes]:
        yield " ".join(notes)
    untested = defaultdict(list)
    for row in rows:
        if math.isnan(row.p_fwe):
            untested[row.notes].append(row.family)
    if untested:
        yield " ".join(f"Not tested: {'; '.join(names)}. {why}" for why, names in untested.items())


def _each_analysis_first(rows: list[Any]) -> list[Any]:
    """Order findings so that every analysis, and then every family, has its turn."""
    table = pd.DataFrame(
        [(row.analysis, row.family) for row in rows], columns=["analysis", "family"]
    )
    table["in_family"] = table.groupby("family").cumcount()
    table["in_analysis"] = table.groupby(["analysis", "in_family"]).cumcount()
    ranks = table.sort_values(["in_family", "in_analysis"], kind="stable")
    return [rows[place] for place in ranks.index]


def _in_a_sentence(row: Any) -> str:
    overall = "not primary" if math.isnan(row.p_overall) else f"overall {p_text(row.p_overall)}"
    test = f"{row.family}: {row.finding}: {_size(row)}, corrected {p_text(row.p_fwe)}, {overall}."
    return _joined(test, row.caveats, row.notes)


def _fitting(parts: list[list[str]], room: int) -> list[str]:
    """Return the lines of as many whole parts as fit, and count the others."""
    if sum(map(len, parts)) <= room:
        return [line for part in parts for line in part]
    lines: list[str] = []
    n_shown = 0
    while len(lines) + len(parts[n_shown]) < room:
        lines += parts[n_shown]
        n_shown += 1
    return [*lines, f"  The report has {counted(len(parts) - n_shown, 'more result')}."]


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
