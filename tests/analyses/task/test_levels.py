from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import signal, stats

from bids_dcm import fit_task
from bids_dcm.analyses.connections.posteriors import read_posteriors
from bids_dcm.analyses.task.model import TASK
from bids_dcm.analyses.task.participant import steps
from bids_dcm.derivatives.store import SHAPES_STEP, Store
from bids_dcm.inference.reduction import Evidence, Gaussian
from bids_dcm.settings import Settings
from tests.references import numbers, shared
from tests.studies import add_series, func, red_series, rewritten, write

SCAN = "sub-01_task-look"
PARAMS = "*taskdcm_params.tsv"
EVENTS = pd.DataFrame(
    {"onset": np.arange(14.0, 170, 32), "duration": 12.0, "trial_type": list("ababa")}
)
MODEL = """connections = ["x -> y"]
nodes = ["x", "y"]
[inputs]
Any = ["a", "b"]
[drives]
Any = ["x"]
[modulates]
b = ["x -> y"]
"""
STRUCTURE = {
    "connections": ["x -> y"],
    "inputs": {"Any": ["a", "b"]},
    "drives": {"Any": ["x"]},
    "modulates": {"b": ["x -> y"]},
}


def responses(volumes=100):
    """Both nodes follow the blocks, with a lag of some seconds."""
    since = 2.0 * np.arange(volumes)[:, None] - EVENTS.onset.to_numpy() - 4
    is_on = ((since >= 0) & (since < 12)).any(axis=1)
    smooth = signal.lfilter([0.4], [1, -0.6], is_on)
    return 0.2 * red_series(0, volumes, ["x", "y"], memory=0) + np.outer(smooth, [1.5, 0.8])


def one_run(app, model=MODEL, events=EVENTS, series=None, **sidecar):
    series = responses() if series is None else series
    add_series(app.source, SCAN, series, sidecar={"RepetitionTime": 2.0, **sidecar})
    if events is not None:
        write(func(app.source, SCAN) / f"{SCAN}_events.tsv", events)
    write(app.source.parent / "model.toml", model)


def fit(app, *options, analyses=("taskdcm",), **expected):
    nodes = app.source.parent / "model.toml"
    said = app.participant("--nodes", nodes, *options, analyses=analyses, **expected)
    return " ".join(said.split())


@pytest.mark.parametrize("model", ["onestate", "spm"])
def test_dummy_scans_censoring_confounds_and_slice_timing_reach_the_fit(app, rng, model):
    series = responses()
    confounds = pd.DataFrame({"drift": rng.normal(size=100), "framewise_displacement": 0.1})
    confounds.loc[[30, 31], "framewise_displacement"] = 2
    spoiled = series.copy()
    spoiled.loc[[0, 1, 2, 30, 31]] += 50
    one_run(app, events=None, series=spoiled, SliceTimingCorrected=True, StartTime=0.5)
    write(app.source / "sourcedata/raw/task-look_events.tsv", EVENTS)
    write(func(app.source, SCAN) / f"{SCAN}_desc-confounds_timeseries.tsv", confounds)
    strategy = write(app.source.parent / "strategy.toml", 'columns = ["drift"]')
    options = ["--denoise-strategy", strategy, "--input-passband", 0, "inf"]
    fit(app, "--dummy-scans", 3, "--task-model", model, *options)

    series.loc[[30, 31]] = np.nan
    columns = confounds[["drift"]]
    if model != "spm":
        columns = columns.assign(trend=np.arange(100))
    expected = fit_task(
        series[3:],
        2.0,
        EVENTS.assign(onset=EVENTS.onset - 6),
        **STRUCTURE,
        model=model,
        delays=0.5,
        confounds=columns[3:],
    )
    table = app.table(PARAMS)
    assert table["mean"].to_numpy() == approx(expected.table["mean"], abs=1e-3)
    assert table.input.isna().equals(table.matrix == "A")
    assert table.source.isna().equals(table.matrix == "C")
    assert app.sidecar(PARAMS)["ExplainedVariance"] > 0.7
    assert app.table("*taskdcm_inputs.tsv").query("height > 0").time.min() == 14

    # PEB reads the same likelihood, although it takes every prior mean to be 0.
    posteriors = read_posteriors(Store.find(app.output, "sub-*"), TASK)
    variances = np.diag(expected.table.prior_sd**2)
    prior = Gaussian(expected.table.prior_mean.to_numpy(), variances)
    likelihood = Evidence.of(prior, Gaussian(table["mean"].to_numpy(), expected.covariance))
    _, rebased = likelihood.under(Gaussian(np.zeros(len(table)), variances))
    assert posteriors.means[0] == approx(rebased.mean, abs=1e-4)
    assert [len(block.rows) for block in posteriors.blocks] == [3, 1, 1]


def test_the_fit_alone_is_redone_when_its_events_timing_or_model_change(app):
    both = {"analyses": ("taskdcm", "correlation")}
    one_run(app, model='connections = ["x -> y"]\nnodes = ["x", "y"]')
    fit(app, analyses=("correlation",))
    same = write(app.source.parent / "same.tsv", EVENTS.assign(trial_type=list("ABABA")))
    changes = [
        {},
        {"events": EVENTS.assign(duration=10)},
        {"model": MODEL + "centre_inputs = true\ndelays = {y = 2, x = 0.25}"},
    ]
    for change in changes:
        one_run(app, **change)
        redone = {name for _, name in rewritten(app, lambda: fit(app, **both))}
        assert redone == {"desc-taskdcm"}
    assert app.sidecar(PARAMS)["Delays"] == {"x": 0.25, "y": 2}
    assert not rewritten(app, lambda: fit(app, "--events", same, **both))
    assert "Not used" not in app.said

    one_run(app, SliceTiming=[0, 0.8, 0.4, 1.2])
    fit(app)
    assert app.sidecar(PARAMS)["Delays"] == {"x": 0.6, "y": 0.6}


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"events": None}, 1, ["no events", f"{SCAN}_events.tsv", "--events"]),
        ({"events": EVENTS[:0]}, 1, ["_events.tsv has no event"]),
        ({"events": EVENTS.replace("b", "c")}, 1, ["_events.tsv has no trial_type 'b'", "a, c"]),
        ({"events": EVENTS.assign(onset=2 * EVENTS.onset)}, 1, ["_events.tsv", "ends at 200 s"]),
        ({"events": EVENTS.assign(onset=1e3 * EVENTS.onset)}, 1, ["_events.tsv", "milliseconds"]),
        ({"events": EVENTS.assign(duration=300)}, 1, ["_events.tsv", "past the run's end"]),
        (
            {"model": MODEL.replace("[drives]", 'Idle = "a"\n[drives]')},
            2,
            ["toml", "'Idle' drives"],
        ),
        ({"model": 'nodes = ["x", "y"]'}, 2, ["model.toml", "No input drives"]),
        ({"model": MODEL.replace("[drives]", "[drive]")}, 2, ["model.toml", "It has drive."]),
        ({"model": MODEL + 'centre_inputs = "no"'}, 2, ["model.toml", "true or false"]),
        ({"model": MODEL + "delays = [1]"}, 2, ["model.toml", "each of x, y"]),
        ({"model": MODEL + "delays = 1000"}, 1, ["model.toml", "a volume lasts 2 s"]),
        ({"StartTime": 960}, 1, ["StartTime is 960"]),
    ],
)
def test_bad_input_names_its_file_and_cause(app, change, status, words):
    one_run(app, **change)
    said = fit(app, status=status)
    assert all(word in said for word in words), said
    assert not app.files(PARAMS)


def test_a_model_file_is_needed(app):
    one_run(app)
    assert "needs a model" in app.participant(analyses=["taskdcm"], status=2)


def test_a_filter_leaves_the_prediction_too_or_is_warned_of(app):
    one_run(app)
    fit(app, "--input-passband", 0, "inf")
    whole = app.table(PARAMS)
    sections = signal.butter(4, (0.01, 0.08), "bandpass", fs=0.5, output="sos")
    one_run(app, series=responses().apply(lambda own: signal.sosfiltfilt(sections, own)))
    band = ["--input-passband", 0.01, 0.08]
    assert "fits only that band" in fit(app, *band)
    filtered = app.table(PARAMS)
    assert (abs(filtered["mean"] - whole["mean"]) < 2 * whole.sd).all()
    assert filtered.sd.iloc[-1] > 0.8 * whole.sd.iloc[-1]
    assert "does not filter its prediction" in fit(app, *band, "--task-model", "spm")


def test_the_report_warns_of_a_fit_that_explains_almost_nothing(app):
    one_run(app, series=red_series(1, 400, ["x", "y"], memory=0))
    assert "explains under 5%" in fit(app, "--all-figures", reports=True)
    page = (app.output / "sub-01.html").read_text()
    assert "its estimates say little" in page and "Not drawn" not in page
    assert len(app.files("*desc-taskdcm*_figure.png")) == 2
    assert "The input b modulated x to y." in (app.output / "logs/CITATION.md").read_text()


@pytest.mark.parametrize("folder", ["semantic_task", "own_series/spm_voi"])
def test_spm_matches_the_reference(app, tmp_path, folder):
    app.source = shared(f"data/{folder}")
    regions = ["lvF", "ldF", "rvF", "rdF"]
    loops = [f"{name} -> {name}" for name in regions]
    model = f"""connections = ["lvF <-> ldF", "rvF <-> rdF", "lvF <-> rvF", "ldF <-> rdF"]
        centre_inputs = true
        delays = 3.6
        nodes = {regions}
        inputs = {{ Task = ["Pictures", "Words"] }}
        drives = {{ Task = {regions} }}
        modulates = {{ Pictures = {loops}, Words = {loops} }}"""
    strategy = 'columns = ["whitened_constant"]\nprefixes = ["cosine"]'
    people = ["01", "11", "37"]
    options = ["--denoise-strategy", write(tmp_path / "strategy.toml", strategy)]
    if "voi" in folder:
        people = ["37"]
        events = min(shared("data/semantic_task").glob("sub-37/func/*events.tsv"))
        options = ["--repetition-time", 3.6, "--events", events]
    said = app.participant(
        *("--nodes", write(tmp_path / "model.toml", model), "--task-model", "spm"),
        *options,
        *("--participant-label", *people),
        analyses=["taskdcm"],
    )
    assert "filter its prediction" not in said
    forms = {"A": "A:{source}->{target}", "B": "B:{input}:{source}->{target}"}
    forms["C"] = "C:{input}->{target}"
    for person in people:
        reference = numbers(shared(f"reference/spm_task/fits/sub-{person}.json"))
        pattern = f"sub-{person}{PARAMS}"
        rows = app.table(pattern).to_dict("records")
        ours = {forms[row["matrix"]].format(**row): row["mean"] for row in rows}
        theirs = dict(zip(reference["parameter_names"], reference["mean"], strict=True))
        assert ours == approx({k: v for k, v in theirs.items() if k[1] == ":"}, abs=0.02)
        assert app.sidecar(pattern)["FreeEnergy"] == approx(reference["free_energy"], abs=0.1)


def test_the_example_is_a_valid_model():
    example = resources.files("bids_dcm") / "examples/attention_to_motion.toml"
    (step,) = steps("taskdcm", Settings(Path(), Path(), nodes=str(example)))
    assert step.recipe.also_after == (SHAPES_STEP,)


def messy(events):
    """As they come: codes as floats, a second column of types, and rows that no input uses."""
    others = pd.DataFrame({"onset": [None, 9000], "duration": 0, "trial_type": ["miss", "end"]})
    return pd.concat([events, others]).assign(TrialType="x")


@pytest.mark.parametrize(
    ("model", "events"),
    [
        (MODEL, messy(EVENTS)),
        (MODEL.replace('["a", "b"]', '["a", "b", "wrong"]'), EVENTS),
        (MODEL.replace('"a"', "1"), EVENTS.replace("a", "1.0")),
        (MODEL.replace('"a"', '"null"'), EVENTS.replace("a", "null")),
        (f'trial_type_column = "kind"\n{MODEL}', EVENTS.rename(columns={"trial_type": "kind"})),
    ],
)
def test_events_as_people_keep_them_give_the_same_fit(app, model, events):
    one_run(app, model=model, events=events)
    fit(app, "--input-passband", 0, "inf")
    expected = fit_task(responses(), 2.0, EVENTS, **STRUCTURE).table["mean"]
    assert app.table(PARAMS)["mean"].to_numpy() == approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    "key", ["NumberOfVolumesDiscardedByNonsteadyStatesDetector", "DummyScans", "num_dummy_volumes"]
)
def test_onsets_follow_volumes_that_were_cut_earlier_and_a_pause_moves_the_reading(app, key):
    one_run(app, series=responses()[4:], DelayTime=1.5, **{key: 4})
    if key == "num_dummy_volumes":
        write(func(app.source, SCAN) / f"{SCAN}_desc-linc_qc.tsv", pd.DataFrame({key: [4]}))
    fit(app, "--input-passband", 0, "inf")
    shifted = EVENTS.assign(onset=EVENTS.onset - 8)
    expected = fit_task(responses()[4:], 2.0, shifted, **STRUCTURE, delays=0.25).table["mean"]
    assert app.table(PARAMS)["mean"].to_numpy() == approx(expected, abs=1e-3)


def test_uneven_volume_timing_is_refused(app):
    one_run(app, VolumeTiming=list(np.cumsum(np.tile([1.0, 5.0], 50))))
    assert "VolumeTiming does not rise in even steps" in fit(app, status=1)


def test_run_01_of_the_raw_data_is_run_1(app):
    add_series(app.source, f"{SCAN}_run-1", responses())
    raw = app.source / "sourcedata/raw"
    write(raw / "task-look_events.tsv", EVENTS.assign(onset=EVENTS.onset + 9))
    write(func(raw, SCAN) / f"{SCAN}_run-01_events.tsv", EVENTS)
    write(func(raw, SCAN) / f"{SCAN}_run-01_bold.json", {"MagneticFieldStrength": 7})
    write(app.source.parent / "model.toml", MODEL)
    fit(app)
    assert app.sidecar(PARAMS)["Events"] == f"{SCAN}_run-01_events.tsv"
    assert app.sidecar()["MagneticFieldStrength"] == 7


def test_fits_of_events_that_were_since_corrected_are_not_pooled(app):
    for person in "123":
        add_series(app.source, f"sub-{person}_task-look", responses() * int(person))
    write(app.source / "task-look_events.tsv", EVENTS)
    write(app.source.parent / "model.toml", MODEL)
    fit(app)
    write(app.source / "task-look_events.tsv", EVENTS.assign(onset=EVENTS.onset + 1))
    fit(app, "--participant-label", 1, 2)
    assert "task-look_events.tsv has changed" in app.group()
    assert set(app.table("*taskdcm_fits.tsv").participant_id) == {"sub-1", "sub-2"}


@pytest.mark.parametrize("model", ["onestate", "pdcm", "spm"])
def test_impulses_give_one_answer_at_any_repetition_time(model):
    onsets = np.cumsum(np.random.default_rng(0).uniform(6, 14, 28)).round()
    table = pd.DataFrame({"onset": onsets, "duration": 0, "trial_type": ["a", "b"] * 14})
    estimates = []
    for tr in (2.0, 0.8):
        times = (np.arange(int(320 / tr)) + 0.5) * tr
        response = stats.gamma.pdf(times[:, None] - onsets, 5)
        series = np.column_stack([response.sum(axis=1), response @ np.tile([0.3, 0.6], 14)])
        series = pd.DataFrame(2 * series, columns=["x", "y"])
        series += 0.03 / tr**0.5 * red_series(0, len(times), ["x", "y"], memory=0)
        found = fit_task(series, tr, table, **STRUCTURE, model=model)
        assert found.converged and found.explained_variance > 0.5
        estimates.append(found.table["mean"].to_numpy()[[0, -1]])
    # The driven node's first entry of A, and its drive. A height of 1 would scale that by 2.5.
    assert estimates[0] == approx(estimates[1], abs=0.15, rel=0.25)
