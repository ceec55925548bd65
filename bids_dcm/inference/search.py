"""Global search by TPE, then AdamW from the best trial, for a batch of problems (Chin 2025)."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import torch
from torch import Tensor

from bids_dcm.errors import InputError

Loss = Callable[[Tensor], Tensor]
"""From points, (problems, parameters), to their losses, (problems,); NaN rejects a point."""
SAMPLERS = ("optuna", "rustuna")
_LEARNING_RATE = 1e-3
_RATE_DECAY = 0.99  # each epoch
_WEIGHT_DECAY = 1e-3


@dataclass(frozen=True)
class Best:
    """Each problem's best point so far, its loss, and that loss after each step."""

    points: Tensor  # (problems, parameters)
    losses: Tensor  # (problems,); infinite while every point was rejected
    history: tuple[Tensor, ...] = ()

    def after(self, points: Tensor, losses: Tensor) -> "Best":
        """Return the best after one more point for each problem."""
        better = losses < self.losses
        least = torch.where(better, losses, self.losses)
        return Best(
            points=torch.where(better[:, None], points, self.points),
            losses=least,
            history=(*self.history, least),
        )


def search(
    loss: Loss,
    bounds: Tensor,
    seeds: list[int],
    trials: int,
    sampler: str,
    tick: Callable[[], None],
) -> Best:
    """Return each problem's best trial within ``bounds``, (2, parameters).

    Each problem has a seed and a study of its own. They go in step; ``tick`` follows each trial.
    """
    studies = [new_study(sampler, seed) for seed in seeds]
    ranges = {str(number): limits for number, limits in enumerate(bounds.T.tolist())}
    best = Best(
        points=bounds.mean(0).repeat(len(seeds), 1), losses=bounds.new_full((len(seeds),), math.inf)
    )
    for _ in range(trials):
        asked = [study.ask() for study in studies]
        points = bounds.new_tensor(
            [
                [trial.suggest_float(name, *limits) for name, limits in ranges.items()]
                for trial in asked
            ]
        )
        with torch.no_grad():
            losses = loss(points)
        # The sampler ignores a failed trial, and learns to avoid one of infinite loss.
        for study, trial, value in zip(studies, asked, losses.tolist(), strict=True):
            study.tell(trial.number, value if np.isfinite(value) else math.inf)
        best = best.after(points, losses)
        tick()
    return best


def new_study(sampler: str, seed: int) -> Any:
    """Start a multivariate TPE study in Optuna, or in its makers' faster rustuna."""
    if sampler not in SAMPLERS:
        raise InputError(f"The sampler is {sampler!r}; use {' or '.join(SAMPLERS)}.")
    try:
        library = import_module(sampler)
    except ImportError as error:
        raise InputError(
            f"The sampler {sampler} is not installed. Run: pip install {sampler}"
        ) from error
    if sampler == "optuna":
        library.logging.set_verbosity(library.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):  # older releases call multivariate experimental
        return library.create_study(
            sampler=library.samplers.TPESampler(seed=seed, multivariate=True)
        )


def descend(loss: Loss, start: Best, bounds: Tensor, epochs: int, tick: Callable[[], None]) -> Best:
    """Return the best of AdamW's steps within ``bounds``. A rejected point restarts there."""
    best = Best(start.points, start.losses)
    points = start.points.clone().requires_grad_()
    optimiser = torch.optim.AdamW([points], lr=_LEARNING_RATE, weight_decay=_WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.ExponentialLR(optimiser, _RATE_DECAY)
    for _ in range(epochs):
        losses = loss(points)
        (gradient,) = torch.autograd.grad(losses.sum(), points)
        with torch.no_grad():
            best = best.after(points, losses)
            sound = gradient.isfinite().all(1, keepdim=True) & losses.isfinite()[:, None]
            points.grad = torch.where(sound, gradient, 0)
            optimiser.step()
            points.copy_(torch.where(sound, points.clamp(*bounds), best.points))
        schedule.step()
        tick()
    return best
