"""Task DCM for a study."""

from bids_dcm.analyses.connections.comparisons.group import analyse_comparisons
from bids_dcm.analyses.connections.comparisons.selection import SAME_INPUT, Terms, fmri_terms
from bids_dcm.analyses.connections.group import analyse_connections, connection_measures
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.analyses.task.model import TASK
from bids_dcm.derivatives.results import StoredRun
from bids_dcm.study.measures import Kinds
from bids_dcm.study.study import Study

_SAME_PRIOR = "Compare --task-model spm only with spm, and onestate and pdcm with each other."


def analyse(name: str, study: Study) -> None:
    """Estimate the group's mean A, B and C and every effect on them, and make any comparisons."""
    analyse_connections(TASK, study)
    analyse_comparisons(TASK, study, _likelihood)


def _likelihood(model: ConnectionModel, member: StoredRun) -> Terms:
    """Return what two fits of a run must share for their free energies to be compared."""
    about = member.store.sidecar(model.table("params"))
    return {
        ("priors on the noise", _SAME_PRIOR): about["Model"] == "spm",
        **fmri_terms(model, member),
        ("scalings", SAME_INPUT): float(about["DataScale"]),
    }


def measures(name: str, study: Study) -> Kinds:
    """Return every run's connections."""
    return connection_measures(TASK, study)
