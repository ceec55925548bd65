"""Reliability in words."""

from collections.abc import Iterator

from bids_dcm.analyses.reliability.tables import SUMMARY
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.report.wording import interval_text

_TERMS = {"occurrence": "fractional occupancy", "partial": "partial correlation"}


def measure_text(measure: str) -> str:
    """Give the field's term for a measure that a table names by its column."""
    return _TERMS.get(measure, measure.replace("_", " "))


def levels_text(results: StoredResults) -> str:
    """Return "session 1 and 2"."""
    about = results.about(SUMMARY)
    return f"{about['Variable']} {' and '.join(about['Levels'])}"


def conclusions(results: StoredResults) -> Iterator[str]:
    """Give each analysis's most reliable kind of measure."""
    if SUMMARY not in results:
        return
    table = results[SUMMARY].dropna(subset="icc")
    # One number for the whole brain has a much noisier ICC than a median over regions.
    ranked = table.assign(is_map=table["n_values"] > 1).sort_values(["is_map", "icc"])
    best = ranked.groupby("analysis").tail(1).sort_values("icc", ascending=False)
    parts = [
        f"{measure_text(row.measure)} (from {row.analysis}) {row.icc:.2f} "
        f"({interval_text(round(row.ci_low, 2), round(row.ci_high, 2))})"
        for row in best.itertuples()
    ]
    yield (
        f"Reliability between {levels_text(results)}, as the median ICC over regions, pairs or "
        "states, for each analysis's best measure: "
        f"{'; '.join(parts)}."
    )


def caveats(results: StoredResults) -> Iterator[str]:
    """Say what an ICC counts."""
    if SUMMARY in results:
        yield (
            "An ICC counts every lasting difference between people, including those of group, "
            "site and head motion. --adjust-for does not apply to it; --where does."
        )


def group_methods(results: StoredResults) -> Iterator[str]:
    """Say how reliability was measured."""
    if SUMMARY in results:
        yield (
            f"Test-retest reliability between {levels_text(results)} was the median intraclass "
            "correlation, ICC(3,1), over regions, pairs or states, with a percentile bootstrap "
            f"interval from {results.about(SUMMARY)['Resamples']:,} resamples of participants. A "
            "scan counted as identified if, with each measure's group mean removed, it correlated "
            "most with the same participant's other scan."
        )
