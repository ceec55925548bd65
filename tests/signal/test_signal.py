from functools import partial
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nilearn.signal import clean
from pytest import approx
from scipy import linalg, signal

from bids_dcm.errors import InputError
from bids_dcm.signal import spectra
from bids_dcm.signal.cleaning import band_pass, bridge_gaps, nuisance_basis, regress_confounds
from bids_dcm.signal.parcels import Membership, parcel_means
from bids_dcm.signal.passband import PassBand, detect_passband


def red_noise(rng, volumes=400, regions=60):
    return signal.lfilter([1], [1, -0.5], rng.normal(size=(volumes + 400, regions)), axis=0)


def test_regression_equals_nilearns(rng):
    series = rng.normal(size=(90, 4))
    confounds = rng.normal(size=(90, 7))
    expected = clean(series, confounds=confounds, detrend=True, standardize=None)
    assert regress_confounds(series, confounds) == approx(expected + series.mean(axis=0))


def test_a_mirrored_pair_of_censored_spikes_leaves_no_trace():
    wave = np.sin(2 * np.pi * 0.03 * 2 * np.arange(200))[:, None]
    censored = wave.copy()
    censored[[50, 149]] = np.nan
    filtered, expected = (band_pass(x, 2, (0.01, 0.1)) for x in (bridge_gaps(censored)[0], wave))
    assert filtered == approx(expected, abs=0.03)


def test_more_regressors_than_volumes_are_refused(rng):
    with pytest.raises(InputError, match="30 volumes remain for 27 regressors"):
        regress_confounds(rng.normal(size=(30, 2)), rng.normal(size=(30, 25)))


def test_pass_bands_are_detected(rng):
    noise = red_noise(rng)
    assert detect_passband(noise[:400], 2.0) == PassBand()
    frequencies = np.fft.rfftfreq(400, 2.0)[:, None]
    inside = (frequencies >= 0.01) & (frequencies <= 0.08)
    walled = np.fft.irfft(np.fft.rfft(noise[:400], axis=0) * inside, axis=0)
    assert detect_passband(walled, 2.0) == PassBand(0.01, 0.08)
    gradual = signal.sosfiltfilt(signal.butter(5, 0.1, fs=0.5, output="sos"), noise, axis=0)
    assert detect_passband(gradual[200:600], 2.0) == PassBand(0, 0.1, 5)
    assert detect_passband(noise[:30], 2.0) is None


def test_welch_equals_scipys(rng):
    series = signal.detrend(rng.normal(size=(300, 3)), axis=0)
    kept = np.ones(300, bool)
    welch = spectra.welch(spectra.Sampling(2.0, kept, nuisance_basis(kept), PassBand()), (0, 1))
    expected = signal.welch(series, 0.5, nperseg=128, nfft=512, axis=0)[1][1:-1].T
    assert welch(series)[:, 12:] == approx(expected[:, 12:], rel=1e-3)


@given(seed=st.integers(0, 999), estimator=st.sampled_from([spectra.periodogram, spectra.welch]))
def test_expectation_is_exact_under_gaps_and_regression(seed, estimator):
    rng = np.random.default_rng(seed)
    kept = rng.random(140) > 0.2
    sampling = spectra.Sampling(
        3.0, kept, nuisance_basis(kept, rng.normal(size=(140, 5))), PassBand()
    )
    estimate = estimator(sampling, (0.01, 0.15))
    root = linalg.cholesky(linalg.toeplitz(0.5 ** np.arange(140)) / 0.75, lower=True)
    density = 2 * 3.0 / np.abs(1 - 0.5 * np.exp(-2j * np.pi * 3.0 * sampling.nodes)) ** 2
    assert estimate.expectation @ density == approx(estimate(root).sum(axis=0), rel=5e-3)


@given(
    seed=st.integers(0, 999),
    censored=st.sampled_from([0, 0.2, 0.6]),
    n_volumes=st.integers(150, 260),
    estimator=st.sampled_from(
        [spectra.periodogram, spectra.welch, partial(spectra.periodogram, window=slice(30, 101))]
    ),
)
def test_expectations_over_lags_equal_those_from_spectral_windows(
    seed, censored, n_volumes, estimator
):
    rng = np.random.default_rng(seed)
    kept = rng.random(n_volumes) >= censored
    kept[60 : 60 + round(150 * censored)] = False
    nuisance = nuisance_basis(kept, rng.normal(size=(n_volumes, 5)))
    sampling = spectra.Sampling(3.0, kept, nuisance, PassBand(0.01, 0.12, 5))
    direct = estimator(sampling, (0.01, 0.15))
    expected = np.stack([direct.expectation, direct.imaginary_expectation])
    with mock.patch.object(spectra, "_FEW_SUMS", 0):
        by_lag = estimator(sampling, (0.01, 0.15))
        found = np.stack([by_lag.expectation, by_lag.imaginary_expectation])
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_long_run_needs_no_matrix_of_volumes_by_frequencies(rng):
    kept = rng.random(20_000) > 0.1
    sampling = spectra.Sampling(2.0, kept, nuisance_basis(kept), PassBand())
    estimate = spectra.periodogram(sampling, (0.01, 0.25))
    assert estimate.expectation.sum(axis=1) == approx(1)
    assert estimate(rng.normal(size=(20_000, 4))).mean() == approx(2 * 2.0, rel=0.02)
    assert "waves" not in vars(estimate.segments)


def test_parcel_means_leave_out_empty_and_broken_voxels(rng):
    volumes = 100 + rng.normal(size=(6, 8))
    volumes[:, 1] = 0
    volumes[:, 2] = np.nan
    volumes[3, 4] = np.inf
    volumes[:, 6] = 0
    (means,) = parcel_means(
        lambda: volumes, [Membership.of_labels(np.array([0, 0, 0, 1, 1, 1, 2, -1]), 4)]
    )
    assert means.n_voxels.tolist() == [1, 2, 0, 0]
    assert means.series[:, :2] == approx(np.c_[volumes[:, 0], volumes[:, [3, 5]].mean(axis=1)])
    assert np.isnan(means.series[:, 2:]).all()
