import numpy as np
import pandas as pd
import pytest
import torch
from pytest import approx

from bids_dcm import fit_pdcm, fit_spdcm, simulate_pdcm
from bids_dcm.dcm.recording import prepare_recording
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.spectral_loss import ClosedForm, Simulated
from bids_dcm.inference.search import descend, search


def test_simulated_and_closed_form_spectra_agree_under_gaps_and_regression(rng):
    series = rng.normal(size=(200, 2))
    model = RegionalModel("pdcm")
    series[rng.random(200) < 0.15] = np.nan
    recording = prepare_recording(
        series, 2.0, confounds=rng.normal(size=(200, 6)), passband=(0, np.inf)
    )
    simulated = Simulated(model, recording, [[0]], 128, "cpu")
    expected = recording.welch(recording.series) / recording.variance[:, None]
    assert simulated.welch(torch.tensor(recording.series).float()).numpy() == approx(
        expected, rel=1e-3
    )
    values = model.natural(torch.zeros(14, 1).double())
    ratio = simulated(values) / ClosedForm(model, recording, "cpu")(values)
    assert ratio[0, :240].view(8, -1).mean(1).numpy() == approx(1, abs=0.12)


@pytest.mark.parametrize("sampler", ["optuna", "rustuna"])
def test_rejected_points_are_never_fatal(sampler):
    def loss(points):
        values = torch.where(points[:, 0] < 0.5, (points - 0.5).square().sum(1), torch.nan)
        return values * torch.tensor([1, 1, torch.nan])

    bounds = torch.tensor([[0.0, 0], [1, 1]]).double()
    found = search(loss, bounds, [0, 1, 2], 40, sampler, lambda: None)
    best = descend(loss, found, bounds, 200, lambda: None)
    assert (best.losses[:2] < found.losses[:2]).all() and best.losses[:2].max() < 0.002
    assert best.losses[2].isinf()


@pytest.mark.parametrize("fit", [fit_pdcm, fit_spdcm])
def test_adamw_lowers_the_loss_and_a_seed_repeats(fit):
    series = simulate_pdcm(100, 2.0, n_regions=10, step=0.05).bold
    first, again, other = (
        fit(series, 2.0, estimator="optuna", trials=12, epochs=8, seed=s) for s in (0, 0, 1)
    )
    assert (first.table.loss < first.table.loss_search).mean() >= 0.9
    assert first.fit_band == (0.01, 0.1) and not (first.losses.diff() > 0).any(axis=None)
    pd.testing.assert_series_equal(first.table.transit_time, again.table.transit_time)
    assert (first.table.transit_time != other.table.transit_time).all()
    assert first.table.transit_time.between(1, 5).all()
