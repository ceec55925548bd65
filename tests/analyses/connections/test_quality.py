import numpy as np
import pandas as pd
import pytest

from bids_dcm.analyses.connections.model import doubt, group_notes
from bids_dcm.analyses.connections.posteriors import trajectory_tables
from bids_dcm.analyses.microcircuit.model import MICROCIRCUIT
from bids_dcm.analyses.network.models import VARYING
from bids_dcm.dcm.trajectories import Trajectories, design_table, evidence_table


@pytest.mark.parametrize("model", [MICROCIRCUIT, VARYING], ids=lambda model: model.label)
@pytest.mark.parametrize(
    ("converged", "explained", "has_verdict"),
    [(True, 0.9, True), (False, 0.9, False), (True, 0.1, False), (True, np.nan, False)],
)
def test_only_a_sound_fit_has_a_verdict(model, converged, explained, has_verdict):
    row = {"source": "x", "target": "x", "term": 0, "mean": 0.0, "prior_sd": 1.0}
    trajectories = Trajectories(
        coefficients=pd.DataFrame([row]),
        covariance=np.eye(1),
        design=design_table(np.ones((1, 1)), np.zeros(1)),
        evidence=evidence_table({("static", 0): 5.0, ("cosine", 1): -96.0}),
    )
    fault = doubt(model, converged, explained)
    table = trajectory_tables(model, trajectories, fault)[model.table("evidence")]
    assert table.frame.free_energy.tolist() == [5, -96]
    assert (table.frame[["log_bayes_factor", "probability"]].notna() == has_verdict).all(axis=None)
    assert ("NoVerdict" in table.metadata) != has_verdict

    fits = pd.DataFrame(
        {"scan": ["sub-7"], "converged": converged, "explained_variance": explained}
    )
    assert ("sub-7" in " ".join(group_notes(model, fits))) != has_verdict
