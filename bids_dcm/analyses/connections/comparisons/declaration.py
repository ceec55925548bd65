"""What the comparisons bring. They are reported together, whichever analyses they are of."""

from typing import TYPE_CHECKING

from bids_dcm.report.reporting import Reporting
from bids_dcm.study.analysis import Deferred

if TYPE_CHECKING:
    from bids_dcm.analyses.connections.comparisons import checks, figures, text
else:
    checks = Deferred(f"{__package__}.checks")
    figures = Deferred(f"{__package__}.figures")
    text = Deferred(f"{__package__}.text")

check = checks.check
REPORTING = Reporting(
    conclusions=text.conclusions,
    cautions=text.cautions,
    group_methods=text.group_methods,
    group_sections=figures.group_sections,
)
