"""P-DCM driven by one frozen draw of power-law noise: a smooth function of its parameters."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import fft
from torch import Tensor

from bids_dcm.dcm.haemodynamics import Scanner, Values, bold_signal
from bids_dcm.dcm.regional.equations import power_law
from bids_dcm.dcm.simulation import euler_cpu, euler_scan
from bids_dcm.dcm.simulation.state_equations import STATES, Network, constants

DEFAULT_STEP = 0.01  # s
DEFAULT_BURN_IN = 40.0  # s


@dataclass(frozen=True)
class Clock:
    """The volumes of a simulation, those of the burn-in first, and the Euler steps in each."""

    tr: float  # s
    n_volumes: int
    burn_in: int  # volumes
    stride: int  # steps in a volume

    @classmethod
    def of(cls, n_volumes: int, tr: float, step: float, burn_in: float) -> "Clock":
        """Round ``step`` and ``burn_in``, in s, so that both fit the repetition time."""
        return cls(
            tr, n_volumes, burn_in=int(np.ceil(burn_in / tr)), stride=max(1, round(tr / step))
        )

    @property
    def n_samples(self) -> int:
        """Volumes, with the burn-in."""
        return self.burn_in + self.n_volumes

    def period(self) -> int:
        """The samples after which the noise repeats: an even number that the FFT likes."""
        return 2 * fft.next_fast_len((self.n_samples + 1) // 2, real=True)


@dataclass(frozen=True)
class Noise:
    """Fourier coefficients of white noise, (regions, frequencies), of unit mean square."""

    state: Tensor
    observation: Tensor

    @classmethod
    def draw(cls, clock: Clock, seeds: list[list[int]], like: Tensor) -> "Noise":
        """Give each region the draw of its own seed, on the device and precision of ``like``."""
        n_observation = clock.period() // 2 + 1
        n_state = clock.period() * clock.stride // 2 + 1
        sizes = [n_observation, n_state]
        parts = np.empty((len(seeds), sum(sizes), 2), dtype=np.float32)
        for row, seed in zip(parts, seeds, strict=True):
            np.random.default_rng(seed).standard_normal(dtype=np.float32, out=row)
        # Low frequencies come first, so that a finer step adds detail to the same noise.
        white = torch.view_as_complex(torch.from_numpy(parts).to(like) * 0.5**0.5)
        observation, state = white.split(sizes, dim=1)
        return cls(state, observation)


def coloured(values: Values, kind: str, white: Tensor, clock: Clock) -> Tensor:
    """Return noise with the density of that ``kind``, (regions, samples, points a sample)."""
    duration = clock.period() * clock.tr
    n_frequencies = white.shape[1]
    index = torch.arange(n_frequencies, dtype=white.real.dtype, device=white.device)
    frequencies = index.clamp(min=1) / duration
    amplitude = values[f"{kind}_noise_amplitude"][:, None]
    exponent = values[f"{kind}_noise_exponent"][:, None]
    # A coefficient's size is √(density / (2 × duration)), which is a power law too.
    size = power_law((amplitude / (2 * duration)).sqrt(), exponent / 2, frequencies)
    scaled = torch.view_as_complex(torch.view_as_real(white) * size[..., None])
    series = torch.fft.irfft(scaled, norm="forward")
    return series.unflatten(1, (clock.period(), -1))


def simulate(
    values: Values,
    noise: Noise,
    clock: Clock,
    scanner: Scanner,
    drive: Tensor | None = None,
    network: Network | None = None,
) -> tuple[Tensor, Tensor]:
    """Return BOLD, (volumes, regions), and the states, (volumes, 6, regions), less their rest.

    The CPU kernel is used wherever it can be; it has no gradients for a network.
    """
    inputs = coloured(values, "state", noise.state, clock)[:, : clock.n_samples]
    if drive is not None:
        inputs = inputs + drive
    c = constants(values)
    differentiated = torch.is_grad_enabled() and any(
        t.requires_grad for t in (inputs, *c, *(network or ()))
    )
    use_kernel = inputs.is_cpu and not (network and differentiated)
    integrate = euler_cpu.integrate if use_kernel else euler_scan.integrate
    states = integrate(c, inputs, clock.tr / clock.stride, network)[clock.burn_in :]
    errors = coloured(values, "observation", noise.observation, clock)[:, : clock.n_volumes, 0].T
    volume = states[:, STATES.index("volume")]
    deoxy = states[:, STATES.index("deoxyhaemoglobin")]
    return bold_signal(values, volume, deoxy, scanner) + errors, states
