import mne
import numpy as np
import pytest
import torch
from pytest import approx
from scipy import signal

from bids_dcm import fit_microcircuit
from bids_dcm.dcm.microcircuit.circuit import Bins
from bids_dcm.dcm.microcircuit.designs import bin_designs
from bids_dcm.dcm.microcircuit.start import Start
from bids_dcm.errors import InputError
from bids_dcm.signal.responses import epoch_cross_spectra
from simulations.microcircuit import one_source, recover
from tests.dcm.microcircuit.test_equations import predictor
from tests.references import shared
from validation import meeg

TIMES = 0.004 * np.arange(1, 61)
MODEL = {"sources": {"S1": "lfp"}, "inputs": ["S1"], "varying": ["S1 -> S1"]}


@pytest.mark.parametrize(("kind", "least"), [("evoked", 0.75), ("spectral", 0.95)])
def test_the_papers_simulations_are_recovered(kind, least):
    result = recover(shared("reference/spm_cmc"), kind)
    assert result["r_self"] >= 0.95
    assert result["r_forward"] >= least
    assert result["coverage_self"] >= 0.75  # of 16 bins under one draw of noise
    assert result["log_bayes_factor"] > 100


def test_static_data_favour_the_static_model(rng):
    fit = fit_microcircuit(
        one_source(np.zeros(6), TIMES, rng),
        MODEL | {"bins": {"basis": ["cosine", "fourier"], "order": 3}},
        axis=TIMES,
    )
    evidence = fit.connections.evidence
    assert evidence.order.tolist() == [0, 1, 2, 3, 2] and evidence.log_bayes_factor.max() == 0


@pytest.mark.parametrize("response", ["evoked", "spectral"])
def test_the_varying_optimum_is_never_below_the_static_one(rng, response):
    """The data are noise, which the model misfits, so that there are many poor optima."""
    if response == "evoked":
        axis = TIMES
        data = rng.normal(size=(3, len(axis), 1)).cumsum(axis=1)
    else:
        axis = np.arange(4.0, 40, 3)
        data = rng.exponential(size=(3, len(axis), 1, 1))
    model = MODEL | {"response": response}
    static = fit_microcircuit(data, model | {"varying": []}, axis=axis)
    assert fit_microcircuit(data, model, axis=axis).log_joint >= static.log_joint


def test_a_start_gives_its_estimates_and_cannot_make_a_fit_worse(rng):
    data = one_source(np.array([0.5, 0, -0.5]), TIMES, rng)
    plain = fit_microcircuit(data, MODEL, axis=TIMES)
    started = fit_microcircuit(data, MODEL, axis=TIMES, start=plain)
    assert started.log_joint >= plain.log_joint
    model = predictor("evoked", 1, TIMES, np.ones((3, 2)), varying=["0 -> 0"])
    terms = plain.connections.coefficients.assign(source="0", target="0")
    expected = [*plain.table["mean"], *terms.query("term > 0")["mean"]]
    assert Start(plain.table, terms).deviations(model) == approx(expected)
    with pytest.raises(InputError, match="another network"):
        Start(plain.table[1:], terms).deviations(model)


def test_conditions_by_time_with_a_baseline(rng):
    course = 0.5 * np.cos(np.pi * (np.arange(4) + 0.5) / 4)
    truth = np.concatenate([course + 0.2, -course - 0.2, [0]])
    bins = {"names": [list("abcd"), list("efgh")], "baseline": "z", "order": 1}
    fit = fit_microcircuit(one_source(truth, TIMES, rng), MODEL | {"bins": bins}, axis=TIMES)
    assert fit.connections.table.modulation.to_numpy() == approx(truth[:-1], abs=0.15)


def test_the_basis_is_spms():
    (design,) = bin_designs(Bins(duration=8.0, order=5), 16)
    expected = (2 / 16) ** 0.5 * np.cos(np.pi * np.outer(np.arange(16) + 0.5, range(1, 6)) / 16)
    assert design.matrix == approx(expected)


def test_epoch_cross_spectra_equal_scipys(rng):
    epochs = rng.normal(size=(5, 2, 100))
    _, by_epoch = signal.csd(epochs[:, 1], epochs[:, 0], 100, nperseg=100, detrend="linear")
    expected = by_epoch.mean(axis=0)
    assert epoch_cross_spectra(epochs, 100, np.arange(4.0, 40))[:, 0, 1] == approx(expected[4:40])


def test_spectra_of_epochs_at_the_sensors(rng):
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, 128.0, "eeg").set_montage(montage)
    source = signal.lfilter([1], [1, -0.8], rng.normal(size=(60, 1, 128)))
    heights = np.array([[z] for _, _, z in montage.get_positions()["ch_pos"].values()])
    epochs = mne.EpochsArray(source * heights, info, verbose=False)
    model = {"sources": {"deep": [0, -10, 20]}, "response": "spectral", "frequencies": [4, 30]}
    assert fit_microcircuit(epochs, model).explained_variance > 0.9


def test_real_responses_fit():
    explained = meeg.real_responses(shared("data/meeg"))
    assert min(explained[name] for name in explained if "somatosensory" in name) > 0.8
    assert explained["auditory EEG"] > 0.4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"forwards": []}, "key forwards is unknown"),
        ({"forward": ["S1 -> S2"]}, "forward has 'S1 -> S2'"),
        ({"inputs": "S1"}, "inputs must be a list"),
        ({"start": "a.tsv"}, "start is for the command line"),
        ({"onset": 60}, "onset and width must be in seconds"),
        ({"bins": {"order": "five"}}, "bins.order must be a whole number"),
        ({"bins": {"order": 9}}, "order 9 needs more"),
        ({"sources": {"S1": [1, 2]}}, "sources must all be"),
    ],
)
def test_mistakes_are_reported_by_key(rng, change, message):
    with pytest.raises(InputError, match=message):
        fit_microcircuit(rng.normal(size=(3, 60, 1)), MODEL | change, axis=TIMES)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")
def test_cuda_agrees_with_cpu(rng):
    data = one_source(np.zeros(3), TIMES, rng)
    cpu, cuda = (
        fit_microcircuit(data, MODEL, axis=TIMES, device=d).free_energy for d in ("cpu", "cuda")
    )
    assert cuda == approx(cpu, abs=0.1)
