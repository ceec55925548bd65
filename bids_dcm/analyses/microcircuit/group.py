"""The microcircuit for a study."""

from bids_dcm.analyses.connections.comparisons.group import analyse_comparisons
from bids_dcm.analyses.connections.comparisons.selection import Terms
from bids_dcm.analyses.connections.group import analyse_connections
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.analyses.microcircuit.model import MICROCIRCUIT
from bids_dcm.analyses.microcircuit.shared import analyse_shared
from bids_dcm.dcm.microcircuit.circuit import Circuit
from bids_dcm.derivatives.results import Member
from bids_dcm.study.study import Study

_SAME_DATA = (
    "Give every model the same input, response, window, frequencies, bins, channels, modes and "
    "rescale. Spatial modes also depend on the sources' positions."
)


def analyse(name: str, study: Study) -> None:
    """Estimate the group's means and every effect, and make any comparisons of connections."""
    analyse_connections(MICROCIRCUIT, study)
    analyse_shared(study)
    analyse_comparisons(MICROCIRCUIT, study, _likelihood)


def _likelihood(model: ConnectionModel, member: Member) -> Terms:
    """Return what two fits of a recording must share for their free energies to be compared."""
    circuit = Circuit.of(member.steps[model.label]["Settings"]["model"])
    observed = member.store.read(model.table("responses")).filter(regex="^observed")
    return {
        ("noise priors", "Give every model the same log_precision."): circuit.log_precision,
        ("confounds", "Give every model the same demean."): circuit.demean,
        ("data, after modes and scaling", _SAME_DATA): observed.to_numpy(float),
    }
