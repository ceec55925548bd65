"""What the microcircuit brings."""

from typing import TYPE_CHECKING

from bids_dcm.analyses.microcircuit.options import MicrocircuitOptions
from bids_dcm.report.reporting import Reporting
from bids_dcm.study.analysis import Analysis, Choice, Deferred, Input

if TYPE_CHECKING:
    from bids_dcm.analyses.microcircuit import figures, group, model, participant, text
else:
    figures = Deferred(f"{__package__}.figures")
    group = Deferred(f"{__package__}.group")
    model = Deferred(f"{__package__}.model")
    participant = Deferred(f"{__package__}.participant")
    text = Deferred(f"{__package__}.text")

ANALYSIS = Analysis(
    choices=(Choice("microcircuit", pooled_steps=("microcircuit",)),),
    reads=Input.MEEG,
    options=MicrocircuitOptions,
    steps=participant.steps,
    analyse=group.analyse,
    columns=model.glossary,
    suffixes=(
        "params",
        "responses",
        "posterior",
        "covariance",
        "evidence",
        "basis",
        "trajectories",
    ),
    reporting=Reporting(
        run_summary=text.run_summary,
        run_methods=text.run_methods,
        headlines=text.headlines,
        findings=text.findings,
        cautions=text.cautions,
        group_methods=text.group_methods,
        run_sections=(figures.run_section,),
        group_sections=figures.group_sections,
    ),
)
