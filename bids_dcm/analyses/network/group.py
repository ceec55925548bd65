"""Directed connectivity for a study."""

from bids_dcm.analyses.connections.group import analyse_connections
from bids_dcm.analyses.network.models import MODELS
from bids_dcm.study.study import Study


def analyse(name: str, study: Study) -> None:
    """Estimate the group's mean connections, and every effect on them."""
    analyse_connections(MODELS[name], study)
