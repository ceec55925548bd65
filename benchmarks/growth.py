"""How PEB grows with people, and a run's expected periodogram with its length."""

import numpy as np

from benchmarks.timing import cpu_seconds
from bids_dcm import fit_pdcm
from bids_dcm.inference.peb import Hierarchy
from bids_dcm.inference.reduction import Evidence

_N_CONNECTIONS = 49


def time_peb(n_people: int, rng: np.random.Generator) -> None:
    """Time one effect on seven nodes with its jackknife, for two runs a person."""
    n_runs = 2 * n_people
    precision = np.tile(30 * np.eye(_N_CONNECTIONS), (n_runs, 1, 1))
    means = rng.normal(0, 0.2, (n_runs, _N_CONNECTIONS))
    hierarchy = Hierarchy(
        runs=Evidence(quadratic=precision, linear=30 * means, constant=np.zeros(n_runs)),
        prior_sd=np.full(_N_CONNECTIONS, 0.25),
        design=np.column_stack([np.ones(n_runs), np.tile([-0.5, 0.5], n_people)]),
        people=np.repeat(np.arange(n_people), 2),
    )
    seconds = cpu_seconds(lambda: hierarchy.jackknife(*hierarchy.fit()))
    print(f"PEB of {n_people} people: {seconds:.2f} s", flush=True)


def time_long_run(n_volumes: int, rng: np.random.Generator) -> None:
    """Time one region's fit with censored volumes, most of which is the expected periodogram."""
    series = rng.normal(size=(n_volumes, 1))
    series[rng.random(n_volumes) < 0.05] = np.nan
    seconds = cpu_seconds(lambda: fit_pdcm(series, tr=2.0), repeats=2)
    print(f"a run of {n_volumes} volumes: {seconds:.2f} s", flush=True)


def main() -> None:
    rng = np.random.default_rng(0)
    for n_people in (100, 1000):
        time_peb(n_people, rng)
    for n_volumes in (1200, 4800, 19_200):
        time_long_run(n_volumes, rng)


if __name__ == "__main__":
    main()
