"""The prior that holds a network back from instability.

An unstable A has a finite spectrum too, so the likelihood alone would cross that border. The
states' covariance P under unit noise grows without bound there, and unlike an eigenvalue it is
smooth.
"""

from typing import NamedTuple

import torch
from torch import Tensor

_SLOW_DECAY = 0.06  # Hz, the corner of a spectrum at 0.01 Hz
_SLOW_SD = 0.25  # of its log
_ORDINARY_VARIANCE = 1.5  # allowed to each mode
_DOUBLINGS = 10


class Instability(NamedTuple):
    """A residual r for each window, whose log prior density is −r²/2."""

    residuals: Tensor  # (windows,)
    slopes: Tensor  # (windows, regions²): ∂r/∂A


def instability(connectivity: Tensor) -> Instability:
    """Measure how near A is to instability, for A in Hz, (windows, regions, regions).

    The residual is 0 unless P is larger than one mode too slow for the fit band would make it,
    and NaN if A is unstable.
    """
    identity = torch.eye(connectivity.shape[-1]).to(connectivity)
    covariance = _lyapunov(connectivity, identity)
    size = covariance.square().sum((1, 2))  # ‖P‖²
    allowed = _ORDINARY_VARIANCE**2 * len(identity) + (2 * _SLOW_DECAY) ** -2
    residuals = (torch.log(size / allowed) / (2 * _SLOW_SD)).clamp(min=0)

    # ∂‖P‖²/∂A = 4 Λ P, where Λ solves the adjoint equation Aᵀ Λ + Λ A + P = 0.
    adjoint = _lyapunov(connectivity.mT, covariance)
    scale = torch.where(residuals > 0, 2 / (_SLOW_SD * size), 0)
    slopes = scale[:, None] * (adjoint @ covariance).flatten(1)
    return Instability(torch.where(size < 1e16, residuals, torch.nan), slopes)


def _lyapunov(system: Tensor, source: Tensor) -> Tensor:
    """Solve A P + P Aᵀ + Q = 0 by Smith's doubling, or return infinity if A is unstable."""
    identity = torch.eye(system.shape[-1]).to(system)
    inverse = torch.linalg.inv_ex(identity / 2 - system).inverse
    step = inverse - identity
    total = inverse @ source @ inverse.mT
    for _ in range(_DOUBLINGS):
        total = torch.baddbmm(total, step @ total, step.mT)
        step = step @ step
    has_decayed = step.abs().amax((1, 2), keepdim=True) < 1e-3
    return torch.where(has_decayed, total, torch.inf)
