import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bids_dcm import fit_pdcm
from bids_dcm.analyses.regional.cause_text import likely_causes
from bids_dcm.analyses.regional.causes import network_change, sensitivity
from bids_dcm.analyses.regional.resolution import resolutions
from bids_dcm.dcm.regional.equations import RegionalModel
from bids_dcm.dcm.regional.parameters import PARAMETERS
from bids_dcm.stats.linear import LinearTest
from simulations.regional import Scan, draw_people, scan_and_fit
from tests.studies import add_series, red_series


def test_the_resolution_from_the_table_has_the_fits_own_contractions():
    series = red_series(0, volumes=300)
    series.iloc[:, 0] = 0
    series.iloc[40:70] = np.nan
    fit = fit_pdcm(series, 1, passband=(0, np.inf))
    resolution = resolutions(RegionalModel("pdcm"), fit.table, fit.fit_band)
    stored = fit.table.filter(like="_contraction").to_numpy()
    assert resolution.diagonal(axis1=1, axis2=2) == approx(stored, abs=0.04, nan_ok=True)


@pytest.mark.parametrize("cause", ["inhibition", "transit_time", "state_noise_exponent"])
def test_a_planted_cause_is_in_a_small_set(cause, rng):
    scan = Scan("unfiltered", tr=1)
    people = draw_people("pdcm", 20, rng)
    before = scan_and_fit("pdcm", people, {}, scan, rng)
    after = scan_and_fit("pdcm", people, {cause: 0.7}, scan, rng)
    rows = np.concatenate(np.stack([before.estimates, after.estimates], axis=1))
    test = LinearTest(np.tile([[0.0], [1.0]], (20, 1)), np.repeat(np.arange(20), 2), within=True)
    resolution = (before.resolution + after.resolution).mean(axis=0) / 2
    informed = sensitivity(RegionalModel("pdcm"), before.band, rows, resolution, 20)
    effect, found = network_change(test, rows, informed)
    place = [parameter.name for parameter in PARAMETERS["pdcm"]].index(cause)
    assert effect.p < 0.001
    assert found.credible[place] and found.credible.sum() <= 3
    assert found.change[place] > 0


def test_the_findings_lead_with_the_network_that_changed(study):
    said = study.group("--analyses", "pdcm")
    assert "* P-DCM: spectrum of Vis" in said
    assert "P-DCM: the spectrum of Vis changed" in study.detail()
    assert "spectrum of Default" not in said
    causes = study.table("*pdcm_causes.tsv")
    assert causes.groupby("region")["probability"].sum().to_dict() == approx(
        {"Vis": 1, "Default": 1}
    )


def test_regions_without_networks_get_the_reason(app):
    for person in range(3):
        for session in range(2):
            series = red_series([person, session], regions=["one", "two"])
            add_series(app.source, f"sub-{person}_ses-{session}_task-rest", series)
    app.participant(analyses=["pdcm"])
    app.group()
    assert "No cause is named, since the atlas's table has no network column" in app.detail()
    assert not app.files("*_causes.tsv")


@pytest.mark.parametrize(
    ("probabilities", "p_single", "n_directions", "words"),
    [
        ([0.81, 0.16, 0.03], 0.4, 3, "most likely transit time (0.81) or self-decay (0.16)"),
        ([0.81, 0.16, 0.03], 0.01, 3, "no single parameter accounts for it"),
        ([0.2, 0.15, 0.09], 0.4, 3, "cannot tell which"),
        ([0.81, 0.16, 0.03], np.nan, 1, "cannot tell which"),
    ],
)
def test_a_cause_is_named_only_if_the_data_single_it_out(
    probabilities, p_single, n_directions, words
):
    names = ["transit_time", "self_decay", "inhibition"]
    causes = pd.DataFrame({"parameter": names, "probability": probabilities, "credible": True})
    assert words in likely_causes(
        pd.Series({"p_single": p_single, "n_directions": n_directions}), causes
    )
