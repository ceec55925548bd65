"""Directed connectivity for a study."""

from bids_dcm.analyses.connections.comparisons.group import analyse_comparisons
from bids_dcm.analyses.connections.comparisons.selection import Terms, fmri_terms
from bids_dcm.analyses.connections.effects import FitSegments
from bids_dcm.analyses.connections.group import analyse_connections
from bids_dcm.analyses.connections.model import ConnectionModel
from bids_dcm.analyses.network.models import MODELS, STATIC
from bids_dcm.analyses.network.shared import analyse_shared
from bids_dcm.derivatives.results import Member
from bids_dcm.study.study import Study

_SAME_COUNT = (
    "The likelihood's diagonal loading depends on that number. Compare models with as many, or "
    "fit the larger alone and name the smaller in --hypotheses."
)


def analyse(name: str, study: Study) -> None:
    """Estimate the group's mean connections and every effect on them, and make any comparisons."""
    model = MODELS[name]
    fit_segments = _segment_fitter() if model is STATIC and study.segments else None
    analyse_connections(model, study, fit_segments)
    analyse_shared(model, study)
    analyse_comparisons(model, study, _likelihood, fit_segments)


def _segment_fitter() -> FitSegments:
    # Only a fit needs PyTorch, which is slow to import.
    from bids_dcm.analyses.network.conditions import fit_segments

    return fit_segments


def _likelihood(model: ConnectionModel, member: Member) -> Terms:
    """Return what two fits of a run must share for their free energies to be compared."""
    band = member.store.sidecar(model.table("params"))["FitBand"]
    windows = member.steps[model.label]["Settings"].get("windows")
    n_free = len(member.store.read(model.table("posterior")))
    return fmri_terms(model, member) | {
        ("frequencies", "Fit every model with one --fit-band."): band,
        ("windows", "Fit every model with the same --windows."): windows,
        ("numbers of free connections", _SAME_COUNT): n_free,
    }
