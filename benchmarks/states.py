"""The parts of the analysis of states, beside scikit-learn, statsmodels and MNE."""

import sys
import time
import warnings
from functools import partial
from pathlib import Path

import mne
import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans
from statsmodels.regression.mixed_linear_model import MixedLM

from benchmarks.planted_states import N_REGIONS
from benchmarks.timing import cpu_seconds
from bids_dcm import cluster_test, leading_eigenvectors
from bids_dcm.states.replicates import converge, search, spread_starts
from bids_dcm.stats.maxt import max_t_test
from simulations.app import stacked
from simulations.states import (
    N_PEOPLE,
    N_RUNS,
    N_STATES,
    N_VOLUMES,
    PEOPLE,
    TR,
    plasma_levels,
)


def surrogate(lsd: Path, rng: np.random.Generator) -> np.ndarray:
    """Draw eigenvectors of runs with the LSD data's covariance, whose states are hard to part."""
    real = stacked(lsd, "*timeseries.tsv").to_numpy()[:, :N_REGIONS]
    runs = rng.multivariate_normal(np.zeros(N_REGIONS), np.cov(real.T), (N_RUNS, N_VOLUMES))
    return np.vstack([leading_eigenvectors(run, TR, band=(0.01, 0.08)) for run in runs])


def time_clustering(vectors: np.ndarray, k: int, rng: np.random.Generator) -> None:
    """Time one replicate, beside the paper's plain steps and scikit-learn's k-means."""
    starts = spread_starts(vectors, k, replicates=50, rng=rng)
    search(vectors[:1000], starts)  # so that nothing is compiled on the clock
    ours = cpu_seconds(lambda: search(vectors, starts))
    start = time.process_time()
    found = converge(vectors, starts)
    seconds = time.process_time() - start
    operations = 2 * found.assignments.sum() * k * vectors.size
    kmeans = KMeans(k, n_init=4, tol=0, random_state=0)
    theirs = cpu_seconds(lambda: kmeans.fit(vectors)) / kmeans.n_init
    print(
        f"k = {k}: {1e3 * ours / len(starts):.0f} ms a replicate; "
        f"plain steps {1e3 * seconds / len(starts):.0f} ms at "
        f"{operations / seconds / 1e9:.0f} GFLOPS; KMeans {1e3 * theirs:.0f} ms"
    )


def time_matrix_product(rng: np.random.Generator) -> None:
    """Measure the most that one core can do in single precision."""
    square = rng.random((2048, 2048), np.float32)
    seconds = cpu_seconds(lambda: square @ square, repeats=3)
    print(f"a large matrix product: {2 * len(square) ** 3 / seconds / 1e9:.0f} GFLOPS")


def time_max_t(rng: np.random.Generator, permutations: int = 100_000) -> None:
    """Time the two refits of one permutation, beside statsmodels."""
    outcomes = rng.normal(size=(N_RUNS, N_STATES)) + rng.normal(size=(N_PEOPLE, N_STATES))[PEOPLE]
    plasma = plasma_levels(rng)[:, None]
    intercept = np.ones((N_RUNS, 1))
    designs = (intercept, np.hstack([intercept, plasma]))

    def refit_with_statsmodels() -> None:
        for design in designs:
            MixedLM(outcomes[:, 0], design, PEOPLE).fit(reml=False)

    test = partial(max_t_test, outcomes, plasma, PEOPLE, permutations=permutations, seed=0)
    ours = cpu_seconds(test, repeats=2) / (permutations * N_STATES)
    theirs = cpu_seconds(refit_with_statsmodels, repeats=3)
    print(f"one permutation of one state: {1e6 * ours:.2f} µs; MixedLM {1e3 * theirs:.0f} ms")


def time_cluster_test(rng: np.random.Generator) -> None:
    """Time a paired cluster test of 100 regions, beside MNE."""
    values = rng.normal(size=(N_PEOPLE, 100))
    links = sparse.coo_matrix(rng.random((100, 100)) < 0.035)
    ours = cpu_seconds(lambda: cluster_test(values, links), repeats=2)
    theirs = cpu_seconds(
        lambda: mne.stats.permutation_cluster_1samp_test(
            values, n_permutations=5000, adjacency=links, verbose="error"
        )
    )
    print(f"one cluster test: {1e3 * ours:.0f} ms; MNE {1e3 * theirs:.0f} ms")


def main(data: Path) -> None:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    vectors = surrogate(data / "data/lsd", rng).astype(np.float32)
    for k in (7, 20):
        time_clustering(vectors, k, rng)
    time_matrix_product(rng)
    time_max_t(rng)
    time_cluster_test(rng)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
