"""Task DCM on one core. SPM in Octave takes 87 s for sub-37 of Zeidman et al. (2019)."""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import peak_memory
from bids_dcm import TaskFit, fit_task
from bids_dcm.dcm.task.names import MODELS
from simulations.task import Experiment, semantic_run, simulate_task

_SPM_SECONDS = 87.0
_SPM_PERSON = "sub-37"
_N_REGIONS = 16


def main(data: Path) -> None:
    people = sorted(data.glob("data/semantic_task/sub-*"))
    runs = {person.name: semantic_run(person) for person in people}
    for model in MODELS:
        fit_task(**runs[_SPM_PERSON], model=model)  # so that no time below includes loading code
        timed = {name: _timed(run, model) for name, run in runs.items()}
        seconds = [each for each, _ in timed.values()]
        beside_spm, _ = timed[_SPM_PERSON]
        print(
            f"{model}: mean {np.mean(seconds):.2f} s, slowest {max(seconds):.2f} s, "
            f"{sum(fit.converged for _, fit in timed.values())} of {len(runs)} converged; "
            f"{_SPM_PERSON} {beside_spm:.2f} s, {_SPM_SECONDS / beside_spm:.0f} times SPM's speed",
            flush=True,
        )
    for model in MODELS:
        taken, fit = _timed(_large_run(model), model)
        print(
            f"{model}, {_N_REGIONS} regions, {len(fit.table) + len(fit.local)} parameters: "
            f"{taken:.1f} s, {peak_memory()}, converged {fit.converged}",
            flush=True,
        )


def _timed(run: dict[str, Any], model: str) -> tuple[float, TaskFit]:
    start = time.process_time()
    fit = fit_task(**run, model=model)
    return time.process_time() - start, fit


def _large_run(model: str) -> dict[str, Any]:
    """Simulate 400 volumes of regions that are all connected, driven and modulated."""
    regions = [f"r{number}" for number in range(_N_REGIONS)]
    selves = [f"{region} -> {region}" for region in regions]
    effects = {"drives": {"stimulus": regions}, "modulates": {"context": selves}}
    experiment = Experiment(regions, n_volumes=400, model=effects)
    rng = np.random.default_rng(0)
    priors = experiment.priors(model)
    truth = rng.normal(priors["prior_mean"], priors["prior_sd"] / 3)
    bold = simulate_task(experiment, model, truth)
    return experiment.arguments(bold + rng.normal(0, 0.2, bold.shape))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
