import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bids_dcm.inference.selection import select_models
from tests.references import DATA, numbers


@pytest.mark.parametrize("case", ["three_models", "no_difference", "outlier"])
def test_selection_matches_spm(case):
    spm = numbers(DATA / "spm_group/random_effects.json")[case]
    found = select_models(np.array(spm["log_evidence"]))
    assert found.counts == pytest.approx(spm["alpha"], abs=0.005)
    assert found.expected == pytest.approx(spm["expected_frequency"], abs=5e-4)
    assert found.exceedance == pytest.approx(spm["exceedance"], abs=5e-4)
    assert found.protected_exceedance == pytest.approx(spm["protected_exceedance"], abs=5e-4)
    assert found.omnibus_risk == pytest.approx(spm["omnibus_risk"], abs=1e-6)


@given(st.integers(1, 3000), st.integers(0, 3000))
def test_clear_winners_give_the_beta_binomial(first, second):
    found = select_models(np.repeat([[0.0, -1e4], [-1e4, 0.0]], [first, second], axis=0))
    assert found.exceedance[0] == pytest.approx(stats.beta.sf(0.5, first + 1, second + 1), abs=1e-6)
    log_odds = (first + second) * np.log(0.5) - special.betaln(first + 1, second + 1)
    assert found.omnibus_risk == pytest.approx(special.expit(log_odds), abs=1e-9)


@given(st.integers(0, 1000), st.integers(2, 6))
def test_only_differences_within_a_person_count(seed, n_models):
    rng = np.random.default_rng(seed)
    evidence = 3 * rng.normal(size=(15, n_models))
    found = select_models(evidence).protected_exceedance
    shifted = select_models(evidence + 1e5 * rng.normal(size=(15, 1)))
    assert found.sum() == pytest.approx(1)
    assert shifted.protected_exceedance == pytest.approx(found, abs=1e-6)
