"""The published estimator for single regions: Optuna's search, then AdamW (Chin 2025)."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from bids_dcm.arrays import Floats
from bids_dcm.dcm.recording import Recording
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.metrics import RegionalFit, scored_fit
from bids_dcm.dcm.regional.parameters import PARAMETERS, Parameter
from bids_dcm.dcm.regional.spectral_loss import ClosedForm, Simulated
from bids_dcm.errors import InputError
from bids_dcm.inference.batches import in_batches
from bids_dcm.inference.search import descend, search

PUBLISHED_BAND = (0.01, 0.1)
_EPOCHS = {"pdcm": 100, "spdcm": 1500}
_SIMULATIONS_AT_ONCE = {"cpu": 128, "cuda": 1024}
_STEPS_KEPT = 40  # of each stage's loss curve


@dataclass(frozen=True)
class Search:
    """The published settings, unless changed. ``epochs=None`` takes the model's own."""

    trials: int = 100
    epochs: int | None = None
    noise_draws: int = 1
    sampler: str = "optuna"
    seed: int = 0

    def __post_init__(self) -> None:
        if min(self.trials, self.noise_draws) < 1 or (self.epochs or 0) < 0:
            raise InputError("trials and noise_draws must be positive, and epochs not negative.")

    def epochs_for(self, model: str) -> int:
        """The epochs of AdamW that a model gets."""
        return _EPOCHS[model] if self.epochs is None else self.epochs


class _Found(NamedTuple):
    """Each field has a row for each problem."""

    points: Floats
    fitted: Floats
    baseline: Floats
    losses: Floats  # the least so far, after each trial and then each epoch


def search_regions(
    model: RegionalModel,
    recording: Recording,
    options: Search,
    device: str,
    report: Callable[[str], None] = lambda _: None,
) -> RegionalFit:
    """Fit all usable regions together, and a tenth of them a second time with another seed."""
    start, usable = time.perf_counter(), np.flatnonzero(recording.usable)
    observed = recording.welch(recording.series) / recording.variance[:, None]
    again = np.unique(np.linspace(0, len(usable) - 1, max(3, len(usable) // 10)).astype(int))
    rows = np.append(np.arange(len(usable)), again)
    seeds = [[options.seed, int(usable[row]), int(n >= len(usable))] for n, row in enumerate(rows)]

    def fit(batch: slice) -> _Found:
        steps, total = count(1), options.trials + options.epochs_for(model.name)
        place = f"fits {batch.start + 1}-{batch.stop} of {len(rows)}"
        return _fit_batch(
            model,
            recording,
            observed[rows[batch]],
            seeds[batch],
            options,
            device,
            lambda: report(f"{place}, step {next(steps)} of {total}"),
        )

    size = _SIMULATIONS_AT_ONCE.get(device[:4], 128) // (
        options.noise_draws if model.name == "pdcm" else 1
    )
    found = _Found(*map(np.vstack, zip(*in_batches(fit, len(rows), max(size, 1)), strict=True)))
    columns = _columns(PARAMETERS[f"{model.name}Optuna"], found, options.trials)
    columns["fit_seconds"] = (time.perf_counter() - start) / len(rows)
    first, names = slice(len(usable)), pd.Index(recording.regions, name="region")[usable]
    result = scored_fit(
        recording,
        {name: c.to_numpy() for name, c in columns[first].items()},
        found.fitted[first],
        found.baseline[first],
    )
    reseeded = columns[first.stop :].set_axis(names[again])[
        [p.name for p in model.parameters] + ["loss"]
    ]
    return replace(
        result, losses=_curves(found.losses[first], names, options.trials), reseeded=reseeded
    )


def _natural(parameters: tuple[Parameter, ...], points: Tensor) -> dict[str, Tensor]:
    return {
        p.name: x.exp() if p.logarithmic else x for p, x in zip(parameters, points.T, strict=True)
    }


def _fit_batch(
    model: RegionalModel,
    recording: Recording,
    observed: Floats,
    seeds: list[list[int]],
    options: Search,
    device: str,
    tick: Callable[[], None],
) -> _Found:
    parameters, target = PARAMETERS[f"{model.name}Optuna"], torch.as_tensor(observed, device=device)
    scaled = np.array([p.fitted_scale(np.array([*p.search_range, p.value])) for p in parameters])
    bounds, literature = target.new_tensor(scaled.T).split([2, 1])
    spectrum: Simulated | ClosedForm = ClosedForm(model, recording, device)
    if model.name == "pdcm":
        spectrum = Simulated(model, recording, seeds, options.noise_draws, device)

    def loss(points: Tensor) -> Tensor:
        return (spectrum(_natural(parameters, points)) - target).square().mean(1)

    sampler_seeds = [int(np.random.SeedSequence(seed).generate_state(1)[0]) for seed in seeds]
    searched = search(loss, bounds, sampler_seeds, options.trials, options.sampler, tick)
    best = descend(loss, searched, bounds, options.epochs_for(model.name), tick)
    points = torch.where(best.losses.isfinite()[:, None], best.points, torch.nan)
    fitted, baseline = (
        spectrum(_natural(parameters, x)) for x in (points, literature.expand_as(points))
    )
    history = torch.stack(searched.history + best.history, dim=1).nan_to_num(posinf=torch.nan)
    return _Found(*(part.cpu().numpy() for part in (points, fitted, baseline, history)))


def _columns(parameters: tuple[Parameter, ...], found: _Found, trials: int) -> pd.DataFrame:
    """The default estimator's columns are kept, as n/a where a search has nothing to say."""
    columns: dict[str, object] = {}
    for name, values in _natural(parameters, torch.from_numpy(found.points)).items():
        columns |= {name: values.numpy(), f"{name}_sd": np.nan}
    columns |= {
        "free_energy": np.nan,
        "effective_parameters": np.nan,
        "converged": np.isfinite(found.losses[:, -1]),
    }
    return pd.DataFrame(
        columns | {"loss": found.losses[:, -1], "loss_search": found.losses[:, trials - 1]}
    )


def _curves(losses: Floats, regions: pd.Index, trials: int) -> pd.DataFrame:
    stages = {"search": losses[:, :trials], "adamw": losses[:, trials:]}
    frames = {}
    for stage, values in ((stage, values) for stage, values in stages.items() if values.size):
        steps = np.unique(np.linspace(1, values.shape[1], _STEPS_KEPT).astype(int))
        frames[stage] = pd.DataFrame(values[:, steps - 1].T, steps, regions)
    return pd.concat(frames, names=["stage", "step"])
