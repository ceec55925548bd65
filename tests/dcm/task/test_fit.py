"""Task DCM against SPM, other integrators and planted truth."""

import numpy as np
import pandas as pd
import pytest

from bids_dcm import fit_task
from bids_dcm.dcm.haemodynamics import Scanner
from bids_dcm.dcm.task.equations import TaskModel
from bids_dcm.dcm.task.inputs import input_grid
from bids_dcm.dcm.task.names import MODELS
from bids_dcm.dcm.task.schedule import cut_run
from bids_dcm.dcm.task.structure import build_structure
from bids_dcm.errors import InputError
from simulations.task import CHAIN, TR, semantic_run, simulate_task
from tests.references import DATA, numbers, shared

SPM = numbers(DATA / "spm_task/fit.json")
SPM_REGIONS = ["r0", "r1", "r2"]
SPM_MODEL = {
    "connections": ["r0 <-> r1", "r1 <-> r2"],
    "drives": {"drive": ["r0"]},
    "modulates": {"context": ["r0 -> r1", "r2 -> r2"]},
}
SPM_RUN = SPM_MODEL | {
    "series": pd.DataFrame(SPM["series"], columns=SPM_REGIONS),
    "tr": SPM["tr"],
    "events": pd.DataFrame(SPM["events"]),
    "delays": SPM["delays"],
}


def task_model(name, structure, events, n_volumes, delays):
    grid = input_grid(events, structure.trial_types, n_volumes, TR)
    schedule = cut_run(grid.to_numpy(), n_volumes, TR, np.array(delays))
    return TaskModel(name, structure, schedule, Scanner())


def chain_model(name):
    structure = build_structure(CHAIN.regions, **CHAIN.model)
    return task_model(name, structure, CHAIN.events, CHAIN.n_volumes, [0, 0, 0])


def planted(name, rng):
    """Parameters of the chain, with clear drives and modulations."""
    priors = CHAIN.priors(name)
    truth = rng.normal(priors["prior_mean"], priors["prior_sd"] / 2)
    truth[priors["matrix"] == "B"] = [0.4, -0.5]
    truth[priors["matrix"] == "C"] = [0.8, 0.6]
    return truth


def assert_matches_spm(fit, theirs):
    ours = pd.concat([fit.table, fit.local])
    np.testing.assert_allclose(ours["prior_mean"], theirs["prior_mean"])
    np.testing.assert_allclose(ours["prior_sd"] ** 2, theirs["prior_variance"])
    np.testing.assert_allclose(ours["mean"], theirs["mean"], atol=0.02)
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.02)
    np.testing.assert_allclose(fit.regions["log_precision"], theirs["log_precision"], atol=0.005)
    assert fit.free_energy == pytest.approx(theirs["free_energy"], abs=0.1)
    assert fit.data_scale == pytest.approx(theirs["data_scale"])
    assert fit.converged


@pytest.mark.parametrize(
    ("name", "key", "tolerance"), [("spm", "bold_bilinear", 2e-3), ("onestate", "bold_exact", 2e-4)]
)
def test_predictions_match_spm(name, key, tolerance):
    structure = build_structure(SPM_REGIONS, **SPM_MODEL)
    model = task_model(name, structure, SPM_RUN["events"], 150, SPM["delays"])
    np.testing.assert_allclose(
        model.predict(np.array([SPM["truth"]]))[0].T, SPM[key], atol=tolerance
    )


@pytest.mark.parametrize(("name", "tolerance"), [("onestate", 1e-3), ("pdcm", 0.02)])
def test_predictions_match_another_integrator(name, tolerance, rng):
    truth = planted(name, rng)
    predicted = chain_model(name).predict(np.tile(truth, (50, 1)))  # more than one batch
    np.testing.assert_allclose(predicted[-1].T, simulate_task(CHAIN, name, truth), atol=tolerance)


def test_a_stiff_region_is_still_integrated(rng):
    truth = planted("onestate", rng)
    truth[CHAIN.priors("onestate")["matrix"] == "B"] = [0.4, 4]
    predicted = chain_model("onestate").predict(truth[None])[0].T
    np.testing.assert_allclose(predicted, simulate_task(CHAIN, "onestate", truth), atol=1e-3)


@pytest.mark.parametrize(("matrix", "value"), [("C", -20), ("B", 1000)])
def test_parameters_out_of_range_predict_nan(matrix, value, rng):
    truth = planted("onestate", rng)
    truth[CHAIN.priors("onestate")["matrix"] == matrix] = value
    assert np.isnan(chain_model("onestate").predict(truth[None])[..., -1]).all()


def test_only_spms_approximation_lets_a_region_excite_itself():
    priors = CHAIN.priors("spm")
    parameters = np.where(priors["matrix"] == "B", -2.0, 0.0)
    assert chain_model("spm").growth_rate(parameters) == pytest.approx(0.5)
    assert chain_model("onestate").growth_rate(parameters) == pytest.approx(-0.5 * np.exp(-2))


def test_spm_reproduces_a_fit_of_simulated_series():
    fit = fit_task(**SPM_RUN, model="spm")
    assert_matches_spm(fit, SPM)
    size = len(fit.table)
    np.testing.assert_allclose(fit.covariance, np.array(SPM["covariance"])[:size, :size], atol=5e-5)
    assert fit.table.iloc[7, :4].tolist() == ["B", "context", "r0", "r1"]


def test_spm_reproduces_the_tutorials_person():
    fit = fit_task(**semantic_run(shared("data/semantic_task/sub-37")), model="spm")
    assert_matches_spm(fit, numbers(shared("reference/spm_task/fits/sub-37.json")))


@pytest.mark.parametrize("name", ["onestate", "pdcm"])
def test_planted_effects_and_each_regions_noise_are_found(name, rng):
    truth = planted(name, rng)
    noise_sd = np.array([0.05, 0.1, 0.2])
    series = simulate_task(CHAIN, name, truth) + rng.normal(0, noise_sd, (CHAIN.n_volumes, 3))
    fit = fit_task(**CHAIN.arguments(series), model=name)
    assert fit.converged
    assert fit.stable
    assert (abs(fit.table["mean"] - truth[: len(fit.table)]) < 3 * fit.table["sd"]).all()
    assert (fit.table.query("matrix == 'B'")["contraction"] > 0.9).all()
    np.testing.assert_allclose(fit.regions["noise_sd"], noise_sd, rtol=0.15)
    unmodulated = CHAIN.arguments(series) | {"modulates": None}
    assert fit.free_energy > fit_task(**unmodulated, model=name).free_energy + 10


@pytest.mark.parametrize("name", MODELS)
def test_a_censored_volume_leaves_the_likelihood_only(name):
    censored = [20, 21, 22, 70]
    series = SPM_RUN["series"].copy()
    series.iloc[censored] = np.nan
    spikes = np.eye(len(series))[:, censored]
    fit = fit_task(**SPM_RUN | {"series": series}, confounds=spikes, model=name)
    absorbed = fit_task(**SPM_RUN, confounds=spikes, model=name)
    assert (abs(fit.table["mean"] - absorbed.table["mean"]) < 0.3 * fit.table["sd"]).all()
    assert np.flatnonzero(fit.fitted.isna().any(axis=1)).tolist() == censored


def test_confounds_are_fitted_with_the_model_and_redundant_ones_dropped():
    drift = np.linspace(-0.2, 0.2, 150)[:, None]
    plain = fit_task(**SPM_RUN, confounds=drift)
    drifting = SPM_RUN | {"series": SPM_RUN["series"] + drift + 100}
    fit = fit_task(**drifting, confounds=np.hstack([drift, drift, 0 * drift]))
    np.testing.assert_allclose(fit.table["mean"], plain.table["mean"], atol=1e-4)
    assert fit.free_energy == pytest.approx(plain.free_energy, abs=1e-3)


def test_events_before_the_first_volume_still_act():
    events = SPM_RUN["events"].assign(onset=SPM_RUN["events"]["onset"] - 10 * TR)
    series = SPM_RUN["series"].copy()
    shortened = fit_task(**SPM_RUN | {"series": series[10:], "events": events})
    series[:10] = np.nan
    censored = fit_task(**SPM_RUN | {"series": series})
    np.testing.assert_allclose(shortened.table["mean"], censored.table["mean"], atol=1e-3)


def test_noise_alone_explains_almost_nothing(rng):
    fit = fit_task(**CHAIN.arguments(rng.normal(size=(CHAIN.n_volumes, 3))))
    assert fit.explained_variance < 0.03


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": "twostate"}, "choose from onestate, pdcm, spm"),
        ({"tr": 2000}, "in seconds"),
        ({"series": SPM_RUN["series"].assign(r1=0)}, "missing values: r1"),
        ({"confounds": np.ones((3, 1))}, "one finite row"),
        ({"confounds": np.eye(150)[:, :148]}, "volumes remain"),
        ({"confounds": SPM_RUN["series"][["r2"]]}, "leave nothing of r2"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        fit_task(**SPM_RUN | change)
