"""How the tests of states grow with people, and the group level's memory with volumes."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import cpu_seconds, time_command
from bids_dcm import fit_frailty_cox
from bids_dcm.stats.maxt import max_t_test

_EPISODES_A_RUN = 10
_N_RUNS = 24
_N_REGIONS = 90
_N_STATES = 4


def time_cox(n_people: int, rng: np.random.Generator) -> None:
    """Time one state's fit with its jackknife, for two runs a person."""
    runs = np.repeat(np.arange(2 * n_people), _EPISODES_A_RUN)
    frailties = rng.gamma(10, 0.1, n_people)
    episodes = pd.DataFrame({"person": runs // 2, "drug": runs % 2, "ended": 1})
    episodes["volumes"] = np.ceil(rng.exponential(4 / frailties[runs // 2]))
    columns = {"duration": "volumes", "event": "ended", "group": "person"}
    fit = partial(fit_frailty_cox, episodes, covariates=["drug"], **columns)
    print(f"a Cox model of {n_people} people: {cpu_seconds(fit, repeats=2):.3f} s", flush=True)


def time_max_t(n_people: int, rng: np.random.Generator) -> None:
    """Time 2,000 permutations of seven states, for two runs a person."""
    people = np.repeat(np.arange(n_people), 2)
    drug = np.tile([0.0, 1.0], n_people)[:, None]
    outcomes = rng.normal(size=(len(people), 7)) + rng.normal(size=(n_people, 7))[people]
    test = partial(max_t_test, outcomes, drug, people, permutations=2000, seed=0)
    print(f"max-T of {n_people} people: {cpu_seconds(test, repeats=2):.3f} s", flush=True)


def measure_memory(root: Path, n_volumes: int, rng: np.random.Generator) -> None:
    """Run both levels on planted states, in runs of ``n_volumes``."""
    source = root / "in"
    patterns = rng.choice([-1.0, 1.0], (_N_STATES, _N_REGIONS))
    wave = np.cos(0.6 * np.arange(n_volumes))[:, None]
    for run in range(_N_RUNS):
        person, session = divmod(run, 2)
        states = np.repeat(rng.integers(_N_STATES, size=n_volumes // 10), 10)
        series = wave * patterns[states] + rng.normal(0, 1.5, (n_volumes, _N_REGIONS))
        folder = source / f"sub-{person}/ses-{session}/func"
        folder.mkdir(parents=True)
        path = folder / f"sub-{person}_ses-{session}_task-rest_atlas-Sim_timeseries.tsv"
        names = "\t".join(f"r{region}" for region in range(_N_REGIONS))
        np.savetxt(path, series, fmt="%.3f", delimiter="\t", header=names, comments="")
    common = ["--analyses", "leida", "--no-reports", "--nprocs", 1]
    question = ["--contrast", "session", 1, 0, "--k-range", _N_STATES, _N_STATES, "--replicates", 5]
    size = f"{_N_RUNS * n_volumes:,} volumes"
    first_level = ["participant", *common, "--repetition-time", 2]
    time_command(f"eigenvectors of {size}", source, root / "out", *first_level)
    time_command(f"group level of {size}", source, root / "out", "group", *common, *question)


def main() -> None:
    rng = np.random.default_rng(0)
    for n_people in (100, 1000, 10_000):
        time_cox(n_people, rng)
        time_max_t(n_people, rng)
    for n_volumes in (2200, 6600):
        with tempfile.TemporaryDirectory() as folder:
            measure_memory(Path(folder), n_volumes, rng)


if __name__ == "__main__":
    main()
