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
        decades = np.round(np.log10(np.abs(self.lead_field).max() / 8))
        lead = self.lead_field * 10**-decades
        n_channels, n_sources, _ = lead.shape
        patterns, sizes, _ = np.linalg.svd(lead.reshape(n_channels, -1), full_matrices=False)
        rank = int((sizes > 1e-6 * sizes[0]).sum())
        count = min(max(count, n_sources), rank)
        modes = patterns[:, :count] / np.sqrt(np.mean(sizes[:count] ** 2))  # (channels, count)
        values = modes.T @ self.values @ modes if self.is_spectral else self.values @ modes
        return Responses(
            values=values,
            axis=self.axis,
            channels=[f"mode {n + 1}" for n in range(count)],
            lead_field=np.tensordot(modes.T, lead, axes=1),
        )

    def rescaled(self) -> "Responses":
        """Bring the data to the size that the priors expect, as SPM does."""
        if not self.is_spectral:
            return replace(self, values=self.values / self.values.std())
        step = self.axis[1] - self.axis[0]
        points = 2 * self.axis[-1] / step
        power = np.einsum("kfii->ki", self.values).real.max()  # of the strongest bin and channel
        return replace(self, values=self.values * 8 * (points + 1) / (points * step * power))

    def whitener(self, precision: Floats | None, demean: bool) -> np.ndarray:
        """Return W with WᴴW the noise's precision: over samples, or (frequencies, n², n²).

        Evoked noise is autoregressive unless a ``precision`` is given, and with ``demean`` W has
        one row fewer and ignores a constant. The errors of cross-spectra follow the mean spectrum.
        """
        if self.is_spectral:
            return self._spectral_whitener()
        if precision is None:
            first_row = np.zeros(len(self.axis))
            first_row[:2] = [1 + _AUTOCORRELATION**2, -_AUTOCORRELATION]
            precision = linalg.toeplitz(first_row)
        root = linalg.cholesky(precision)
        if not demean:
            return root
        whitened_constant = root.sum(axis=1)
        return linalg.null_space(whitened_constant[None]).T @ root

    def _spectral_whitener(self) -> np.ndarray:
        """Return W for errors whose covariance is Y ⊗ Y plus a ridge; Y is the mean spectrum."""
        mean = self.values.mean(axis=0)
        hermitian = (mean + mean.conj().mT) / 2  # Y: (frequencies, n, n)
        covariance = np.array([np.kron(matrix, matrix) for matrix in hermitian])
        ridge = np.abs(covariance).sum(axis=1).max() / 32
        factor = np.linalg.cholesky(covariance + ridge * np.eye(covariance.shape[1]))
        return np.linalg.inv(factor)


def epoch_cross_spectra(epochs: Floats, rate: float, frequencies: Floats) -> Complexes:
    """Average (epochs, channels, samples) into (frequencies, channels, channels), Hann-tapered."""
    taper = signal.get_window("hann", epochs.shape[-1])
    time = np.arange(len(taper)) / rate
    waves = taper[:, None] * np.exp(-2j * np.pi * np.outer(time, frequencies))
    sums = signal.detrend(epochs) @ waves  # (epochs, channels, frequencies)
    products = np.einsum("eif,ejf->fij", sums, sums.conj())
    return products * 2 / (len(epochs) * rate * (taper @ taper))
