"""The whole analysis of Olsen et al. at its size, beside scikit-learn, statsmodels and MNE."""

import sys
import tempfile
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.cluster import KMeans
from statsmodels.regression.mixed_linear_model import MixedLM

from benchmarks.timing import command, cpu_seconds
from bids_dcm import cluster_test, leading_eigenvectors
from bids_dcm.states.replicates import converge, spread_starts
from bids_dcm.states.sequences import unit_rows
from bids_dcm.stats.maxt import max_t_test
from validation.sequences import PEOPLE, plasma_levels, sequences
from validation.tools import stacked


def write_study(root: Path, rng: np.random.Generator) -> np.ndarray:
    """Seven planted patterns of phase; plasma makes the first rarer. Returns the patterns."""
    patterns, plasma = rng.choice([-1.0, 1.0], (7, 90)), plasma_levels(rng)
    scans = pd.DataFrame(
        {"participant_id": PEOPLE, "session_id": np.arange(72) % 5, "plasma": plasma}
    )
    for scan, labels in zip(
        scans.itertuples(), sequences(rng, np.outer(-0.04 * plasma, np.eye(7)[0])), strict=True
    ):
        wave = np.cos(np.cumsum(rng.normal(0.6, 0.15, (300, 1)), axis=0))
        person, session = f"sub-{scan.participant_id}", f"ses-{scan.session_id}"
        name = f"{person}/{session}/func/{person}_{session}"
        (root / name).parent.mkdir(parents=True)
        series = pd.DataFrame(
            wave * patterns[labels - 1] + rng.normal(0, 1.5, (300, 90))
        ).add_prefix("r")
        series.to_csv(
            root / f"{name}_task-rest_atlas-Sim_timeseries.tsv",
            sep="\t",
            index=False,
            float_format="%.4f",
        )
    scans.assign(rating=plasma / 2.5 + rng.normal(0, 1, 72)).to_csv(root / "scans.csv", index=False)
    return patterns


def surrogate(rng: np.random.Generator) -> np.ndarray:
    """Eigenvectors of 72 runs with the LSD data's covariance, whose states are hard to part."""
    real = stacked(Path(sys.argv[1]) / "lsd", "*timeseries.tsv").to_numpy()[:, :90]
    runs = rng.multivariate_normal(np.zeros(90), np.cov(real.T), (72, 300))
    return np.vstack([leading_eigenvectors(run, 2.0, band=(0.01, 0.08)) for run in runs])


def peers(vectors: np.ndarray, rng: np.random.Generator) -> None:
    """One core each."""
    single, counts = vectors.astype(np.float32), []
    for k in (7, 20):
        starts = spread_starts(single, k, 24, rng)
        ours = cpu_seconds(lambda starts=starts: counts.append(converge(single, starts)[2].sum()))
        theirs = cpu_seconds(lambda k=k: KMeans(k, n_init=4, tol=0, random_state=0).fit(single)) / 4
        print(
            f"k = {k}: {1e3 * ours / 24:.0f} ms a replicate at "
            f"{2e-9 * counts[-1] * k * single.size / ours:.0f} GFLOPS; KMeans {1e3 * theirs:.0f} "
            "ms"
        )
    square = rng.random((2048, 2048), np.float32)
    print(
        f"a large matrix product: {2e-9 * 2048**3 / cpu_seconds(lambda: square @ square, 3):.0f} "
        "GFLOPS"
    )
    outcomes, x = (
        rng.normal(size=(72, 7)) + rng.normal(size=(15, 7))[PEOPLE],
        plasma_levels(rng)[:, None],
    )
    ours = (
        cpu_seconds(lambda: max_t_test(outcomes, x, PEOPLE, permutations=100_000, seed=0), 2) / 7e5
    )
    designs = (np.ones((72, 1)), np.column_stack([np.ones(72), x]))
    theirs = cpu_seconds(
        lambda: [MixedLM(outcomes[:, 0], d, PEOPLE).fit(reml=False) for d in designs], 3
    )
    print(f"one permutation of one state: {1e6 * ours:.2f} µs; MixedLM {1e3 * theirs:.0f} ms")
    values, links = rng.normal(size=(15, 100)), sparse.coo_matrix(rng.random((100, 100)) < 0.035)
    ours = cpu_seconds(lambda: cluster_test(values, links), 2)
    theirs = cpu_seconds(
        lambda: mne.stats.permutation_cluster_1samp_test(
            values, n_permutations=5000, adjacency=links, verbose="error"
        )
    )
    print(f"one cluster test: {1e3 * ours:.0f} ms; MNE {1e3 * theirs:.0f} ms")


warnings.simplefilter("ignore")
with tempfile.TemporaryDirectory() as folder:
    source, output, generator = Path(folder) / "in", Path(folder) / "out", np.random.default_rng(0)
    planted = write_study(source, generator)
    command(
        "eigenvectors",
        source,
        output,
        "participant",
        "--analyses",
        "leida",
        "--repetition-time",
        2,
        "--no-reports",
    )
    command(
        "the default group level",
        source,
        output,
        "group",
        "--covariates",
        "plasma",
        "rating",
        "--covariates-file",
        source / "scans.csv",
        "--no-reports",
    )
    cosines = np.abs(
        unit_rows(planted)
        @ stacked(output, "*centroids.tsv").query("k == 7").iloc[:, 3:].to_numpy().T
    )
    effect = (
        stacked(output, "*Occurrence_stats.tsv")
        .query(f"effect == 'plasma' and k == 7 and state == {cosines[0].argmax() + 1}")
        .iloc[0]
    )
    print(
        f"planted states: |cos| at least {cosines.max(axis=1).min():.3f}; plasma "
        f"{effect['estimate']:+.4f}, p_fwe {effect['p_fwe']:.2g}"
    )
peers(surrogate(generator), generator)
