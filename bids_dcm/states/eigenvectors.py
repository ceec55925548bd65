"""The leading eigenvector of phase coherence at each volume (Olsen et al. 2022)."""

import numpy as np
import torch
from numpy.typing import ArrayLike

from bids_dcm.arrays import Band, Floats, as_series, kept_volumes, usable_regions
from bids_dcm.errors import InputError
from bids_dcm.signal.cleaning import band_pass, bridge_gaps

MIN_VOLUMES = 10


def leading_eigenvectors(
    series: ArrayLike, tr: float | None = None, *, band: Band | None = None, device: str = "cpu"
) -> Floats:
    """Return the leading eigenvector of cos(φ_j − φ_k) at each volume, for Hilbert phases φ.

    Parameters
    ----------
    series
        (volumes, regions). A row of NaN is a censored volume, which is interpolated for the
        phase and comes back as NaN. So does a region that is constant or has missing values.
    tr, band
        Give both, in s and Hz, to band-pass the series first. By default only the mean is removed.
    device
        A PyTorch device, such as ``"cuda"``.

    Returns
    -------
    ndarray
        (volumes, regions), each row of unit length. Its sign has no meaning; the element of
        largest magnitude is made positive.

    Examples
    --------
    >>> wave = np.sin(np.arange(100) / 3)
    >>> bids_dcm.leading_eigenvectors(np.column_stack([wave, wave, -wave]))[50].round(2) ** 2
    array([0.3364, 0.3364, 0.3364])
    """
    vectors, _ = phase_coherence(as_series(series), tr, band, device)
    return vectors


def phase_coherence(
    values: Floats, tr: float | None, band: Band | None, device: str
) -> tuple[Floats, float]:
    """Return the eigenvectors, and their mean share of variance: ½ + ½ |mean of exp(2iφ)|."""
    phases, span = _phases(values, tr, band, device)
    kept = kept_volumes(values)
    usable = usable_regions(values)
    vectors = np.full_like(values, np.nan)
    vectors[span, usable] = leading_direction(phases).cpu().numpy()
    vectors[~kept] = np.nan
    share = 0.5 + 0.5 * torch.exp(2j * phases).mean(1).abs().cpu().numpy()
    return vectors, float(share[kept[span]].mean())


def order_parameter(values: Floats, tr: float, band: Band | None) -> Floats:
    """Return Kuramoto's |mean of exp(iφ)| over regions, at each kept volume."""
    phases, span = _phases(values, tr, band, "cpu")
    return torch.exp(1j * phases).mean(1).abs().numpy()[kept_volumes(values)[span]]


def _phases(
    values: Floats, tr: float | None, band: Band | None, device: str
) -> tuple[torch.Tensor, slice]:
    """Return the usable regions' phases from the first kept volume to the last, and that span."""
    kept = kept_volumes(values)
    usable = usable_regions(values)
    if usable.sum() < 2 or kept.sum() < MIN_VOLUMES:
        raise InputError(
            f"Phase coherence needs 2 regions that vary and {MIN_VOLUMES} volumes; there are "
            f"{usable.sum()} and {kept.sum()}."
        )
    unbroken, span = bridge_gaps(values[:, usable])
    if band is not None:
        if tr is None or not 0 <= band[0] < min(band[1], 0.5 / tr):
            raise InputError(f"Filtering needs tr and a band below Nyquist, not {tr} and {band}.")
        unbroken = band_pass(unbroken, tr, band)
    return hilbert_phases(torch.as_tensor(unbroken.copy(), device=device)), span


def hilbert_phases(series: torch.Tensor) -> torch.Tensor:
    """Return the phase of the analytic signal of (volumes, regions), without its mean."""
    n_volumes = len(series)
    positive = torch.fft.rfft(series - series.mean(0), dim=0)
    positive[1 : (n_volumes + 1) // 2] *= 2
    return torch.fft.ifft(positive, n_volumes, dim=0).angle()


def leading_direction(phases: torch.Tensor) -> torch.Tensor:
    """Return the eigenvectors in closed form: v ∝ cos(φ − ψ), with 2ψ = arg Σ exp(2iφ)."""
    doubled = 2 * phases
    axis = torch.atan2(doubled.sin().sum(1), doubled.cos().sum(1)) / 2
    vectors = torch.nn.functional.normalize(torch.cos(phases - axis[:, None]), dim=1)
    largest = vectors.gather(1, vectors.abs().argmax(1, keepdim=True))
    return vectors * largest.sign()
