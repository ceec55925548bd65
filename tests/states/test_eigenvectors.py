import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import signal

from bids_dcm import leading_eigenvectors
from bids_dcm.errors import InputError
from bids_dcm.states.eigenvectors import hilbert_phases, leading_direction, phase_coherence
from tests.references import lsd_runs, papers_eigenvectors, shared, table


@given(volumes=st.integers(10, 41), regions=st.integers(3, 12), seed=st.integers(0, 999))
def test_closed_form_is_the_eigenvector(volumes, regions, seed):
    series = np.random.default_rng(seed).normal(size=(volumes, regions))
    phases = np.angle(signal.hilbert(series - series.mean(axis=0), axis=0))
    expected = np.linalg.eigh(np.cos(phases[:, :, None] - phases[:, None]))[1][..., -1]
    cosines = (leading_eigenvectors(900 + 7 * series) * expected).sum(axis=1)
    assert np.abs(cosines) == approx(1)


def test_matches_the_papers_code():
    expected = table(shared("reference/leida/eigenvectors_sub-001_ses-PLCB.tsv")).to_numpy()
    assert papers_eigenvectors(lsd_runs()[0]) == approx(expected, abs=1e-6)
    assert np.abs((leading_eigenvectors(lsd_runs()[0]) * expected).sum(axis=1)).min() > 0.9999


def test_censored_volumes_and_dead_regions_keep_their_places(rng):
    series = rng.normal(size=(80, 6))
    series[:, 2] = 5
    series[[0, 30, 31, 79]] = np.nan
    missing = np.isnan(leading_eigenvectors(series, 2.0, band=(0.01, 0.1)))
    assert (missing == (np.isnan(series) | (np.arange(6) == 2))).all()


def test_a_band_needs_the_repetition_time(rng):
    with pytest.raises(InputError, match="needs tr"):
        leading_eigenvectors(rng.normal(size=(50, 4)), band=(0.01, 0.1))


def test_stays_on_its_device():
    assert leading_direction(hilbert_phases(torch.empty(20, 5, device="meta"))).is_meta


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_cuda_agrees_with_cpu(rng):
    series = rng.normal(size=(50, 8))
    assert leading_eigenvectors(series, device="cuda") == approx(leading_eigenvectors(series))


def test_the_share_of_variance_in_the_lsd_data():
    shares = [phase_coherence(run.to_numpy(), None, None, "cpu")[1] for run in lsd_runs()]
    assert np.mean(shares) == approx(0.6132, abs=1e-4)
