"""What the regional models bring."""

from typing import TYPE_CHECKING

from bids_dcm.analyses.regional.options import RegionalOptions
from bids_dcm.report.reporting import Reporting
from bids_dcm.study.analysis import Analysis, Choice, Deferred, Input

if TYPE_CHECKING:
    from bids_dcm.analyses.regional import figures, group, headlines, models, participant, text
else:
    figures = Deferred(f"{__package__}.figures")
    group = Deferred(f"{__package__}.group")
    models = Deferred(f"{__package__}.models")
    headlines = Deferred(f"{__package__}.headlines")
    participant = Deferred(f"{__package__}.participant")
    text = Deferred(f"{__package__}.text")

ANALYSIS = Analysis(
    choices=(
        Choice("pdcm", pooled_steps=("pdcm", "pdcmOptuna"), by_default=True),
        Choice("spdcm", pooled_steps=("spdcm", "spdcmOptuna"), by_default=True),
    ),
    reads=Input.FMRI,
    options=RegionalOptions,
    steps=participant.steps,
    check=group.check,
    analyse=group.analyse,
    columns=models.glossary,
    suffixes=("params", "spectra", "losses", "reseeded"),
    reporting=Reporting(
        run_summary=text.run_summary,
        run_methods=text.run_methods,
        headlines=headlines.headlines,
        findings=text.findings,
        cautions=text.cautions,
        group_methods=text.group_methods,
        run_sections=(figures.run_section,),
        group_sections=figures.group_sections,
        goes_last=True,
    ),
)
