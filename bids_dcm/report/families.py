"""Families of tests, and the findings table that is written from them.

Whatever speaks of a finding reads that table or, to mark a figure, the family behind it.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.derivatives.results import StoredResults
from bids_dcm.derivatives.tables import Table
from bids_dcm.stats.corrections import ALPHA, holm
from bids_dcm.stats.rearrangements import FEWEST_FOR_FLIPS

FINDINGS = "desc-findings_summary"
_MOST_OF_A_FAMILY = 3
_COLUMNS = {
    "effect": "The question",
    "analysis": "The value of --analyses that made the test",
    "family": "The tests that were corrected together",
    "finding": "What was tested; for a family with nothing significant, its test of smallest p",
    "estimate": "The size of the effect, in the unit that finding gives",
    "ci_low": "Lower end of its 95% confidence interval, which is not corrected",
    "ci_high": "Upper end of that interval",
    "p_fwe": "p corrected for the family-wise error within the family; n/a if it was not tested",
    "p_overall": "That p, Holm-corrected over the effect's families or, with --primary, over those",
    "is_ratio": "Whether the estimate is a ratio, and not a difference",
    "statistic": "The test statistic, with its degrees of freedom",
    "corrected_over": "What the family holds",
    "caveats": "What else could explain a significant result",
    "notes": "On the whole family, in its first row",
    "table": "The end of the name of the file with all the family's tests",
}


class Size(NamedTuple):
    """The size of an effect with its 95% confidence interval; NaN for what is not known."""

    estimate: float = math.nan
    ci_low: float = math.nan
    ci_high: float = math.nan
    is_ratio: bool = False


class Description(NamedTuple):
    """One test in words: its ``subject`` with the unit, and what could explain it away.

    ``size`` and ``statistic`` are needed only where the table's usual columns do not hold them.
    """

    subject: str
    caveats: tuple[str, ...] = ()
    size: Size | None = None
    statistic: str | None = None


@dataclass(frozen=True, kw_only=True)
class Family:
    """Tests of one effect that are corrected together.

    Which families there are follows from the design and the atlas, and never from the results.

    Attributes
    ----------
    table, tests
        The name of the table, and the family's rows of it. None may have been tested.
    p, estimate
        The columns with the p and the size to report.
    over
        What the correction is over, such as "21 pairs".
    listed
        The rows that may be listed, if others only repeat them.
    notes
        Sentences on the whole family. ``if_untested`` says why it would have no test.
    """

    title: str
    table: str
    tests: pd.DataFrame
    describe: Callable[[pd.Series], Description]
    over: str
    p: str = "p_fwe"
    estimate: str = "estimate"
    is_ratio: bool = False
    listed: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    if_untested: str = "No test could be made."

    @classmethod
    def untested(cls, title: str, table: str, why: str = "No test could be made.") -> "Family":
        """Return a family without a test."""
        return cls(
            title=title,
            table=table,
            tests=pd.DataFrame({"p_fwe": []}),
            describe=lambda _: Description(""),
            over="",
            if_untested=why,
        )

    @property
    def is_significant(self) -> pd.Series:
        """For each of ``tests``, whether it survives correction."""
        return self.tests[self.p] < ALPHA

    @property
    def ranked(self) -> pd.DataFrame:
        """The tests that were made and may be listed, from the smallest p."""
        tests = (self.tests if self.listed is None else self.listed).dropna(subset=self.p)
        return tests.sort_values(list(tests.filter([self.p, "p"])), kind="stable")

    def size(self, test: pd.Series) -> Size:
        """Return the size to report for one test."""
        return Size(test[self.estimate], test["ci_low"], test["ci_high"], self.is_ratio)


def findings_table(
    results: StoredResults,
    families: dict[tuple[str, str], list[Family]],
    primary: Sequence[str] = (),
) -> Table:
    """Tabulate the families of each (effect, analysis).

    A family gives its significant tests or, if it has none, the test with the smallest p. Within
    an effect the significant rows come first, and the untested last. ``primary`` names the
    analyses over whose families ``p_overall`` corrects; by default all.
    """
    rows = []
    for effect, about in results.effects.items():
        caveats = list(_caveats_of_design(results, effect))
        own: list[dict[str, Any]] = [
            {"effect": effect, "analysis": analysis} | row
            for (asked, analysis), listed in families.items()
            if asked == effect
            for family in listed
            for row in _rows(family, about["TestedColumns"], caveats)
        ]
        _add_overall_p([row for row in own if not primary or row["analysis"] in primary])
        rows += sorted(own, key=_standing)
    frame = pd.DataFrame(rows, columns=list(_COLUMNS))
    description = "The first table of the report: the main rows of every family of tests."
    return Table(frame.mask(frame == ""), description, {"Primary": primary}, columns=_COLUMNS)


def _add_overall_p(rows: list[dict[str, Any]]) -> None:
    """Correct each family's smallest p by Holm's rule. Its other rows get the same factor."""
    tested = [row for row in rows if not math.isnan(row["p_fwe"])]
    p = pd.Series([row["p_fwe"] for row in tested], [row["family"] for row in tested], dtype=float)
    smallest = p.groupby(level=0).min()
    corrected = pd.Series(holm(smallest), smallest.index)
    factors = len(smallest) + 1 - smallest.rank(method="min")
    for row in tested:
        own = row["p_fwe"] * factors[row["family"]]
        row["p_overall"] = float(np.clip(own, corrected[row["family"]], 1))


def _standing(row: dict[str, Any]) -> tuple[bool, ...]:
    survives_overall = row.get("p_overall", 1) < ALPHA
    return not survives_overall, not row["p_fwe"] < ALPHA, math.isnan(row["p_fwe"])


def _rows(family: Family, n_tested: int, of_design: list[str]) -> Iterator[dict[str, Any]]:
    start = {"family": family.title, "table": family.table}
    ranked = family.ranked
    if ranked.empty:
        yield start | Size()._asdict() | {"p_fwe": math.nan, "notes": family.if_untested}
        return
    n_significant = int((ranked[family.p] < ALPHA).sum())
    notes = list(family.notes)
    if n_significant > _MOST_OF_A_FAMILY:
        notes.insert(0, f"{_MOST_OF_A_FAMILY} of {n_significant:,} significant tests are listed.")
    if n_untested := family.tests[family.p].isna().sum():
        notes.append(f"{n_untested:,} more could not be tested.")
    shown = ranked[: min(max(n_significant, 1), _MOST_OF_A_FAMILY)]
    for rank, (_, test) in enumerate(shown.iterrows()):
        described = family.describe(test)
        yield start | {
            "finding": described.subject,
            **(described.size or family.size(test))._asdict(),
            "p_fwe": test[family.p],
            "statistic": described.statistic or _statistic(test, n_tested),
            "corrected_over": family.over,
            "caveats": " ".join([*described.caveats, *of_design] if n_significant else []),
            "notes": "" if rank else " ".join(notes),
        }


def _statistic(test: pd.Series, n_tested: int) -> str:
    """Return "t(9) = 4.21" or "F(3, 7) = 3.0"."""
    if math.isnan(test["df"]):
        return ""
    freedom = f"{round(test['df'], 1):g}"
    if pd.notna(test.get("t")):
        return f"t({freedom}) = {test['t']:.2f}"
    return f"F({n_tested}, {freedom}) = {test['f']:.1f}"


def _caveats_of_design(results: StoredResults, effect: str) -> Iterator[str]:
    about = results.effects[effect]
    motion = results.of_effect("desc-motion_stats", effect)
    if len(motion) and (motion["p"][~motion["measure"].isin(about["AdjustedFor"])] < ALPHA).any():
        yield "Head motion also differs, and may explain it."
    if about["People"] < FEWEST_FOR_FLIPS:
        yield f"It rests on only {about['People']} people."
