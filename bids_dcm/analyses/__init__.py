"""The list of analyses. Each is a folder whose ``declaration.py`` holds one ``Analysis``."""

from importlib import import_module

from bids_dcm.study.analysis import Analysis

# In the order in which they are run and reported.
_FOLDERS = (
    "coupling",
    "measures",
    "summaries",
    "regional",
    "states",
    "network",
    "correlation",
    "task",
    "microcircuit",
)

ANALYSES: list[Analysis] = [
    *(import_module(f"{__name__}.{folder}.declaration").ANALYSIS for folder in _FOLDERS),
    # No choice of their own: they ask further questions of the others.
    Analysis(package=f"{__name__}.connections.comparisons"),
    Analysis(package=f"{__name__}.reliability"),
    Analysis(package=f"{__name__}.prediction"),
]
CHOICES = {choice.name: choice for analysis in ANALYSES for choice in analysis.choices}
SUFFIXES = {suffix for analysis in ANALYSES for suffix in analysis.suffixes}


def analysis_of(name: str) -> Analysis:
    """Return the analysis that a value of ``--analyses`` belongs to."""
    return next(analysis for analysis in ANALYSES if CHOICES[name] in analysis.choices)
