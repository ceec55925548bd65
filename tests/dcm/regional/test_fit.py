import numpy as np
import pandas as pd
import pytest
import torch
from pytest import approx
from scipy import stats

from bids_dcm import fit_pdcm, fit_spdcm
from bids_dcm.dcm.recording import prepare_recording
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.laplace import regional_likelihood
from bids_dcm.dcm.regional.metrics import fit_metrics
from bids_dcm.errors import InputError
from tests.references import lsd_runs

FITS = {"pdcm": fit_pdcm, "spdcm": fit_spdcm}


def from_spectrum(model, deviations, n_volumes, tr, rng):
    """Draw (volumes, regions) from the model's spectrum; a stretch of a much longer series."""
    frequencies = np.maximum(np.fft.rfftfreq(4 * n_volumes, tr), 1 / (n_volumes * tr))
    values = model.natural(torch.tensor(deviations.T[..., None]))
    size = np.sqrt(model.spectrum(values, torch.tensor(frequencies)).numpy())
    white = np.fft.rfft(rng.normal(size=(len(deviations), 4 * n_volumes)))
    return np.fft.irfft(white * size)[:, :n_volumes].T


@pytest.mark.parametrize("name", FITS)
def test_intervals_cover_draws_from_the_prior(name, rng):
    model = RegionalModel(name)
    deviations = rng.normal(size=(1500, len(model.parameters))) * [
        p.prior_sd for p in model.parameters
    ]
    table = FITS[name](from_spectrum(model, deviations, 400, 1.0, rng), 1.0).table
    assert table.converged.mean() > 0.99
    truth = model.natural(torch.tensor(deviations.T))
    # Amplitudes are relative to the observed power, so their truth is not the one drawn.
    for p in (p for p in model.parameters if "amplitude" not in p.name):
        error = p.fitted_scale(table[p.name]) - p.fitted_scale(truth[p.name].numpy())
        sd = table[f"{p.name}_sd"] / (table[p.name].abs() if p.logarithmic else 1)
        assert 0.85 <= (error.abs() < stats.norm.ppf(0.95) * sd).mean() <= 0.95, p.name


@pytest.mark.parametrize("burst", [1, 5])
def test_censoring_a_fifth_moves_the_fitted_spectrum_little(rng, burst):
    model = RegionalModel("pdcm")
    spectra = []
    logs = []
    series = from_spectrum(model, np.zeros((600, 14)), 400, 2.0, rng)
    censored = series.copy()
    censored[np.repeat(rng.permutation(400 // burst) < 80 // burst, burst)] = np.nan
    for run in (series, censored):
        table = fit_pdcm(run, 2.0, passband=(0, np.inf)).table
        logs.append(np.log(table[[p.name for p in model.parameters if p.logarithmic]]))
        values = {name: torch.tensor(table[[name]].to_numpy(float)) for name in table}
        density = model.spectrum(values, torch.linspace(0.01, 0.25, 25)) * values["band_power"]
        spectra.append(density.mean(0).numpy())
    assert spectra[1] == approx(spectra[0], rel=0.05)
    assert ((logs[1] - logs[0]).mean() / logs[0].std()).abs().max() < 0.2


@pytest.mark.parametrize("name", FITS)
def test_lsd_fits(name):
    fits = [FITS[name](run, 2.0) for run in lsd_runs()]
    table = pd.concat([fit.table for fit in fits])
    assert {fit.fit_band for fit in fits} == {(0.01, 0.08)}
    assert table.converged.all()
    assert table.nmse.median() <= 0.31 < table.nmse_flat.median()


def test_units_and_neighbours_change_nothing(rng):
    series = from_spectrum(RegionalModel("pdcm"), np.zeros((6, 14)), 200, 2.0, rng)
    alone = fit_pdcm(series[:, :3], 2.0).table
    scaled = fit_pdcm(900 + 40 * series, 2.0).table
    for column in ("transit_time", "free_energy", "nmse"):
        assert scaled[column][:3].to_numpy() == approx(alone[column].to_numpy(), rel=1e-6)


def test_a_dead_region_keeps_its_row(rng):
    table = fit_spdcm(pd.DataFrame({"a": rng.normal(size=150), "b": 1.0}), 2.0).table
    assert table.converged.to_dict() == {"a": True, "b": False}
    assert table.loc["b"].drop("converged").isna().all()


def test_metrics_by_hand():
    metrics = fit_metrics(np.array([[1.0, 2, 3]]), np.array([[2.0, 2, 5]]))
    expected = [5 / 3, 5 / 33, (5 / 33) ** 0.5, 2 / 3, 3**0.5 / 2, 21**2 / (14 * 33)]
    assert np.ravel(list(metrics.values())) == approx(expected)


def test_a_short_run_is_refused(rng):
    with pytest.raises(InputError, match="too short to fit: its 16 volumes"):
        fit_pdcm(rng.normal(size=(16, 2)), 2.0, passband=(0, np.inf))


def test_the_likelihood_stays_on_its_device(rng):
    recording = prepare_recording(rng.normal(size=(100, 3)), 2.0)
    periodograms = recording.periodogram(recording.series)
    likelihood = regional_likelihood(RegionalModel("pdcm"), recording, periodograms, "meta")
    position = torch.zeros(3, 14, dtype=torch.float64, device="meta")
    assert all(part.is_meta for part in likelihood(position, torch.arange(3, device="meta")))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_cuda_agrees_with_cpu(rng):
    series = rng.normal(size=(150, 4))
    pd.testing.assert_frame_equal(
        fit_pdcm(series, 2, device="cuda").table, fit_pdcm(series, 2).table
    )
