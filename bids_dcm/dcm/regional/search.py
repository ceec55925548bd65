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

from bids_dcm.arrays import Floats, Integers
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
    """What the estimator found, with a row for each problem: one region under one seed."""

    points: Floats  # the best parameters, on the scale that is searched
    fitted: Floats  # the Welch spectrum at those
    baseline: Floats  # and at the literature values
    losses: Floats  # the least so far, after each trial and then each epoch


def search_regions(
    model: RegionalModel,
    recording: Recording,
    options: Search,
    device: str,
    report: Callable[[str], None] = lambda _: None,
) -> RegionalFit:
    """Fit all usable regions together, and a tenth of them a second time with another seed."""
    start = time.perf_counter()
    usable = np.flatnonzero(recording.usable)
    n_usable = len(usable)
    observed = recording.welch(recording.series) / recording.variance[:, None]
    repeated = _evenly_spaced(0, n_usable - 1, at_most=max(3, n_usable // 10))
    rows = np.append(np.arange(n_usable), repeated)  # each problem's row of the observed spectra
    seeds = [[options.seed, int(region), 0] for region in usable]
    seeds += [[options.seed, int(region), 1] for region in usable[repeated]]
    n_steps = options.trials + options.epochs_for(model.name)

    def fit(batch: slice) -> _Found:
        steps = count(1)
        place = f"fits {batch.start + 1}-{batch.stop} of {len(rows)}"

        def tick() -> None:
            report(f"{place}, step {next(steps)} of {n_steps}")

        spectra = observed[rows[batch]]
        return _fit_batch(model, recording, spectra, seeds[batch], options, device, tick)

    batches = in_batches(fit, count=len(rows), size=_batch_size(model, options, device))
    found = _Found(*(np.vstack(parts) for parts in zip(*batches, strict=True)))
    table = _columns(_searched_parameters(model), found, options.trials)
    table["fit_seconds"] = (time.perf_counter() - start) / len(rows)

    columns = {name: column.to_numpy() for name, column in table[:n_usable].items()}
    result = scored_fit(recording, columns, found.fitted[:n_usable], found.baseline[:n_usable])
    names = pd.Index(recording.regions, name="region")[usable]
    compared = [p.name for p in model.parameters] + ["loss"]
    return replace(
        result,
        losses=_curves(found.losses[:n_usable], names, options.trials),
        reseeded=table[n_usable:].set_axis(names[repeated])[compared],
    )


def _evenly_spaced(first: int, last: int, at_most: int) -> Integers:
    return np.unique(np.linspace(first, last, at_most).astype(int))


def _batch_size(model: RegionalModel, options: Search, device: str) -> int:
    """Return how many problems to fit at once. One of P-DCM takes a simulation for each draw."""
    size = _SIMULATIONS_AT_ONCE["cuda" if device.startswith("cuda") else "cpu"]
    if model.name == "pdcm":
        size //= options.noise_draws
    return max(size, 1)


def _searched_parameters(model: RegionalModel) -> tuple[Parameter, ...]:
    return PARAMETERS[f"{model.name}Optuna"]


def _natural(parameters: tuple[Parameter, ...], points: Tensor) -> dict[str, Tensor]:
    """Turn points of the search, (problems, parameters), into values by name."""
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
    """Search and then descend, for ``observed`` spectra of shape (problems, frequencies)."""
    parameters = _searched_parameters(model)
    target = torch.as_tensor(observed, device=device)
    ranges = np.array([p.fitted_scale(np.array(p.search_range)) for p in parameters])
    bounds = target.new_tensor(ranges.T)  # (2, parameters)
    literature = target.new_tensor([float(p.fitted_scale(np.array(p.value))) for p in parameters])
    spectrum: Simulated | ClosedForm
    if model.name == "pdcm":
        spectrum = Simulated(model, recording, seeds, options.noise_draws, device)
    else:
        spectrum = ClosedForm(model, recording, device)

    def predicted(points: Tensor) -> Tensor:
        return spectrum(_natural(parameters, points))

    def loss(points: Tensor) -> Tensor:
        return (predicted(points) - target).square().mean(1)

    sampler_seeds = [int(np.random.SeedSequence(seed).generate_state(1)[0]) for seed in seeds]
    searched = search(loss, bounds, sampler_seeds, options.trials, options.sampler, tick)
    best = descend(loss, searched, bounds, options.epochs_for(model.name), tick)
    points = torch.where(best.losses.isfinite()[:, None], best.points, torch.nan)
    history = torch.stack(searched.history + best.history, dim=1).nan_to_num(posinf=torch.nan)
    return _Found(
        points=points.cpu().numpy(),
        fitted=predicted(points).cpu().numpy(),
        baseline=predicted(literature.expand_as(points)).cpu().numpy(),
        losses=history.cpu().numpy(),
    )


def _columns(parameters: tuple[Parameter, ...], found: _Found, trials: int) -> pd.DataFrame:
    """Tabulate each problem in the default estimator's columns, n/a where a search has no value."""
    columns: dict[str, object] = {}
    for name, values in _natural(parameters, torch.from_numpy(found.points)).items():
        columns |= {name: values.numpy(), f"{name}_sd": np.nan}
    columns |= {
        "free_energy": np.nan,
        "effective_parameters": np.nan,
        "converged": np.isfinite(found.losses[:, -1]),
        "loss": found.losses[:, -1],
        "loss_search": found.losses[:, trials - 1],
    }
    return pd.DataFrame(columns)


def _curves(losses: Floats, regions: pd.Index, trials: int) -> pd.DataFrame:
    """Thin the loss curves, (regions, steps), to a table with a row for each stage and step."""
    stages = {"search": losses[:, :trials], "adamw": losses[:, trials:]}
    frames = {}
    for stage, values in stages.items():
        if values.size:
            steps = _evenly_spaced(1, values.shape[1], at_most=_STEPS_KEPT)
            frames[stage] = pd.DataFrame(values[:, steps - 1].T, index=steps, columns=regions)
    return pd.concat(frames, names=["stage", "step"])
