"""What the models of directed connectivity in fMRI bring."""

from typing import TYPE_CHECKING

from bids_dcm.analyses.network.options import NetworkOptions
from bids_dcm.report.reporting import Reporting
from bids_dcm.study.analysis import Analysis, Choice, Deferred, Input

if TYPE_CHECKING:
    from bids_dcm.analyses.network import figures, group, models, participant, text
else:
    figures = Deferred(f"{__package__}.figures")
    group = Deferred(f"{__package__}.group")
    models = Deferred(f"{__package__}.models")
    participant = Deferred(f"{__package__}.participant")
    text = Deferred(f"{__package__}.text")

ANALYSIS = Analysis(
    choices=(
        Choice("network", pooled_steps=("network",), by_default=True),
        Choice("tvdcm", pooled_steps=("tvdcm",)),
    ),
    reads=Input.FMRI,
    options=NetworkOptions,
    steps=participant.steps,
    analyse=group.analyse,
    columns=models.glossary,
    suffixes=(
        "params",
        "spectra",
        "posterior",
        "evidence",
        "basis",
        "trajectories",
        "shared",
        "pairs",
    ),
    reporting=Reporting(
        run_summary=text.run_summary,
        run_methods=text.run_methods,
        headlines=text.headlines,
        findings=text.findings,
        cautions=text.cautions,
        group_methods=text.group_methods,
        run_sections=(figures.static_section, figures.varying_section),
        group_sections=figures.group_sections,
    ),
)
