"""What task DCM brings."""

from typing import TYPE_CHECKING

from bids_dcm.analyses.task.options import TaskOptions
from bids_dcm.report.reporting import Reporting
from bids_dcm.study.analysis import Analysis, Choice, Deferred, Input

if TYPE_CHECKING:
    from bids_dcm.analyses.task import group, model, participant, text
    from bids_dcm.analyses.task.figures import group as group_figures
    from bids_dcm.analyses.task.figures import run as run_figures
else:
    group = Deferred(f"{__package__}.group")
    group_figures = Deferred(f"{__package__}.figures.group")
    model = Deferred(f"{__package__}.model")
    participant = Deferred(f"{__package__}.participant")
    run_figures = Deferred(f"{__package__}.figures.run")
    text = Deferred(f"{__package__}.text")

ANALYSIS = Analysis(
    choices=(Choice("taskdcm", pooled_steps=("taskdcm",)),),
    reads=Input.FMRI,
    options=TaskOptions,
    steps=participant.steps,
    analyse=group.analyse,
    columns=model.glossary,
    suffixes=("params", "posterior", "responses", "inputs", "regions", "local"),
    reporting=Reporting(
        run_summary=text.run_summary,
        run_methods=text.run_methods,
        headlines=text.headlines,
        findings=text.findings,
        conclusions=text.conclusions,
        cautions=text.cautions,
        group_methods=text.group_methods,
        run_sections=(run_figures.section,),
        group_sections=group_figures.sections,
    ),
)
