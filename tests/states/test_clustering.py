import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from sklearn.cluster import KMeans

from bids_dcm import cluster_states
from bids_dcm.errors import InputError
from bids_dcm.states.replicates import MOMENTUM, STARTS_A_REPEAT, converge, screened_search, search
from bids_dcm.states.sequences import (
    assign_states,
    dwell_episodes,
    mostly_negative,
    state_counts,
    unit_rows,
)
from tests.references import lsd_runs, numbers, papers_eigenvectors, shared, table


@pytest.fixture(scope="module")
def lsd():
    return np.vstack([papers_eigenvectors(run) for run in lsd_runs()])


def planted(rng, k=4, volumes=700, regions=21):
    axes, labels = unit_rows(rng.normal(size=(k, regions))), rng.integers(k, size=volumes)
    vectors = rng.choice([-1, 1], (volumes, 1)) * axes[labels]
    return axes, unit_rows(vectors + 0.12 * rng.normal(size=vectors.shape))


def test_planted_axes_are_found_whatever_their_signs(rng):
    axes, vectors = planted(rng)
    vectors[5] = np.nan
    states = cluster_states(vectors, 4, replicates=10)
    assert np.abs(axes @ states.centroids.T).max(axis=1).min() > 0.99
    assert np.flatnonzero(states.labels == 0).tolist() == [5]
    assert (np.diff(state_counts(states.labels, 4)) <= 0).all()


def test_batched_replicates_equal_a_plain_loop(rng):
    _, vectors = planted(rng)
    starts = vectors[:400].reshape(100, 4, -1)
    for start, centroids, objective, steps in zip(starts, *converge(vectors, starts), strict=True):
        for _ in range(steps - 1):
            cosines = vectors @ start.T
            won = np.abs(cosines) == np.abs(cosines).max(axis=1, keepdims=True)
            start = unit_rows((cosines * won).T @ vectors)
        assert centroids == approx(start, abs=1e-4)
        assert objective == approx(((vectors @ start.T) ** 2).max(axis=1).mean(), abs=1e-5)


def test_an_empty_cluster_starts_again(rng):
    _, vectors = planted(rng)
    centroids, _, _ = converge(vectors, vectors[None, [0, 0, 0, 0]])
    assert state_counts(assign_states(vectors, centroids[0]), 4).min() > 0


def test_lsd_objective_at_seven_states(lsd):
    assert cluster_states(lsd, 7).objective >= 0.362


def test_follows_the_papers_code_from_its_start(lsd):
    folder = shared("reference/leida")
    _, objective, _ = converge(lsd, table(folder / "k7_fixed_start_initial.tsv").to_numpy()[None])
    expected = numbers(folder / "summary.json")["k7_fixed_start"]["objective"]
    assert objective[0] == approx(expected, abs=2e-4)


def test_labels_occurrence_and_episodes_match_the_reference(lsd):
    folder = shared("reference/leida")
    runs = assign_states(lsd, table(folder / "k7_centroids.tsv").to_numpy()).reshape(20, -1)
    assert (runs == table(folder / "k7_labels.tsv").to_numpy().T).all()
    occurrence = table(folder / "k7_occurrence.tsv").filter(like="state_").to_numpy()
    assert np.array([state_counts(run, 7) / 217 for run in runs]) == approx(occurrence)
    episodes = np.vstack([np.column_stack(dwell_episodes(run)) for run in runs]) * [1, 1, 2, 1]
    assert (episodes == table(folder / "k7_episodes.tsv").iloc[:, 3:].to_numpy()).all()


def test_a_gap_breaks_an_episode():
    episodes = dwell_episodes(np.array([1, 2, 2, 3, 0, 3, 1, 2]))
    assert episodes.state.tolist() == [1, 2, 3, 3, 1, 2]
    assert episodes.complete.tolist() == [False, True, False, False, True, False]


@given(st.lists(st.integers(0, 3), min_size=1, max_size=40))
def test_episodes_tile_the_kept_volumes(labels):
    rebuilt = np.zeros(len(labels), dtype=int)
    for state, onset, length, _ in zip(*dwell_episodes(np.array(labels)), strict=True):
        rebuilt[onset : onset + length] += state
    assert rebuilt.tolist() == labels


def test_more_states_than_volumes_are_refused(rng):
    with pytest.raises(InputError, match="number of volumes, 3"):
        cluster_states(rng.normal(size=(3, 5)), 4)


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


@pytest.mark.parametrize("euclidean", [False, True])
def test_momentum_takes_fewer_steps_and_ends_at_optima_as_good(rng, euclidean):
    vectors = unit_rows(rng.normal(size=(900, 12)))
    starts = vectors[:200].reshape(40, 5, -1)
    plain = converge(vectors, starts, euclidean=euclidean)
    pushed = converge(vectors, starts, euclidean=euclidean, momentum=MOMENTUM)
    assert pushed.assignments.mean() < plain.assignments.mean()
    assert pushed.scores.mean() > plain.scores.mean()
    further = converge(vectors, pushed.centroids, euclidean=euclidean)
    assert np.median(further.scores - pushed.scores) < 1e-4


@pytest.mark.parametrize("euclidean", [False, True])
def test_a_search_that_begins_among_principal_axes_ends_at_optima_of_all_regions(rng, euclidean):
    vectors = unit_rows(rng.normal(size=(600, 70)) / np.sqrt(np.arange(1, 71)))
    starts = vectors[:80].reshape(20, 4, -1)
    found = search(vectors, starts, euclidean=euclidean)
    assert found.scores.mean() > converge(vectors, starts, euclidean=euclidean).scores.mean()
    further = converge(vectors, found.centroids, euclidean=euclidean)
    assert np.median(further.scores - found.scores) < 1e-4


@pytest.mark.parametrize("regions", [21, 70])
def test_a_screened_search_finds_the_planted_axes_in_each_repeat(rng, regions):
    axes, vectors = planted(rng, regions=regions)
    vectors = vectors.astype(np.float32)
    found = screened_search(vectors, vectors[:80].reshape(20, 4, -1))
    squared_cosines = np.einsum("skr,vr->skv", found.centroids, vectors) ** 2
    assert found.scores == approx(squared_cosines.max(axis=1).mean(axis=1), abs=1e-5)
    for first in range(0, 20, STARTS_A_REPEAT):
        best = first + found.scores[first : first + STARTS_A_REPEAT].argmax()
        assert np.abs(axes @ found.centroids[best].T).max(axis=1).min() > 0.99


def test_screening_costs_little_on_real_data(lsd, rng):
    vectors = lsd.astype(np.float32)
    starts = vectors[rng.choice(len(vectors), (100, 10), replace=False)]
    best = search(vectors, starts).scores.max()
    assert screened_search(vectors, starts).scores.max() == approx(best, abs=1e-3)
