"""Cross-spectra of coupled regions: S = D T Gᵥ Tᴴ Dᴴ + Gₛ w wᵀ + Gₑ, with T = (zI − A)⁻¹.

A[i, j] is the effect of j on i (Chin 2025, Eq. 22). The diagonal D holds each region's haemodynamic
response H, and the diagonal Gₑ the spectra of the observation noises. The state noises have
Gᵥ = diag(g²) + c² g gᵀ, where c is the size of a shared input. Gₛ is the spectrum of a signal that
is added to all regions, with weights w. With inhibitory states and a time scale r,
z = (s + μλ / (s + λ)) / r at s = 2πif. The plain model has z = s, and nothing shared.

Every parameter changes S by u vᴴ + v uᴴ for some pair of vectors, which gives the gradient and
Fisher's information with no Jacobian; docs/derivations.md derives them.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from bids_dcm.dcm.haemodynamics import Scanner, Values, haemodynamic_transfer
from bids_dcm.dcm.network.priors import SELF_CONNECTION, Part, Priors
from bids_dcm.dcm.regional.equations import REFERENCE_FREQUENCY, RegionalModel, inhibitory_feedback
from bids_dcm.dcm.regional.parameters import HAEMODYNAMIC

_NUDGE = 1e-5


class Spectra(NamedTuple):
    """The cross-spectra S, and the vectors u and v by which each parameter changes them.

    Fields are (windows, frequencies, regions, regions), with vectors as columns. For A[i, j], u is
    column i of ``targets`` and v column j of ``sources``. A local parameter of region i changes S
    by its factor times u vᴴ, plus the adjoint, where the pair depends on the part that it acts on.
    """

    density: Tensor  # S
    targets: Tensor  # D T
    sources: Tensor  # D T Gᵥ Tᴴ
    driven: Tensor  # D T Gᵥ
    signal: Tensor  # D T Gᵥ Tᴴ Dᴴ
    input_response: Tensor  # D T g, in every column
    weights: Tensor  # w, in every column
    factors: Tensor  # (windows, frequencies, local priors, regions)

    def slopes(self, pull: Tensor, parts: list[Part]) -> tuple[Tensor, Tensor]:
        """Return Σ tr(pull ∂S) over frequencies, for each entry of A and each local parameter.

        ``pull`` is the log-likelihood's derivative by S, and has its shape. ``parts`` has what each
        local prior acts on. The results are (windows, regions²) and (local priors × regions,).
        """
        pulled = pull @ self.targets
        on_connections = self.sources.mH @ pulled
        traces = {
            Part.RESPONSE: (self.signal.conj() * pull).sum(-2),
            Part.STATE_NOISE: (self.driven.conj() * pulled).sum(-2),
            Part.OBSERVATION_NOISE: pull.diagonal(dim1=-2, dim2=-1),
            Part.SHARED_SIGNAL: (self.weights * pull).sum(-2),
            Part.SHARED_INPUT: (self.input_response.conj() * pulled).sum(-2),
            Part.NEURONS: on_connections.diagonal(dim1=-2, dim2=-1),
        }
        on_local = self.factors * torch.stack([traces[part] for part in parts], -2)
        return 2 * on_connections.real.sum(1).mT.flatten(1), 2 * on_local.real.sum((0, 1)).flatten()

    def local_pairs(self, n_parts: int) -> tuple[Tensor, Tensor]:
        """Return u and v of the first parts: (windows, frequencies, regions, parts × regions)."""
        unit = torch.eye(self.signal.shape[-1]).to(self.signal).expand_as(self.signal)
        pairs = {
            Part.RESPONSE: (unit, self.signal),
            Part.STATE_NOISE: (self.targets, self.driven),
            Part.OBSERVATION_NOISE: (unit, unit),
            Part.SHARED_SIGNAL: (unit, self.weights.to(unit)),
            Part.SHARED_INPUT: (self.targets, self.input_response),
            Part.NEURONS: (self.targets, self.sources),
        }
        u, v = zip(*list(pairs.values())[:n_parts], strict=True)
        return torch.cat(u, -1), torch.cat(v, -1)


class _Term(NamedTuple):
    """A part of the model at each frequency, and the factors of the parameters that act on it.

    All are (frequencies, 1, regions).
    """

    value: Tensor
    factors: dict[str, Tensor]


@dataclass(frozen=True)
class NetworkModel:
    """Predicts cross-spectra at given ``frequencies`` (Hz), on their device."""

    n_regions: int
    priors: Priors
    scanner: Scanner
    frequencies: Tensor

    @cached_property
    def parts(self) -> list[Part]:
        """What each local prior acts on."""
        return [prior.acts_on for prior in self.priors.values()]

    @cached_property
    def local_blocks(self) -> list[Tensor]:
        """For each prior, (regions, free): from free parameters, in prior SDs, to its values."""
        each_region = torch.eye(self.n_regions).to(self.frequencies)
        all_regions = each_region.sum(1, keepdim=True)
        blocks = []
        for prior in self.priors.values():
            columns = [prior.shared_sd * all_regions] if prior.shared_sd else []
            if prior.own_sd:
                columns.append(prior.own_sd * each_region)
            blocks.append(torch.cat(columns, dim=1))
        return blocks

    @cached_property
    def local_map(self) -> Tensor:
        """(priors × regions, free): those blocks, along a diagonal."""
        return torch.block_diag(*self.local_blocks)

    @property
    def n_local(self) -> int:
        """The number of free local parameters."""
        return self.local_map.shape[1]

    def connectivity(self, fitted: Tensor) -> Tensor:
        """Turn (..., regions, regions), with logs on the diagonal, into A."""
        diagonal = fitted.diagonal(dim1=-2, dim2=-1)
        return fitted + torch.diag_embed(SELF_CONNECTION * diagonal.exp() - diagonal)

    def local_values(self, local: Tensor) -> dict[str, Tensor]:
        """Turn the free local parameters into each prior's values, (regions,)."""
        values = (self.local_map @ local).view(len(self.priors), -1) + self._means
        return dict(zip(self.priors, values, strict=True))

    def spectra(self, connectivity: Tensor, values: Values) -> Spectra:
        """Return the spectra of A, (windows, regions, regions), and of ``local_values``."""
        response = self._haemodynamics(values["transit_time"], values["flow_decay"])
        state_noise = self._state_noise(values)
        observation_noise = self._noise(values, "observation_noise")
        weights, shared_signal = self._shared_signal(values)
        input_sd = state_noise.value.sqrt()  # g
        shared_input = self._shared_input(values, input_sd)
        neurons = self._neurons(values)

        identity = torch.eye(self.n_regions).to(response.value)
        neural = torch.linalg.inv_ex(neurons.value * identity - connectivity[:, None]).inverse  # T
        targets = response.value.mT * neural  # D T
        input_response = (targets * input_sd).sum(-1, keepdim=True)  # D T g
        driven = targets * state_noise.value + input_response * shared_input.value  # D T Gᵥ
        signal = driven @ targets.mH
        shared = shared_signal.value * torch.outer(weights, weights)
        noise = shared + observation_noise.value * identity
        terms = (response, state_noise, observation_noise, shared_signal, shared_input, neurons)
        by_name = {name: factor for term in terms for name, factor in term.factors.items()}
        factors = torch.cat([by_name[name] for name in self.priors], 1)
        return Spectra(
            density=signal + noise,
            targets=targets,
            sources=driven @ neural.mH,
            driven=driven,
            signal=signal,
            input_response=input_response.expand_as(signal),
            weights=weights[:, None].expand_as(signal),
            factors=factors.expand(len(signal), -1, -1, -1),
        )

    @cached_property
    def _means(self) -> Tensor:
        return self.frequencies.new_tensor([[prior.mean] for prior in self.priors.values()])

    @cached_property
    def _reference_gain(self) -> float:
        return RegionalModel("spdcm", self.scanner).reference_gain

    @cached_property
    def _s(self) -> Tensor:
        """The Laplace variable s = 2πif, (frequencies, 1, 1)."""
        return 2j * math.pi * self.frequencies[:, None, None]

    @cached_property
    def _noise_shapes(self) -> dict[str, Tensor]:
        """What each parameter of a noise adds to its log density: (frequencies, 1, regions).

        That makes a parabola in log frequency: a power law that may bend.
        """
        log_frequency = torch.log(self.frequencies / REFERENCE_FREQUENCY)
        log_frequency = log_frequency[:, None, None].expand(-1, 1, self.n_regions)
        return {
            "amplitude": torch.ones_like(log_frequency),
            "exponent": -log_frequency,
            "curvature": log_frequency**2 / 2,
        }

    def _log_spectrum(self, values: Values, kind: str) -> _Term:
        """Return the log spectrum of one kind of noise, with half its derivatives.

        They are halved because u vᴴ + v uᴴ counts the change in a noise twice.
        """
        named = {f"{kind}_{name}": shape for name, shape in self._noise_shapes.items()}
        shapes = {name: shape for name, shape in named.items() if name in values}
        logs = torch.stack([values[name] * shape for name, shape in shapes.items()]).sum(0)
        return _Term(logs, {name: shape / 2 for name, shape in shapes.items()})

    def _state_noise(self, values: Values) -> _Term:
        """Return g², each region's own input. Its v holds Gᵥ, so its factors do not."""
        logs, factors = self._log_spectrum(values, "state_noise")
        return _Term(logs.exp() / self._reference_gain, factors)

    def _noise(self, values: Values, kind: str) -> _Term:
        """Return the spectrum of a noise that is added to the BOLD signal."""
        logs, halves = self._log_spectrum(values, kind)
        density = logs.exp()
        return _Term(density, {name: half * density for name, half in halves.items()})

    def _shared_input(self, values: Values, input_sd: Tensor) -> _Term:
        """Return c² g, which is 0 in a model without a shared input."""
        if "shared_input" not in values:
            return _Term(torch.zeros_like(input_sd), {})
        size = values["shared_input"]
        return _Term(size**2 * input_sd, {"shared_input": size * input_sd})

    def _shared_signal(self, values: Values) -> tuple[Tensor, _Term]:
        """Return w and Gₛ, which are 0 in a model without them."""
        if "shared_signal_weight" not in values:
            nothing = self.frequencies.new_zeros(len(self.frequencies), 1, self.n_regions)
            return nothing[0, 0], _Term(nothing, {})
        weights = values["shared_signal_weight"]
        size = values["shared_signal"]
        shape, by_shape = self._noise(values, "shared_signal")
        # w wᵀ is the sum of wᵢ eᵢ wᵀ over regions.
        factors = {name: size**2 * factor * weights for name, factor in by_shape.items()}
        factors["shared_signal"] = size * shape * weights
        factors["shared_signal_weight"] = size**2 * shape
        return weights, _Term(size**2 * shape, factors)

    def _neurons(self, values: Values) -> _Term:
        """Return z. A rise in z acts as a fall in every self-connection, so factors are −∂z."""
        z = self._s
        factors = {}
        if "inhibition" in values:
            gain = values["inhibitory_gain"].exp()
            feedback = inhibitory_feedback(values["inhibition"].exp(), gain, self._s)
            z = z + feedback
            factors["inhibition"] = -feedback
            factors["inhibitory_gain"] = -feedback * self._s / (self._s + gain)
        if "time_scale" in values:
            scale = values["time_scale"].exp()
            z = z / scale
            factors = {name: factor / scale for name, factor in factors.items()}
            factors["time_scale"] = z
        return _Term(z, factors)

    def _haemodynamics(self, transit: Tensor, decay: Tensor) -> _Term:
        """Return H for log scalings, (regions,), with central differences in the same batch."""
        transit_nudges = _NUDGE * transit.new_tensor([0, 1, -1, 0, 0]).view(-1, 1, 1, 1)
        decay_nudges = _NUDGE * decay.new_tensor([0, 0, 0, 1, -1]).view(-1, 1, 1, 1)
        values = {p.name: transit.new_tensor(p.value) for p in HAEMODYNAMIC}
        values["transit_time"] = values["transit_time"] * (transit + transit_nudges).exp()
        values["flow_decay"] = values["flow_decay"] * (decay + decay_nudges).exp()
        responses = haemodynamic_transfer(values, self._s, self.scanner)
        response, transit_up, transit_down, decay_up, decay_down = responses
        log_slopes = {
            "transit_time": (transit_up - transit_down) / (2 * _NUDGE * response),
            "flow_decay": (decay_up - decay_down) / (2 * _NUDGE * response),
        }
        return _Term(response, log_slopes)


def connectivity_slopes(connectivity: Tensor) -> Tensor:
    """Return the derivative of each entry of A by its fitted value: (windows, regions²).

    It is 1 between regions, and A[i, i] for a self-connection, whose log is fitted.
    """
    self_connections = connectivity.diagonal(dim1=1, dim2=2)
    return (1 + torch.diag_embed(self_connections - 1)).flatten(1)
