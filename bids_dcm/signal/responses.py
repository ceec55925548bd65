"""M/EEG responses by bin, made ready for a fit: spatial modes, scaling and the noise's shape."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, signal

from bids_dcm.arrays import Complexes, Floats

_AUTOCORRELATION = 0.5


@dataclass(frozen=True)
class Responses:
    """Evoked responses, (bins, samples, channels), or cross-spectra, with a second channel axis.

    ``axis`` is in s or Hz, and ``lead_field`` (channels, sources, 3) if there are dipoles.
    """

    values: np.ndarray
    axis: Floats
    channels: list[str]
    lead_field: Floats | None = None

    @property
    def is_spectral(self) -> bool:
        """Whether these are cross-spectra."""
        return self.values.ndim == 4

    def in_modes(self, count: int) -> "Responses":
        """Project onto the lead fields' leading patterns, no fewer than there are sources."""
        if self.lead_field is None:
            return self
        lead = self.lead_field * 10 ** -np.round(np.log10(np.abs(self.lead_field).max() / 8))
        patterns, sizes, _ = np.linalg.svd(lead.reshape(len(lead), -1), full_matrices=False)
        count = min(max(count, lead.shape[1]), int((sizes > 1e-6 * sizes[0]).sum()))
        modes = patterns[:, :count] / np.sqrt(np.mean(sizes[:count] ** 2))
        values = modes.T @ self.values @ modes if self.is_spectral else self.values @ modes
        return Responses(
            values,
            self.axis,
            [f"mode {n + 1}" for n in range(count)],
            np.tensordot(modes.T, lead, 1),
        )

    def rescaled(self) -> "Responses":
        """Bring the data to the size that the priors expect, as SPM does."""
        if not self.is_spectral:
            return replace(self, values=self.values / self.values.std())
        step = self.axis[1] - self.axis[0]
        points, power = 2 * self.axis[-1] / step, np.einsum("kfii->ki", self.values).real.max()
        return replace(self, values=self.values * 8 * (points + 1) / (points * step * power))

    def whitener(self, precision: Floats | None, demean: bool) -> np.ndarray:
        """Return W with WᴴW the noise's precision: over samples, or (frequencies, n², n²).

        Evoked noise is autoregressive unless a ``precision`` is given, and with ``demean`` W has
        one row fewer and ignores a constant. The errors of cross-spectra follow the mean spectrum.
        """
        if self.is_spectral:
            mean = self.values.mean(axis=0)
            covariance = np.array([np.kron(y, y) for y in (mean + mean.conj().mT) / 2])
            ridge = np.abs(covariance).sum(axis=1).max() / 32
            return np.linalg.inv(
                np.linalg.cholesky(covariance + ridge * np.eye(covariance.shape[1]))
            )
        if precision is None:
            precision = linalg.toeplitz(
                np.pad([1 + _AUTOCORRELATION**2, -_AUTOCORRELATION], (0, len(self.axis) - 2))
            )
        root = linalg.cholesky(precision)
        return linalg.null_space(root.sum(axis=1)[None]).T @ root if demean else root


def epoch_cross_spectra(epochs: Floats, rate: float, frequencies: Floats) -> Complexes:
    """Average (epochs, channels, samples) into (frequencies, channels, channels), Hann-tapered."""
    taper = signal.get_window("hann", epochs.shape[-1])
    waves = taper[:, None] * np.exp(
        -2j * np.pi * np.outer(np.arange(len(taper)) / rate, frequencies)
    )
    sums = signal.detrend(epochs) @ waves
    return np.einsum("eif,ejf->fij", sums, sums.conj()) * 2 / (len(epochs) * rate * (taper @ taper))
