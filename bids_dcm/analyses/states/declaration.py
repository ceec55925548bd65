"""What the analysis of brain states brings."""

from typing import TYPE_CHECKING

from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.report.reporting import Reporting
from bids_dcm.study.analysis import Analysis, Choice, Deferred, Input

if TYPE_CHECKING:
    from bids_dcm.analyses.states import (
        figures,
        findings,
        group,
        headlines,
        participant,
        tables,
        text,
    )
else:
    figures = Deferred(f"{__package__}.figures")
    findings = Deferred(f"{__package__}.findings")
    group = Deferred(f"{__package__}.group")
    headlines = Deferred(f"{__package__}.headlines")
    participant = Deferred(f"{__package__}.participant")
    tables = Deferred(f"{__package__}.tables")
    text = Deferred(f"{__package__}.text")

ANALYSIS = Analysis(
    choices=(Choice("leida", pooled_steps=("leida",), by_default=True),),
    reads=Input.FMRI,
    options=StateOptions,
    steps=participant.steps,
    check=group.check,
    analyse=group.analyse,
    columns=tables.glossary,
    suffixes=("eigenvectors", "states"),
    reporting=Reporting(
        run_methods=text.run_methods,
        headlines=headlines.headlines,
        findings=findings.findings,
        group_methods=text.group_methods,
        run_sections=(figures.run_section,),
        group_sections=figures.group_sections,
    ),
)
