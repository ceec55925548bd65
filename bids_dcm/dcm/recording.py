"""One run made ready for a spectral fit: its usable regions, sampling and fit band."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bids_dcm.arrays import Band, Booleans, Floats, as_series, kept_volumes, usable_regions
from bids_dcm.errors import InputError
from bids_dcm.signal import spectra
from bids_dcm.signal.cleaning import nuisance_basis
from bids_dcm.signal.passband import PassBand, detect_passband
from bids_dcm.signal.spectra import Sampling, SpectralEstimator

DEFAULT_FIT_BAND = (0.01, 0.25)
MIN_FREQUENCIES = 8
# Simple shapes of a spectrum, 1 / (1 + (f / knee)²) + floor, with the knee in Hz.
_KNEES = np.geomspace(0.005, 0.16, 6)
_FLOORS = np.geomspace(0.001, 3, 8)


@dataclass(frozen=True)
class Recording:
    """The usable regions of a run, with what is needed to predict their spectra."""

    series: Floats  # (volumes, usable regions): residuals, 0 where censored
    regions: list[str]  # all of them
    usable: Booleans  # (regions,)
    sampling: Sampling
    band: Band

    @cached_property
    def periodogram(self) -> SpectralEstimator:
        """The estimator that the likelihood uses."""
        return spectra.periodogram(self.sampling, self.band)

    @cached_property
    def welch(self) -> SpectralEstimator:
        """The estimator that fits are scored against."""
        return spectra.welch(self.sampling, self.band)

    @cached_property
    def variance(self) -> Floats:
        """Each usable region's variance over the kept volumes."""
        return self.series[self.sampling.kept].var(axis=0)

    @cached_property
    def band_power(self) -> Floats:
        """Each usable region's mean density in the fit band, as it would be without gaps."""
        return self.band_power_of(self.periodogram(self.series))

    def band_power_of(self, power: Floats) -> Floats:
        """Return the mean density without gaps, from this run's (regions, frequencies).

        Priors on amplitudes are relative to this, so a bias here would pass for an effect of
        whatever makes people move. The correction depends a little on the spectrum's shape, and
        is averaged over simple shapes by their likelihood.
        """
        if self._intact is self.sampling:
            return power.mean(axis=1)
        share = self.periodogram.surviving_share
        shapes = _simple_shapes(self.sampling.nodes)
        intact = shapes @ spectra.periodogram(self._intact, self.band).expectation.T
        correction = intact.mean(axis=1) / (self._expected_of_shapes @ share)
        return (power @ share) * (self._probability_of_shapes(power) @ correction)

    @cached_property
    def density(self) -> Floats:
        """(usable regions, frequencies): the periodogram, undone of gaps, regression and filter.

        That is the periodogram times a smooth density over its expected periodogram.
        """
        power = self.periodogram(self.series)
        ratios = _simple_shapes(self.periodogram.frequencies) / self._expected_of_shapes
        return power * (self._probability_of_shapes(power) @ ratios)

    @cached_property
    def _expected_of_shapes(self) -> Floats:
        """(shapes, frequencies): the periodogram that each simple shape would give in this run."""
        return _simple_shapes(self.sampling.nodes) @ self.periodogram.expectation.T

    def _probability_of_shapes(self, power: Floats) -> Floats:
        """Return (regions, shapes), from Whittle's likelihood of each shape at its best level."""
        share = self.periodogram.surviving_share
        expected = self._expected_of_shapes
        level = power @ (share / expected).T / share.sum()
        return special.softmax(-share.sum() * np.log(level) - np.log(expected) @ share, axis=1)

    def distortion(self, density: Floats) -> Floats:
        """Return the factor by which censoring and regression change the expected Welch spectrum.

        ``density`` is (regions, nodes), and the factor (regions, Welch frequencies).
        """
        if self._intact is self.sampling:
            return np.ones((len(density), len(self.welch.frequencies)))
        return (density @ self.welch.expectation.T) / (density @ self._intact_welch.expectation.T)

    @cached_property
    def _intact(self) -> Sampling:
        """The sampling without gaps or confounds; the very same object if the run has neither."""
        kept = np.ones_like(self.sampling.kept)
        basis = nuisance_basis(kept)
        if self.sampling.kept.all() and basis.shape == self.sampling.nuisance.shape:
            return self.sampling
        return replace(self.sampling, kept=kept, nuisance=basis)

    @cached_property
    def _intact_welch(self) -> SpectralEstimator:
        return spectra.welch(self._intact, self.band)


def _simple_shapes(frequencies: Floats) -> Floats:
    pairs = product(_KNEES, _FLOORS)
    return np.array([1 / (1 + (frequencies / knee) ** 2) + floor for knee, floor in pairs])


def prepare_recording(
    series: ArrayLike,
    tr: float,
    *,
    confounds: ArrayLike | None = None,
    passband: PassBand | Band | None = None,
    fit_band: Band | None = None,
) -> Recording:
    """Check a run and settle its fit band. The arguments are those of :func:`fit_pdcm`."""
    require_seconds(tr)
    values = as_series(series)
    regions = [str(name) for name in getattr(series, "columns", range(values.shape[1]))]
    kept = kept_volumes(values)
    usable = usable_regions(values)
    if not usable.any():
        raise InputError("Every region is constant or has missing values; nothing can be fitted.")
    basis = nuisance_basis(kept, checked_confounds(confounds, kept))
    if not isinstance(passband, PassBand):
        passband = detect_passband(values, tr, passband)
    if passband is None:
        raise InputError(
            f"The run ({len(values)} volumes, {kept.sum()} kept) has no uncensored stretch long "
            "enough to detect its pass band. State the pass band, as (0, inf) if unfiltered."
        )
    sampling = Sampling(tr, kept, basis, passband)
    band = _fit_band(sampling, fit_band or DEFAULT_FIT_BAND)
    return Recording(sampling.residual(values[:, usable]), regions, usable, sampling, band)


def require_seconds(tr: float) -> None:
    """Refuse a repetition time that cannot be in seconds."""
    if not 0 < tr < 30:
        raise InputError(f"The repetition time is {tr}; give it in seconds.")


def checked_confounds(confounds: ArrayLike | None, kept: Booleans) -> Floats | None:
    """Return (volumes, regressors), finite in every kept volume; None if there are none."""
    if confounds is None or not np.size(confounds):
        return None
    values = as_series(confounds)
    if len(values) != len(kept) or not np.isfinite(values[kept]).all():
        raise InputError(
            f"confounds must have one finite row for each of the {len(kept)} volumes; its shape "
            f"is {values.shape}."
        )
    return values


def _fit_band(sampling: Sampling, wanted: Band) -> Band:
    """Narrow the band to what the data still have, and check that enough of it is left."""
    low, high = sampling.passband.edges(sampling.tr)
    band = (float(max(wanted[0], low)), float(min(wanted[1], high)))
    n_volumes = len(sampling.kept)
    count = len(spectra.bins_within(n_volumes, sampling.tr, band))
    degrees_of_freedom = sampling.kept.sum() - sampling.nuisance.shape[1]
    left = count * degrees_of_freedom / n_volumes
    if left < MIN_FREQUENCIES:
        raise InputError(
            f"The run is too short to fit: its {n_volumes} volumes give {count} frequencies in "
            f"{band[0]:g}-{band[1]:g} Hz, worth {left:.1f} after censoring and regression, and "
            f"{MIN_FREQUENCIES} are needed. Widen the fit band or use a longer run."
        )
    return band
