"""Cross-spectra of coupled regions: S = D T Gᵥ Tᴴ Dᴴ + Gₑ, with T = (sI − A)⁻¹ and D = diag(H).

A[i, j] is the effect of j on i (Chin 2025, Eq. 22). H is each region's haemodynamic response, and
Gᵥ and Gₑ are the diagonal spectra of the state and observation noises. Every parameter changes S by
u vᴴ + v uᴴ for some pair of vectors, which gives the gradient and Fisher's information with no
Jacobian; docs/methods.md derives them.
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
SELF_SD = 0.25  # of θ
_NUDGE = 1e-5
_RESPONSE, _STATE_NOISE, _OBSERVATION_NOISE = range(3)  # H, Gᵥ and Gₑ


class LocalPrior(NamedTuple):
    """The prior of a parameter that each region has: a part that all share, plus its own."""

    acts_on: int
    mean: float
    shared_sd: float
    own_sd: float = 0.0


# All but exponents and curvatures are logs of a scaling.
LOCAL_PRIORS = {
    "transit_time": LocalPrior(_RESPONSE, mean=0.0, shared_sd=0.25, own_sd=0.125),
    "flow_decay": LocalPrior(_RESPONSE, mean=0.0, shared_sd=0.25),
    "state_noise_amplitude": LocalPrior(_STATE_NOISE, mean=0.0, shared_sd=2.0, own_sd=0.25),
    "state_noise_exponent": LocalPrior(_STATE_NOISE, mean=0.5, shared_sd=0.75),
    "state_noise_curvature": LocalPrior(_STATE_NOISE, mean=0.0, shared_sd=0.5),
    "observation_noise_amplitude": LocalPrior(
        _OBSERVATION_NOISE, mean=-2.0, shared_sd=2.0, own_sd=0.5
    ),
    "observation_noise_exponent": LocalPrior(_OBSERVATION_NOISE, mean=0.0, shared_sd=0.75),
    "observation_noise_curvature": LocalPrior(_OBSERVATION_NOISE, mean=0.0, shared_sd=0.5),
}
_ACTS_ON = [prior.acts_on for prior in LOCAL_PRIORS.values()]


def coupling_sd(n_regions: int) -> float:
    """The prior SD of a connection between regions, in Hz, which keeps a large network stable."""
    return min(0.25, 0.5 / math.sqrt(n_regions))


class Spectra(NamedTuple):
    """The cross-spectra S, and the vectors u and v by which each parameter changes them.

    Fields are (windows, frequencies, regions, regions), with vectors as columns. For A[i, j], u is
    column i of ``targets`` and v column j of ``sources``. A local parameter of region i changes S
    by its factor times u vᴴ, plus the adjoint, where the pair depends on what it acts on.
    """

    density: Tensor  # S
    targets: Tensor  # D T
    sources: Tensor  # D T Gᵥ Tᴴ
    signal: Tensor  # S − Gₑ
    factors: Tensor  # (windows, frequencies, local priors, regions)

    def connection_slopes(self, pull: Tensor) -> Tensor:
        """Return Σ tr(pull ∂S) over frequencies for each entry of A: (windows, regions²).

        ``pull`` is the log-likelihood's derivative by S, and has its shape.
        """
        return 2 * (self.targets.mH @ pull @ self.sources).real.sum(1).flatten(1)

    def local_slopes(self, pull: Tensor) -> Tensor:
        """Return Σ tr(pull ∂S) over windows and frequencies: (local priors × regions,)."""
        on_response = (self.signal.conj() * pull).sum(-2)
        on_state_noise = (self.targets.conj() * (pull @ self.targets)).sum(-2)
        on_observation_noise = pull.diagonal(dim1=-2, dim2=-1)
        traces = _by_local_prior(on_response, on_state_noise, on_observation_noise)
        return 2 * (self.factors * traces).real.sum((0, 1)).flatten()

    def local_pairs(self) -> tuple[Tensor, Tensor]:
        """Return every local u, and every v with its factor taken in.

        Each is (windows, frequencies, regions, local priors × regions).
        """
        unit = torch.eye(self.signal.shape[-1]).to(self.signal).expand_as(self.signal)
        u = _by_local_prior(unit, self.targets, unit)
        v = _by_local_prior(self.signal, self.targets, unit) * self.factors.conj()[:, :, None]
        return u.flatten(-2), v.flatten(-2)


def _by_local_prior(response: Tensor, state_noise: Tensor, observation_noise: Tensor) -> Tensor:
    """Give each local prior the one, (..., regions), that it acts on: (..., priors, regions)."""
    return torch.stack([response, state_noise, observation_noise], -2)[..., _ACTS_ON, :]


class _Haemodynamics(NamedTuple):
    """H and the derivatives of its log, each (frequencies, 1, regions)."""

    response: Tensor
    by_transit_time: Tensor
    by_flow_decay: Tensor


@dataclass(frozen=True)
class NetworkModel:
    """Predicts cross-spectra at given ``frequencies`` (Hz), on their device."""

    n_regions: int
    scanner: Scanner
    frequencies: Tensor

    @cached_property
    def local_map(self) -> Tensor:
        """(priors × regions, free): from free local parameters, in prior SDs, to all of them."""
        each_region = torch.eye(self.n_regions).to(self.frequencies)
        all_regions = each_region.sum(1, keepdim=True)
        blocks = []
        for prior in LOCAL_PRIORS.values():
            columns = [prior.shared_sd * all_regions]
            if prior.own_sd:
                columns.append(prior.own_sd * each_region)
            blocks.append(torch.cat(columns, dim=1))
        return torch.block_diag(*blocks)

    @property
    def n_local(self) -> int:
        """The number of free local parameters."""
        return self.local_map.shape[1]

    @cached_property
    def _reference_gain(self) -> float:
        return RegionalModel("spdcm", self.scanner).reference_gain

    def connectivity(self, fitted: Tensor) -> Tensor:
        """Turn (..., regions, regions), with logs on the diagonal, into Hz."""
        diagonal = fitted.diagonal(dim1=-2, dim2=-1)
        return fitted + torch.diag_embed(SELF_CONNECTION * diagonal.exp() - diagonal)

    def spectra(self, connectivity: Tensor, local: Tensor) -> Spectra:
        """Return the spectra of A in Hz, (windows, regions, regions), and free local parameters."""
        means = local.new_tensor([prior.mean for prior in LOCAL_PRIORS.values()])
        values = (self.local_map @ local).view(len(means), -1) + means[:, None]  # (priors, regions)
        (transit_time, flow_decay), of_state, of_observation = values.split([2, 3, 3])
        haemodynamics = self._haemodynamics(transit_time, flow_decay)
        shapes = self._noise_shapes()
        state_noise = (shapes @ of_state).exp()[:, None] / self._reference_gain  # Gᵥ
        observation_noise = (shapes @ of_observation).exp()[:, None]  # Gₑ

        identity = torch.eye(self.n_regions).to(haemodynamics.response)
        neural = torch.linalg.inv_ex(self._s * identity - connectivity[:, None]).inverse  # T
        targets = haemodynamics.response.mT * neural  # D T
        driven = targets * state_noise  # D T Gᵥ
        signal = driven @ targets.mH
        # A noise has u = v, so u vᴴ + v uᴴ would count its change twice.
        factors = [
            haemodynamics.by_transit_time,
            haemodynamics.by_flow_decay,
            shapes[..., None] * state_noise / 2,
            shapes[..., None] * observation_noise / 2,
        ]
        return Spectra(
            density=signal + observation_noise * identity,
            targets=targets,
            sources=driven @ neural.mH,
            signal=signal,
            factors=torch.cat(factors, 1).expand(len(signal), -1, -1, -1),
        )

    @cached_property
    def _s(self) -> Tensor:
        """The Laplace variable s = 2πif, (frequencies, 1, 1)."""
        return 2j * math.pi * self.frequencies[:, None, None]

    def _noise_shapes(self) -> Tensor:
        """Return what amplitude, exponent and curvature add to a log density: (frequencies, 3).

        That makes a parabola in log frequency: a power law that may bend.
        """
        log_frequency = torch.log(self.frequencies / REFERENCE_FREQUENCY)
        constant = torch.ones_like(log_frequency)
        return torch.stack([constant, -log_frequency, log_frequency**2 / 2], 1)

    def _haemodynamics(self, transit: Tensor, decay: Tensor) -> _Haemodynamics:
        """Evaluate log scalings, (regions,), with central differences in the same batch."""
        transit_nudges = _NUDGE * transit.new_tensor([0, 1, -1, 0, 0]).view(-1, 1, 1, 1)
        decay_nudges = _NUDGE * decay.new_tensor([0, 0, 0, 1, -1]).view(-1, 1, 1, 1)
        values = {p.name: transit.new_tensor(p.value) for p in HAEMODYNAMIC}
        values["transit_time"] = values["transit_time"] * (transit + transit_nudges).exp()
        values["flow_decay"] = values["flow_decay"] * (decay + decay_nudges).exp()
        responses = haemodynamic_transfer(values, self._s, self.scanner)
        response, transit_up, transit_down, decay_up, decay_down = responses
        return _Haemodynamics(
            response,
            by_transit_time=(transit_up - transit_down) / (2 * _NUDGE * response),
            by_flow_decay=(decay_up - decay_down) / (2 * _NUDGE * response),
        )


def connectivity_slopes(connectivity: Tensor) -> Tensor:
    """Return the derivative of each entry of A by its fitted value: (windows, regions²).

    It is 1 between regions, and A[i, i] for a self-connection, whose log is fitted.
    """
    self_connections = connectivity.diagonal(dim1=1, dim2=2)
    return (1 + torch.diag_embed(self_connections - 1)).flatten(1)
