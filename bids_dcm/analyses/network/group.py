"""Directed connectivity for a study."""

from bids_dcm.analyses.connections.group import analyse_connections
from bids_dcm.analyses.network.models import MODELS, STATIC
from bids_dcm.analyses.network.shared import analyse_shared
from bids_dcm.study.study import Study


def analyse(name: str, study: Study) -> None:
    """Estimate the group's mean connections, and every effect on them."""
    if name == STATIC.label and study.segments:
        # Only a fit needs PyTorch, which is slow to import.
        from bids_dcm.analyses.network.conditions import fit_segments

        analyse_connections(STATIC, study, fit_segments)
    else:
        analyse_connections(MODELS[name], study)
    analyse_shared(MODELS[name], study)
