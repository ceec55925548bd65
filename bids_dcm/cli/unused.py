"""The options of a command line that will have no effect, each with the reason."""

from collections import defaultdict

from bids_dcm.analyses import ANALYSES, CHOICES, analysis_of
from bids_dcm.cli.parser import FLAGS, MEMORY_OPTIONS
from bids_dcm.prose import flag, listing
from bids_dcm.settings import Cleaning, OwnSeries, Parcellation, Running, Selection, Settings
from bids_dcm.study.analysis import Input

_OF_FMRI = {
    *Cleaning.flags(),
    *OwnSeries.flags(),
    *Parcellation.flags(),
    "space",
    "skip_bids_validation",
}


def unused_options(settings: Settings) -> list[str]:
    """Return a warning for each reason why options that were typed are not used."""
    by_reason = defaultdict(list)
    for name in settings.typed:
        if reason := _why_unused(name, settings):
            by_reason[reason].append(flag(name))
    return [f"Not used: {listing(flags, 40)} ({why})." for why, flags in by_reason.items()]


def _why_unused(name: str, settings: Settings) -> str | None:
    if name in MEMORY_OPTIONS:
        return "memory is not limited; fewer --nprocs need less"
    if name not in FLAGS:
        return None
    about = FLAGS[name]
    if about.level not in (None, settings.analysis_level):
        return f"for the {about.level} level only"
    if settings.reports_only:
        return None if _bears_on_reports(name, settings) else "--reports-only computes nothing"
    is_participant = settings.analysis_level == "participant"
    if name == "events" and is_participant and "taskdcm" not in settings.analyses:
        return "for the group level, or with --analyses taskdcm"
    if name in ("all_figures", "pdf_figures") and settings.no_reports:
        return "--no-reports draws nothing"
    if name == "predict_permutations" and not settings.predict:
        return "only with --predict"
    if about.needs:
        other, value = about.needs
        chosen = settings.by_name()[other]
        if value not in (chosen if isinstance(chosen, tuple) else [chosen]):
            return f"only with {flag(other)} {value}"
    return _why_no_analysis_uses(name, settings)


def _bears_on_reports(name: str, settings: Settings) -> bool:
    if name in Running.flags() or name == "name":
        return name != "overwrite"
    if name in ("analyses", "events"):
        return False
    selects_runs = name in Selection.flags() and not FLAGS[name].level
    return selects_runs and settings.analysis_level == "participant"


def _why_no_analysis_uses(name: str, settings: Settings) -> str | None:
    if settings.analysis_level == "group" and not settings.analyses:
        return None  # the stored results will decide what is run
    labels = settings.analyses or [label for label, choice in CHOICES.items() if choice.by_default]
    running = [analysis_of(label) for label in labels]
    if name in _OF_FMRI and all(analysis.reads is not Input.FMRI for analysis in running):
        return "for fMRI only"
    for analysis in ANALYSES:
        if analysis.options and name in analysis.options.flags() and analysis not in running:
            theirs = [label for label in CHOICES if analysis_of(label) is analysis]
            return f"only with --analyses {' or '.join(theirs)}"
    return None
