"""The list of analyses. Each is a folder whose ``declaration.py`` holds one ``Analysis``."""

from importlib import import_module

from bids_dcm.study.analysis import Analysis

# In the order in which they are run and reported.
_FOLDERS = (
    "regional",
    "states",
    "network",
    "correlation",
    "task",
    "microcircuit",
)

ANALYSES: list[Analysis] = [
    import_module(f"{__name__}.{folder}.declaration").ANALYSIS for folder in _FOLDERS
]
_COMPARISONS = import_module(f"{__name__}.connections.comparisons.declaration")
CHOICES = {choice.name: choice for analysis in ANALYSES for choice in analysis.choices}
REPORTING = [*(analysis.reporting for analysis in ANALYSES), _COMPARISONS.REPORTING]
SHARED_CHECKS = [_COMPARISONS.check]
"""Each takes the studies and the names of the chosen analyses, as a check that spans them."""
SUFFIXES = {suffix for analysis in ANALYSES for suffix in analysis.suffixes}


def analysis_of(name: str) -> Analysis:
    """Return the analysis that a value of ``--analyses`` belongs to."""
    return next(analysis for analysis in ANALYSES if CHOICES[name] in analysis.choices)
