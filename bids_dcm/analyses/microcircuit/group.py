"""The microcircuit for a study."""

from bids_dcm.analyses.connections.group import analyse_connections
from bids_dcm.analyses.microcircuit.model import MICROCIRCUIT
from bids_dcm.analyses.microcircuit.shared import analyse_shared
from bids_dcm.study.study import Study


def analyse(name: str, study: Study) -> None:
    """Estimate the group's mean connections and shared parameters, and every effect on them."""
    analyse_connections(MICROCIRCUIT, study)
    analyse_shared(study)
