import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.statistics import proportional_hazard_test
from pytest import approx

from bids_dcm.stats.cox import risk_table, summarise
from bids_dcm.stats.dwell import proportional_hazards_p, within_person_p


@pytest.mark.parametrize("shape", [1.0, 1.4])
def test_survival_checks_match_lifelines(rng, shape):
    x = np.repeat([0, 1], 200)
    table = pd.DataFrame(
        {"x": x, "time": rng.weibull(np.where(x, shape, 1)), "seen": rng.random(400) < 0.8}
    )
    risk = risk_table(table.time.to_numpy(), table.seen.to_numpy(), x, 2)
    cells = np.array([[0.0], [1]])
    one = np.zeros(2, int)
    fit = summarise(risk, cells, one, ["x"], pd.Index([0]))
    expected = proportional_hazard_test(
        CoxPHFitter().fit(table, "time", "seen"), table, time_transform="log"
    )
    assert proportional_hazards_p(risk, cells, one, fit) == approx(expected.p_value[0], rel=1e-3)
    curve = KaplanMeierFitter().fit(table.time[:200], table.seen[:200]).predict(risk.times[:250])
    assert risk.kaplan_meier(np.array([True, False]))[:250] == approx(curve.to_numpy())


def test_the_within_person_permutation_has_its_exact_value(rng):
    cells = np.repeat(np.arange(10), 60)
    durations = np.ceil(rng.exponential(np.where(cells % 2, 3, 9)))
    risk = risk_table(durations, np.ones(600, bool), cells, 10)
    people = np.arange(10) // 2
    assert within_person_p(risk, (np.arange(10.0) % 2)[:, None], people, 20000, 0) == approx(
        2 / 32, abs=0.006
    )
    assert np.isnan(within_person_p(risk, 1.0 * people[:, None], people, 100, 0))
