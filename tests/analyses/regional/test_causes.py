import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bids_dcm import fit_pdcm
from bids_dcm.analyses.regional.causes import network_change, sensitivity
from bids_dcm.analyses.regional.report import likely_cause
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
    assert "* Regional P-DCM: BOLD spectrum in " in said
    rows = study.findings("P-DCM")
    assert rows.finding.str.contains("Vis").all() and (rows.p_fwe < 0.05).all()
    assert (
        rows.p_fwe.min() == study.table("*pdcm_clusters.tsv").query("scope == 'joint'").p_fwe.min()
    )
    causes = study.table("*pdcm_causes.tsv")
    assert causes.groupby("region")["probability"].sum().to_dict() == approx(
        {"Vis": 1, "Default": 1}
    )


def test_regions_without_networks_get_no_cause(app):
    for person in range(3):
        for session in range(2):
            series = red_series([person, session], regions=["one", "two"])
            add_series(app.source, f"sub-{person}_ses-{session}_task-rest", series)
    app.participant(analyses=["pdcm"])
    app.group()
    assert "most probably" not in " ".join(app.findings("P-DCM").finding)
    assert not app.files("*_causes.tsv")


@pytest.mark.parametrize(
    ("probabilities", "test", "is_named"),
    [
        ([0.81, 0.16, 0.03], {}, True),
        ([0.81, 0.16, 0.03], {"p_single": 0.01}, False),
        ([0.81, 0.16, 0.03], {"p_holm": 0.2}, False),
        ([0.81, 0.16, 0.03], {"p_single": np.nan, "n_directions": 1}, False),
        ([0.45, 0.4, 0.15], {}, False),
    ],
)
def test_a_cause_is_named_only_if_the_data_single_it_out(probabilities, test, is_named):
    names = ["transit_time", "self_decay", "inhibition"]
    causes = pd.DataFrame({"region": "Vis", "parameter": names, "probability": probabilities})
    usual = {"region": "Vis", "p_holm": 0.001, "p_single": 0.4, "n_directions": 3}
    cause = likely_cause(pd.Series(usual | test), causes)
    assert cause["parameter"] == "transit_time" if is_named else cause is None
