from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.statistics import proportional_hazard_test
from pytest import approx
from scipy import integrate, special
from sklearn.cluster import KMeans

from bids_dcm import cluster_states
from bids_dcm.analyses.states import dwell as state_dwell
from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.analyses.states.tables import episodes
from bids_dcm.settings import Settings
from bids_dcm.states import matching
from bids_dcm.states.eigenvectors import phase_coherence
from bids_dcm.states.replicates import converge
from bids_dcm.states.sequences import mostly_negative, transition_counts, unit_rows
from bids_dcm.states.watson import concentration, fit_watson, held_out_density, log_kummer
from bids_dcm.stats.cox import risk_table, summarise
from bids_dcm.stats.dwell import proportional_hazards_p, within_person_p
from bids_dcm.study.effects import Design
from tests.references import lsd_runs


def watson_sample(rng, axes, kappa, size):
    """Draw the cosine from its exact density, and the rest uniformly."""
    grid, p = np.linspace(-1, 1, 4001)[1:-1], axes.shape[1]
    density = np.exp(kappa * grid**2) * (1 - grid**2) ** ((p - 3) / 2)
    cosines, own = (
        rng.choice(grid, (size, 1), p=density / density.sum()),
        axes[rng.integers(len(axes), size=size)],
    )
    noise = rng.normal(size=own.shape)
    return cosines * own + np.sqrt(1 - cosines**2) * unit_rows(
        noise - own * (noise * own).sum(1, keepdims=True)
    )


def test_kmeans_equals_scikit_learn_from_one_start(rng):
    vectors = mostly_negative(unit_rows(rng.normal(size=(400, 9))))
    expected = KMeans(5, init=vectors[:5], n_init=1, tol=0).fit(vectors)
    centroids, scores, _ = converge(vectors, vectors[None, :5], euclidean=True)
    assert centroids[0] == approx(expected.cluster_centers_, abs=1e-5)
    assert -scores[0] == approx(expected.inertia_ / 400, rel=1e-5)
    assert (
        cluster_states(-vectors, 5, method="kmeans", replicates=20).objective
        <= expected.inertia_ / 400
    )


@given(st.floats(1, 300), st.integers(3, 200))
def test_kummers_function_and_its_inverse(kappa, p):
    assert log_kummer(0.5, p / 2, np.array([kappa]))[0] == approx(
        np.log(special.hyp1f1(0.5, p / 2, kappa))
    )
    moments = [
        integrate.quad(
            lambda t, n=n: t**n * np.exp(kappa * (t * t - 1)) * (1 - t * t) ** ((p - 3) / 2),
            0,
            1,
            epsabs=0,
        )[0]
        for n in (0, 2)
    ]
    if 1 / p + 1e-3 < moments[1] / moments[0] < 0.99:
        assert concentration(np.array([moments[1] / moments[0]]), p)[0] == approx(kappa, rel=1e-2)


def test_the_watson_mixture_finds_axes_concentration_and_k(rng):
    axes = unit_rows(rng.normal(size=(3, 12)))
    vectors = watson_sample(rng, axes, 20, 1800)
    mixture = fit_watson(vectors, cluster_states(vectors, 3, replicates=5).centroids)
    assert np.abs(axes @ mixture.axes.T).max(
        axis=1
    ).min() > 0.99 and mixture.concentrations == approx(20, rel=0.1)
    scores = [held_out_density(vectors, np.arange(1800) % 6, k, 3, 0).mean() for k in (2, 3, 8)]
    assert np.argmax(scores) == 1


def test_states_are_matched_whatever_their_order_and_sign(rng):
    states = rng.normal(size=(5, 40))
    assert matching.matched_order(-states[[3, 4, 0, 2, 1]], states[:4]).tolist() == [2, 4, 3, 0, 1]
    position, match = matching.best_matches(-states[None], states[2])
    assert position == 2 and match[0] == approx(unit_rows(states[2]))


def test_states_are_named_by_their_poles():
    membership = pd.get_dummies(
        pd.Series(np.repeat(["Vis", "Cont", "Default", "Limbic"], 2)), dtype=float
    )
    states = np.repeat([[-1, -1, -1, -0.9], [-0.2, 1, -1, -0.2]], 2, axis=1)
    names = matching.state_names(states, matching.network_overlap(states, membership))
    assert names == ["Fully connected", "Cont vs Default"]


def test_no_transition_crosses_a_gap():
    assert transition_counts(np.array([1, 1, 2, 0, 1, 2, 2]), 2).tolist() == [[1, 2], [0, 1]]


def test_the_share_of_variance_in_the_lsd_data():
    shares = [phase_coherence(run.to_numpy(), None, None, "cpu")[1] for run in lsd_runs()]
    assert np.mean(shares) == approx(0.6132, abs=1e-4)


@pytest.mark.parametrize("shape", [1.0, 1.4])
def test_survival_checks_match_lifelines(rng, shape):
    x = np.repeat([0, 1], 200)
    table = pd.DataFrame(
        {"x": x, "time": rng.weibull(np.where(x, shape, 1)), "seen": rng.random(400) < 0.8}
    )
    risk, cells, one = (
        risk_table(table.time.to_numpy(), table.seen.to_numpy(), x, 2),
        np.array([[0.0], [1]]),
        np.zeros(2, int),
    )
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
    risk, people = risk_table(durations, np.ones(600, bool), cells, 10), np.arange(10) // 2
    assert within_person_p(risk, (np.arange(10.0) % 2)[:, None], people, 20000, 0) == approx(
        2 / 32, abs=0.006
    )
    assert np.isnan(within_person_p(risk, 1.0 * people[:, None], people, 100, 0))


@pytest.mark.parametrize("ends", ["censor", "drop"])
def test_gaps_do_not_change_the_hazard_of_leaving_a_state(rng, ends):
    runs = [np.cumsum(rng.random(3000) < 0.25) % 2 + 1 for _ in range(12)]
    for run in runs[1::2]:
        run[rng.random(3000) < 0.2] = 0
    design = Design(
        np.arange(12), np.arange(12), np.arange(12.0)[:, None] % 2, np.arange(12) // 2, True
    )
    own = (StateOptions(dwell_ends=ends),)
    settings = Settings(Path(), Path(), own=own, cluster_permutations=10)
    tests, _ = state_dwell.dwell_tests(design, episodes(runs, np.full(12, 2.0)), 2, settings)
    assert tests.hazard_ratio.to_numpy() == approx(1, abs=0.07)
