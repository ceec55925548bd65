"""What correlation between nodes brings."""

from typing import TYPE_CHECKING

from bids_dcm.report.reporting import Reporting
from bids_dcm.study.analysis import Analysis, Choice, Deferred, Input

if TYPE_CHECKING:
    from bids_dcm.analyses.correlation import figures, group, participant, tables, text
else:
    figures = Deferred(f"{__package__}.figures")
    group = Deferred(f"{__package__}.group")
    participant = Deferred(f"{__package__}.participant")
    tables = Deferred(f"{__package__}.tables")
    text = Deferred(f"{__package__}.text")

ANALYSIS = Analysis(
    choices=(Choice("correlation", pooled_steps=("correlation",), by_default=True),),
    reads=Input.FMRI,
    steps=participant.steps,
    analyse=group.analyse,
    columns=tables.glossary,
    suffixes=("params",),
    reporting=Reporting(
        run_methods=text.run_methods,
        headlines=text.headlines,
        findings=text.findings,
        cautions=text.cautions,
        group_methods=text.group_methods,
        run_sections=(figures.run_section,),
        group_sections=figures.group_sections,
    ),
)
