import numpy as np
import pytest
from scipy import signal

from bids_dcm.dcm.recording import prepare_recording
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.laplace import regional_posterior
from bids_dcm.dcm.regional.shrinkage import noiseless_estimates, typical_spectra

UNFILTERED = (0, np.inf)


def prepared(series):
    return prepare_recording(series, 1.0, passband=UNFILTERED)


def estimates(model, recording):
    scaled = recording.periodogram(recording.series) / recording.band_power[:, None]
    return regional_posterior(model, recording, scaled, "cpu").mean.numpy().T


@pytest.mark.parametrize("name", ["pdcm", "spdcm"])
@pytest.mark.parametrize("loss", ["censored", "shorter"])
def test_much_of_what_lost_data_do_to_the_estimates_is_predicted(name, loss, rng):
    model = RegionalModel(name)
    series = signal.lfilter([1], [1, -0.5], rng.normal(size=(300, 150)), axis=0)
    reduced = series[:180].copy()
    if loss == "censored":
        reduced = np.where(rng.random((300, 1)) < 0.4, np.nan, series)
    whole = prepared(series)
    part = prepared(reduced)
    # All regions have one spectrum, which is their mean: a name that no run has gets that.
    typical = typical_spectra([whole, part] * 12, ["any"])

    prior_sd = np.array([parameter.prior_sd for parameter in model.parameters])
    bias = (estimates(model, part) - estimates(model, whole)).mean(axis=1)
    predicted = noiseless_estimates(model, part, typical)
    predicted -= noiseless_estimates(model, whole, typical)
    left = bias - predicted[:, 0]
    assert np.linalg.norm(left / prior_sd) < 0.6 * np.linalg.norm(bias / prior_sd)
