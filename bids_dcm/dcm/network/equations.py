"""Cross-spectra of coupled regions: S = D T Gᵥ Tᴴ Dᴴ + Gₑ, with T = (sI − A)⁻¹ and D = diag(H).

A[i, j] is the effect of j on i (Chin 2025, Eq. 22). Every parameter changes S by u vᴴ + v uᴴ for
some pair of vectors, which gives the gradient and Fisher's information with no Jacobian.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from bids_dcm.dcm.haemodynamics import Scanner, haemodynamic_transfer
from bids_dcm.dcm.regional.equations import REFERENCE_FREQUENCY, RegionalModel
from bids_dcm.dcm.regional.parameters import HAEMODYNAMIC

SELF_CONNECTION = -0.5  # Hz, times exp(θ)
SELF_SD = 0.25
# Beside A: the prior mean, and the SDs of a part that all regions share and of each one's own.
# All but exponents and curvatures are logs of a scaling.
LOCAL_PRIORS = {
    "transit_time": (0.0, 0.25, 0.125),
    "flow_decay": (0.0, 0.25, 0.0),
    "state_noise_amplitude": (0.0, 2.0, 0.25),
    "state_noise_exponent": (0.5, 0.75, 0.0),
    "state_noise_curvature": (0.0, 0.5, 0.0),
    "observation_noise_amplitude": (-2.0, 2.0, 0.5),
    "observation_noise_exponent": (0.0, 0.75, 0.0),
    "observation_noise_curvature": (0.0, 0.5, 0.0),
}
_ACTS_ON = [0, 0, 1, 1, 1, 2, 2, 2]  # H, the state noise or the observation noise
_SLOW_DECAY, _SLOW_SD = 0.06, 0.25  # Hz, the corner of a spectrum at 0.01 Hz; SD of its log
_ORDINARY_VARIANCE, _DOUBLINGS = 1.5, 10
_NUDGE = 1e-5


def coupling_sd(n_regions: int) -> float:
    """The prior SD of a connection between regions, in Hz, which keeps a large network stable."""
    return min(0.25, 0.5 / math.sqrt(n_regions))


def instability(connectivity: Tensor) -> tuple[Tensor, Tensor]:
    """The prior's hold on networks near instability, for A in Hz, (windows, regions, regions).

    An unstable A has a finite spectrum too, so the likelihood alone would cross that border. The
    covariance P under unit noise grows without bound there, and unlike an eigenvalue it is smooth.
    Returns each window's residual r, of log density −r²/2: 0 unless P is larger than one mode too
    slow for the fit band would make it, and NaN if unstable; and its derivative by A, flat.
    """
    identity = torch.eye(connectivity.shape[-1]).to(connectivity)
    covariance = _lyapunov(connectivity, identity)
    size = covariance.square().sum((1, 2))
    allowed = _ORDINARY_VARIANCE**2 * len(identity) + (2 * _SLOW_DECAY) ** -2
    residuals = (torch.log(size / allowed) / (2 * _SLOW_SD)).clamp(min=0)
    slopes = _lyapunov(connectivity.mT, covariance) @ covariance
    chain = torch.where(residuals > 0, 2 / (_SLOW_SD * size), 0)
    return torch.where(size < 1e16, residuals, torch.nan), chain[:, None] * slopes.flatten(1)


def _lyapunov(system: Tensor, source: Tensor) -> Tensor:
    """Solve A P + P Aᵀ + Q = 0 by Smith's doubling, or return infinity if A is unstable."""
    identity = torch.eye(system.shape[-1]).to(system)
    inverse = torch.linalg.inv_ex(identity / 2 - system).inverse
    step, total = inverse - identity, inverse @ source @ inverse.mT
    for _ in range(_DOUBLINGS):
        total, step = torch.baddbmm(total, step @ total, step.mT), step @ step
    return torch.where(step.abs().amax((1, 2), keepdim=True) < 1e-3, total, torch.inf)


class Spectra(NamedTuple):
    """Fields are (windows, frequencies, regions, regions), with vectors as columns.

    A[i, j] has the pair (``targets``[i], ``sources``[j]). A local parameter of region i changes S
    by its factor times u vᴴ, plus the adjoint, where the pair depends on what it acts on.
    """

    density: Tensor
    targets: Tensor
    sources: Tensor
    signal: Tensor  # S without the observation noise
    factors: Tensor  # (windows, frequencies, local priors, regions)

    def local_slopes(self, pull: Tensor) -> Tensor:
        """Return tr(pull × ∂S) summed, for each local prior and region."""
        on_h, on_state = (
            (self.signal.conj() * pull).sum(-2),
            (self.targets.conj() * (pull @ self.targets)).sum(-2),
        )
        kinds = torch.stack([on_h, on_state, pull.diagonal(dim1=-2, dim2=-1)], -2)
        return 2 * (self.factors * kinds[..., _ACTS_ON, :]).real.sum((0, 1)).flatten()

    def local_pairs(self) -> tuple[Tensor, Tensor]:
        """Return every local u and v, side by side, with the factors taken into v."""
        unit = torch.eye(self.signal.shape[-1]).to(self.signal).expand_as(self.signal)
        u, v = (
            torch.stack([first, self.targets, unit], -2)[..., _ACTS_ON, :]
            for first in (unit, self.signal)
        )
        return u.flatten(-2), (v * self.factors.conj()[:, :, None]).flatten(-2)


@dataclass(frozen=True)
class NetworkModel:
    """The model at given ``frequencies`` (Hz), on their device."""

    n_regions: int
    scanner: Scanner
    frequencies: Tensor

    @cached_property
    def local_map(self) -> Tensor:
        """(priors × regions, free): from free local parameters, in prior SDs, to all of them."""
        own, blocks = torch.eye(self.n_regions).to(self.frequencies), []
        for _, shared_sd, own_sd in LOCAL_PRIORS.values():
            columns = [shared_sd * own.sum(1, keepdim=True)] * bool(shared_sd) + [
                own_sd * own
            ] * bool(own_sd)
            blocks.append(torch.cat(columns, dim=1))
        return torch.block_diag(*blocks)

    @cached_property
    def _reference_gain(self) -> float:
        return RegionalModel("spdcm", self.scanner).reference_gain

    def connectivity(self, fitted: Tensor) -> Tensor:
        """Turn (..., regions, regions), with logs on the diagonal, into Hz."""
        diagonal = fitted.diagonal(dim1=-2, dim2=-1)
        return fitted + torch.diag_embed(SELF_CONNECTION * diagonal.exp() - diagonal)

    def spectra(self, connectivity: Tensor, local: Tensor) -> Spectra:
        """Evaluate A in Hz, (windows, regions, regions), with the free local parameters."""
        means = local.new_tensor([mean for mean, _, _ in LOCAL_PRIORS.values()])
        values = (self.local_map @ local).view(len(means), -1) + means[:, None]
        response, *by_haemodynamics = self._haemodynamics(*values[:2])
        # The log of each noise's density is a parabola in log frequency: a power law that may bend.
        octaves = torch.log(self.frequencies / REFERENCE_FREQUENCY)
        shapes = torch.stack([torch.ones_like(octaves), -octaves, octaves**2 / 2], 1)
        state, observation = ((shapes @ rows).exp()[:, None] for rows in values[2:].split(3))
        state = state / self._reference_gain

        identity = torch.eye(self.n_regions).to(response)
        system = 2j * math.pi * self.frequencies[:, None, None] * identity - connectivity[:, None]
        neural = torch.linalg.inv_ex(system).inverse
        targets = response.mT * neural
        driven = targets * state
        signal = driven @ targets.mH
        factors = torch.cat(
            [*by_haemodynamics, *(shapes[..., None] * noise / 2 for noise in (state, observation))],
            1,
        )
        return Spectra(
            signal + observation * identity,
            targets,
            driven @ neural.mH,
            signal,
            factors.expand(len(signal), -1, -1, -1),
        )

    def _haemodynamics(self, transit: Tensor, decay: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """H, and its log's derivatives by central differences; each (frequencies, 1, regions)."""
        nudges = (
            _NUDGE * transit.new_tensor([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[..., None, None, None]
        )
        values = {p.name: transit.new_tensor(p.value) for p in HAEMODYNAMIC}
        values["transit_time"] = values["transit_time"] * (transit + nudges[0]).exp()
        values["flow_decay"] = values["flow_decay"] * (decay + nudges[1]).exp()
        h = haemodynamic_transfer(
            values, 2j * math.pi * self.frequencies[:, None, None], self.scanner
        )
        return h[0], (h[1] - h[2]) / (2 * _NUDGE * h[0]), (h[3] - h[4]) / (2 * _NUDGE * h[0])
