"""What was found, in plain sentences, for the console and the top of the reports."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from bids_dcm.derivatives.results import Member, Results, by_step
from bids_dcm.derivatives.store import SERIES, SERIES_STEP, Store
from bids_dcm.prose import counted, listing
from bids_dcm.report.reporting import Reporting
from bids_dcm.report.wording import band_text

CONCLUSIONS = "Further results"


def participant_findings(stores: list[Store], analyses: Sequence[Reporting]) -> list[str]:
    """Sum up the runs of a participant-level call."""
    members = [Member(store, store.finished()) for store in stores]
    analysed = [member for member in members if member.steps]
    done = by_step(analysed)

    n_runs = len({store.run for store in stores})
    n_analysed = len({member.store.run for member in analysed})
    n_atlases = len({store.name.atlas for store in stores})
    summary = f"{n_analysed} of {counted(n_runs, 'run')} analysed"
    if n_atlases > 1:
        summary += f", with {n_atlases} atlases: {len(analysed)} of {len(stores)} sets of series"
    lines = [f"{summary}."]
    if SERIES_STEP in done:
        sidecars = done[SERIES_STEP].sidecars(SERIES)
        bands = Counter(band_text(sidecar["PassBand"]) for sidecar in sidecars)
        counts = listing(f"{band} ({count})" for band, count in bands.most_common())
        lines.append(f"Pass band of the input: {counts}.")
    for analysis in analyses:
        lines += analysis.run_summary(done)
    return lines


def inclusion(study: Results) -> str:
    """Count the runs and people that are in, and name the runs that are out."""
    runs = study["desc-included_runs"]
    left_out = runs.loc[~runs["included"], "scan"]
    return f"Included: {runs_and_people(study)}. Left out: {listing(left_out)}."


def runs_and_people(study: Results) -> str:
    """Return "20 runs of 10 people"."""
    people = counted(study.included["participant_id"].nunique(), "person", "people")
    return f"{counted(len(study.included), 'run')} of {people}"


def heading(study: Results, effect: str) -> str:
    """Return an effect's name with its design."""
    return f"{effect} ({design_text(study.effects[effect])})"


def meaning(study: Results, effect: str) -> str:
    """Say what an effect compares. The first release recorded no such words."""
    return " ".join(study.effects[effect].get("Words", []))


def sentences(study: Results, effect: str, analyses: Sequence[Reporting]) -> list[str]:
    """Return all that the analyses say of one effect."""
    return [text for analysis in analyses for text in analysis.findings(study, effect)]


def conclusions(study: Results, analyses: Sequence[Reporting]) -> list[str]:
    """Return what was found beyond the tests of the effects."""
    return [text for analysis in analyses for text in analysis.conclusions(study)]


def design_text(about: dict[str, Any]) -> str:
    """Return "within 10 people, adjusted for age", from what is known of an effect."""
    place = "within" if about["Within"] else "between"
    text = f"{place} {about['People']} people"
    if about.get("By"):
        text = f"in {about['People']} people"
    if about["AdjustedFor"]:
        text += f", adjusted for {listing(about['AdjustedFor'])}"
    return text
