import numpy as np
from pytest import approx

from bids_dcm.analyses.regional.report import caveats, group_methods
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.derivatives.store import Store
from tests.studies import REGIONS, add_series, red_series, transit


def test_only_effects_that_go_with_the_amount_of_data_are_corrected(app):
    for person in range(1, 5):
        for session, volumes in {"a": 200, "b": 200, "short": 100}.items():
            series = red_series([person, session == "b"], 200, memory=0.2)[:volumes]
            if person == 1:
                series[REGIONS[-1]] = np.nan
            add_series(app.source, f"sub-{person:02d}_ses-{session}_task-rest", series)
    app.participant(analyses=["pdcm"])
    questions = ["--contrast", "session", "b", "a", "--contrast", "session", "short", "a"]
    app.group("--analyses", "pdcm", *questions)

    assert app.sidecar("*pdcm_stats.tsv")["CorrectedForShrinkage"] == ["session short - a"]
    tests, logs = transit(app)
    assert tests.estimate["session b - a"] == approx((logs.b - logs.a).mean())
    assert tests.estimate["session short - a"] != approx((logs.short - logs.a).mean())
    assert app.table("*pdcm_stats.tsv").p.notna().all()

    (store,) = Store.find(app.output, "group")
    assert "usable data differs with session short - a," in " ".join(caveats(StoredResults(store)))
    assert "For session short - a," in " ".join(group_methods(StoredResults(store)))
