import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bids_dcm.analyses.summaries import estimate
from bids_dcm.dcm.recording import prepare_recording
from simulations.alterations import Scan, censored
from tests.studies import red_series

UNFILTERED = (0, np.inf)


def spectral(series):
    recording = prepare_recording(series, 2.0, passband=UNFILTERED)
    return pd.DataFrame(estimate.spectral_summaries(recording))


def test_white_noise_has_its_density_and_the_middle_of_the_band(rng):
    means = spectral(3 * rng.normal(size=(600, 300))).mean()
    assert means["amplitude"] == approx(np.log(9 * 2 * 2.0) / 2, abs=0.01)  # one-sided: 2 σ² TR
    assert np.exp(means["centroid"]) == approx(0.13, abs=0.002)


@pytest.mark.parametrize("memory", [0.3, 0.8])
def test_censoring_a_fifth_hardly_moves_them(rng, memory):
    shifts = []
    for seed in range(12):
        series = red_series(seed, 240, range(400), memory).to_numpy()
        shifts.append((spectral(censored(Scan(series, 2.0), rng).series) - spectral(series)).mean())
    assert pd.DataFrame(shifts).mean().abs().max() < 0.004


def test_global_connectivity_is_the_correlation_with_the_others_sum(rng):
    series = rng.normal(size=(50, 5)) + rng.normal(size=(50, 1))
    scores = (series - series.mean(axis=0)) / series.std(axis=0)
    expected = [np.corrcoef(own, scores.sum(axis=1) - own)[0, 1] for own in scores.T]
    assert np.tanh(estimate.global_connectivity(np.corrcoef(series.T))) == approx(expected)


def test_two_separate_networks_have_their_closed_forms():
    correlations = np.kron(np.eye(2), [[1, 0.6], [0.6, 1]]) - 0.1 * np.kron(
        1 - np.eye(2), np.ones((2, 2))
    )
    networks = pd.Series(list("aabb"), ["Cuneus_L", "Cuneus_R", "Insula_L", "Insula_R"])
    assert estimate.connectivity_summaries(correlations, networks) == approx(
        {
            "mean_connectivity": (np.arctanh(0.6) + 2 * np.arctanh(-0.1)) / 3,
            "within_networks": np.arctanh(0.6),
            "between_networks": np.arctanh(-0.1),
            "homotopic": np.arctanh(0.6),
        }
    )


def test_two_beating_waves_have_their_closed_forms():
    waves = np.cos(2 * np.pi * np.arange(1000)[:, None] * [0.05, 0.06])
    summaries = estimate.phase_summaries(waves, 1.0, band=None)
    assert summaries["synchrony"] == approx(2 / np.pi, abs=1e-3)  # the mean of |cos|
    assert summaries["metastability"] == approx((0.5 - 4 / np.pi**2) ** 0.5, abs=1e-3)
