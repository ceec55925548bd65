"""A row of the table that answers a question: what changed, by how much, and how surely."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import pandas as pd

from bids_dcm.report.wording import ALPHA, interval_text, number_text

_MOST_OF_A_FAMILY = 3


@dataclass(frozen=True)
class Change:
    """What one test is about, with its unit; its size and interval; and what weakens it."""

    subject: str
    size: str
    doubts: tuple[str, ...] = ()


Describe = Callable[[pd.Series], Change]
"""Puts one row of a table of tests into words."""


@dataclass(frozen=True, kw_only=True)
class Headline:
    """A finding, or the clearest test of a family that has none.

    Attributes
    ----------
    analysis
        The family of tests, such as "Partial correlation".
    p
        Corrected over ``family``, such as "21 pairs". It is NaN if nothing could be tested.
    remarks
        Sentences on the whole family.
    """

    analysis: str
    change: Change = Change("", "")
    p: float = math.nan
    family: str = ""
    remarks: tuple[str, ...] = ()

    @property
    def is_tested(self) -> bool:
        """Whether there is a test at all."""
        return not math.isnan(self.p)

    @property
    def is_found(self) -> bool:
        """Whether it survives correction."""
        return self.p < ALPHA


def not_tested(analysis: str, reason: str = "No test could be made.") -> Headline:
    """Return the row of a family that has no test."""
    return Headline(analysis=analysis, remarks=(reason,))


def clearest(
    analysis: str,
    tests: pd.DataFrame,
    corrected: str,
    *,
    family: str,
    describe: Describe,
    remarks: Iterable[str] = (),
) -> Iterator[Headline]:
    """Yield the clearest findings among ``tests``, whose column ``corrected`` decides.

    The first row carries the ``remarks``. A family without a finding gives its clearest test.
    """
    tested = tests.dropna(subset=corrected)
    if tested.empty:
        yield not_tested(analysis)
        return
    tested = tested.sort_values(list(tested.filter([corrected, "p"])), kind="stable")
    n_found = int((tested[corrected] < ALPHA).sum())
    notes = [remark for remark in remarks if remark]
    if n_found > _MOST_OF_A_FAMILY:
        notes.insert(0, f"The {_MOST_OF_A_FAMILY} clearest of {n_found:,} findings are listed.")
    if len(tested) < len(tests):
        notes.append(f"{len(tests) - len(tested):,} more could not be tested.")

    shown = tested[: min(max(n_found, 1), _MOST_OF_A_FAMILY)]
    for rank, (_, test) in enumerate(shown.iterrows()):
        yield Headline(
            analysis=analysis,
            change=describe(test),
            p=test[corrected],
            family=family,
            remarks=() if rank else tuple(notes),
        )


def difference(test: pd.Series, estimate: float | None = None) -> str:
    """Return a test's size, as "+0.10 (0.04 to 0.18)". A test of several levels has only F."""
    estimate = test["estimate"] if estimate is None else estimate
    if math.isnan(estimate):
        return no_single_size(test)
    return f"{'+' if estimate > 0 else ''}{number_text(estimate)}{_interval(test, float)}"


def ratio(test: pd.Series, value: float, to_ratio: Callable[[float], float] = float) -> str:
    """Return a factor, as "×1.59 (1.19 to 2.12)". ``to_ratio`` converts it and its interval."""
    if math.isnan(value):
        return no_single_size(test)
    return f"×{number_text(to_ratio(value))}{_interval(test, to_ratio)}"


def no_single_size(test: pd.Series) -> str:
    """Return what stands for the size of a test of several things at once."""
    return f"no single size (F = {test['f']:.1f})"


def _interval(test: pd.Series, convert: Callable[[float], float]) -> str:
    # Most tables of the first release have no intervals.
    if pd.isna(test.get("ci_low")):
        return ""
    return f" ({interval_text(convert(test['ci_low']), convert(test['ci_high']))})"
