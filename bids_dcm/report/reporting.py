"""What an analysis adds to the console's summary, the methods text and the reports."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # ``--help`` reads this module, and must not wait for pandas or matplotlib
    from bids_dcm.derivatives.results import Done, Results
    from bids_dcm.report.exhibit import Exhibit
    from bids_dcm.report.headlines import Headline
    from bids_dcm.report.page import Section

Draw = Callable[["Exhibit"], "Section"]


def _nothing(*_: object) -> list:
    return []


@dataclass(frozen=True, kw_only=True)
class Reporting:
    """Functions of the written tables alone. Each gives nothing where its tables are missing.

    Attributes
    ----------
    run_summary, run_methods
        Sentences on the runs that have each step: how the fits went, and what was done.
    headlines, findings
        On one effect in a study: the rows of its table, and the sentences that give the detail.
    conclusions, cautions, group_methods
        Sentences on a study: what was found beyond the effects' tests, what weakens its findings,
        and what was done.
    run_sections, group_sections
        The sections of a participant's report; and a function that lists those of the group's.
    goes_last
        Whether its sections close the group report, as those with many pages of maps should.
    """

    run_summary: Callable[[dict[str, "Done"]], Iterable[str]] = _nothing
    run_methods: Callable[[dict[str, "Done"]], Iterable[str]] = _nothing
    headlines: Callable[["Results", str], Iterable["Headline"]] = _nothing
    findings: Callable[["Results", str], Iterable[str]] = _nothing
    conclusions: Callable[["Results"], Iterable[str]] = _nothing
    cautions: Callable[["Results"], Iterable[str]] = _nothing
    group_methods: Callable[["Results"], Iterable[str]]
    run_sections: tuple[Draw, ...] = ()
    group_sections: Callable[["Results"], list[Draw]]
    goes_last: bool = False
