"""The parts of a report, and the HTML file that holds them. All text is escaped."""

import base64
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import jinja2
import numpy as np
import pandas as pd

from bids_dcm import __version__
from bids_dcm.prose import capitalised
from bids_dcm.report.wording import interval_text, number_text

_MOST_ROWS = 300
_HEADINGS = {
    "scan": "Run",
    "repetition_time": "Repetition time (s)",
    "mean_fd": "Mean FD (mm)",
    "censored_share": "Censored (share of volumes)",
    "n": "People",
    "k": "States, k",
    "t": "t",
    "f": "F",
    "df": "Degrees of freedom",
    "se": "Standard error",
    "sd": "SD",
    "cohens_d": "Cohen's d",
    "p": "Uncorrected p",
    "p_fwe": "Corrected p (FWE)",
    "p_holm": "Corrected p (Holm)",
    "p_fdr": "Corrected p (FDR)",
    "free_energy": "Free energy (nats)",
    "log_bayes_factor": "Log Bayes factor",
}


@dataclass(frozen=True)
class Picture:
    """A figure, as a PNG file's content. ``width`` is in CSS pixels."""

    png: bytes
    width: int
    caption: str
    file: str

    @property
    def uri(self) -> str:
        """The picture, to be embedded."""
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@dataclass(frozen=True)
class Grid:
    """A table with a caption. ``headings`` names those columns that need more than their words."""

    frame: pd.DataFrame
    caption: str = ""
    headings: dict[str, str] = field(default_factory=dict)

    @cached_property
    def shown(self) -> pd.DataFrame:
        """The rows that are shown, under their headings."""
        return in_words(self.frame[:_MOST_ROWS], self.headings)

    @property
    def rows(self) -> list[list[str]]:
        """The cells as text, with three significant digits."""
        return [[_cell(value) for value in row] for row in self.shown.itertuples(index=False)]

    @property
    def omitted(self) -> int:
        """The rows that only the TSV file has."""
        return max(0, len(self.frame) - _MOST_ROWS)


class Answer(NamedTuple):
    """One row of the table that answers a question."""

    family: str
    subject: str
    size: str
    p: str
    p_overall: str
    notes: str
    standing: str  # "found" over all families, "lead" within its own alone, or nothing


@dataclass(frozen=True)
class Answers:
    """The table that answers one question."""

    rows: list[Answer]
    caption: str


@dataclass(frozen=True)
class Bullets:
    """Sentences in a list; warnings stand out."""

    items: list[str]
    warning: bool = False


@dataclass(frozen=True)
class Section:
    """Blocks under a heading, which hides them until it is clicked if ``folded``."""

    title: str
    blocks: list["Block"] = field(default_factory=list)
    folded: bool = False


Block: TypeAlias = str | Picture | Grid | Answers | Bullets | Section


def render(title: str, sections: list[Section], made_from: str, has_all: bool) -> bytes:
    """Return the page. ``made_from`` identifies the results, so that it need not be drawn twice."""
    loader = jinja2.PackageLoader("bids_dcm.report", ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    template = environment.get_template("page.html")
    page = template.render(
        title=title, sections=sections, made_from=made_from, has_all=has_all, version=__version__
    )
    return page.encode(errors="replace")


def _cell(value: Any) -> str:
    """Return a table's value as text."""
    if value is None:
        return "n/a"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return number_text(value) if isinstance(value, float) else str(value)


def heading(column: str) -> str:
    """Return "Repetition time (s)" for ``repetition_time``; by default, a column's own words."""
    return _HEADINGS.get(column, capitalised(column.replace("_", " ")))


def in_words(frame: pd.DataFrame, headings: dict[str, str]) -> pd.DataFrame:
    """Join the ends of an interval, and name the columns. ``headings`` go before the usual ones."""
    if "ci_low" in frame and "ci_high" in frame:
        ends = zip(frame["ci_low"], frame["ci_high"], strict=True)
        frame = frame.assign(ci_low=[interval_text(low, high) for low, high in ends])
        frame = frame.drop(columns="ci_high").rename(columns={"ci_low": "95% CI"})
    return frame.rename(columns=lambda column: headings.get(column) or heading(column))
