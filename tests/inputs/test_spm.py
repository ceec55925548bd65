import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.io import savemat

from bids_dcm.errors import InputError
from bids_dcm.files.names import stem
from bids_dcm.inputs.electrophysiology import find_recordings, read_recording
from bids_dcm.settings import Settings
from simulations.microcircuit import one_source
from tests.references import shared
from tests.studies import write

VALUES = np.arange(3 * 4 * 50).reshape(3, 4, 50) % 97.0  # (trials, channels, samples)
CHANNELS = ["FZ", "Cz", "T3", "T4"]
CODES = {"u1": 2, "i2": 4, "i4": 8, "f4": 16, "f8": 64}


def save_spm(path, values=VALUES, dtype="<f4", save=savemat, data=(), **fields):
    """Write a data set as SPM does, with a header that still names another computer's folder."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.with_suffix(".dat").write_bytes(values.astype(dtype).transpose(1, 2, 0).tobytes("F"))
    header = {
        "type": "evoked",
        "Nsamples": values.shape[-1],
        "Fsample": 200,
        "timeOnset": -0.0125,
        "channels": [{"label": name, "type": "EEG", "units": "uV", "bad": 0} for name in CHANNELS],
        "trials": [{"label": name, "bad": 0, "repl": 30} for name in ("a", "b", "c")],
        "transform": {"ID": "time"},
        "data": {
            "fname": "D:\\study\\old.dat",
            "dtype": CODES[dtype[1:]],
            "be": int(dtype[0] == ">"),
            **dict(data),
        },
    } | fields
    for key in ("channels", "trials"):
        rows = header[key]
        header[key] = np.array([tuple(r.values()) for r in rows], [(k, object) for k in rows[0]])
    save(path, {"D": header})
    return path


def save_v73(path, variables):
    """Write HDF5 as MATLAB does, where each field of a structure array refers to its values."""

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, field in value.items():
                put(item, key, field)
        elif isinstance(value, str):
            item = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2"))
            kind = "char"
        elif isinstance(value, np.ndarray) and value.dtype.names:
            item, kind = group.create_group(name), "struct"
            for key in value.dtype.names:
                refs = [[put(pool, str(len(pool)), entry).ref] for entry in value[key]]
                item.create_dataset(key, data=refs, dtype=h5py.ref_dtype)
        else:
            item = group.create_dataset(name, data=np.atleast_2d(value).T.astype(float))
            kind = "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        pool = file.create_group("#refs#")
        put(file, "D", variables["D"])
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def volts(averages):
    return np.array([average.data for average in averages])


def positions(average):
    return np.array([channel["loc"][:3] for channel in average.info["chs"]])


def found(root, needs_epochs=False):
    notes = []
    settings = Settings(bids_dir=root, output_dir=root / "out", analysis_level="participant")
    files = find_recordings(settings, notes, needs_epochs=needs_epochs)
    return {stem(file.name.acquisition): file.path.name for file in files}, " ".join(notes)


def test_the_authors_file_equals_the_grand_mean_after_resampling():
    folder = shared("data/ketamine_eeg")
    ours = {a.comment: a for a in read_recording(folder / "spm_format/gm_meeg_all.mat")}
    for drug in ("placebo", "ketamine"):
        (path,) = folder.glob(f"grand_mean/*/ses-{drug}/eeg/*.fif")
        for theirs in read_recording(path):
            average = ours[theirs.comment + drug[0].upper()].resample(200, verbose="error")
            assert average.ch_names == theirs.ch_names
            assert average.times == approx(theirs.times, abs=1e-6)
            assert average.data == approx(theirs.data, abs=1e-5 * abs(theirs.data).max())
    # The two templates differ most at the mastoids.
    assert np.median(np.linalg.norm(positions(average) - positions(theirs), axis=1)) < 0.02


@given(kind=st.sampled_from(list(CODES)), order=st.sampled_from("<>"), by_channel=st.booleans())
def test_samples_of_any_type_are_scaled_to_volts(tmp_path_factory, kind, order, by_channel):
    slope = np.array([[0.5], [1], [2], [4]]) if by_channel else 0.25
    path = tmp_path_factory.mktemp("spm") / "x.mat"
    save_spm(path, dtype=order + kind, data={"scl_slope": slope, "scl_inter": -3})
    assert volts(read_recording(path)) == approx(1e-6 * (VALUES * slope - 3))


@pytest.mark.parametrize("save", [savemat, save_v73])
def test_single_trials_without_the_bad_ones(tmp_path, save):
    channels = [
        {"label": "Fz", "type": "EEG", "units": "mV", "bad": 0},
        {"label": "odd", "type": "EEG", "units": "V", "bad": 1},
        {"label": "deep", "type": "LFP", "units": "unknown", "bad": 0},
        {"label": "MEG1", "type": "MEGPLANAR", "units": "fT/mm", "bad": 0},
    ]
    trials = [{"label": name, "bad": int(name == "blink")} for name in ("std", "blink", "dev")]
    path = save_spm(tmp_path / "x.mat", save=save, type="single", channels=channels, trials=trials)
    notes = []
    epochs = read_recording(path, notes)
    assert epochs.get_data() / [[1e-3], [1], [1], [1e-12]] == approx(VALUES[[0, 2]])
    assert list(epochs.event_id) == ["std", "dev"] and epochs.info["bads"] == ["odd"]
    assert epochs.times[:2] == approx([-0.0125, -0.0075])
    for said in ("1 of 3, of blink", "left out: odd", "deep have no known unit", "10-05"):
        assert said in " ".join(notes)


@pytest.mark.parametrize("save", [savemat, save_v73])
def test_one_channel_and_one_average(tmp_path, save):
    channels = [{"label": "deep", "type": "LFP", "units": "V"}]
    trials = [{"label": "tone", "repl": 7}]
    path = save_spm(tmp_path / "x.mat", VALUES[:1, :1], save=save, channels=channels, trials=trials)
    (average,) = read_recording(path)
    assert (average.comment, average.nave) == ("tone", 7)
    assert average.data == approx(VALUES[0, :1])


@pytest.mark.parametrize("per_metre", [1, 100, 1000])
def test_measured_positions_go_to_the_head_by_their_fiducials(tmp_path, per_metre):
    head = np.array([[0, 0.06, 0.1], [0, 0, 0.12], [-0.08, 0, 0.03], [0.08, 0, 0.03]])
    landmarks = np.array([[0, 0.1, 0], [-0.08, 0, 0], [0.08, 0, 0]])
    turn = per_metre * np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])  # x towards the nose, as CTF's
    path = save_spm(
        tmp_path / "x.mat",
        sensors={"eeg": {"label": np.array(CHANNELS[::-1], object), "chanpos": head[::-1] @ turn}},
        fiducials={
            "fid": {"label": np.array(["nas", "lpa", "rpa"], object), "pnt": landmarks @ turn}
        },
    )
    assert positions(read_recording(path)[0]) == approx(head, abs=1e-6)


def test_standard_positions_by_name(tmp_path):
    front, top, left, right = positions(read_recording(save_spm(tmp_path / "x.mat"))[0])
    assert left[0] < -0.07 and right[0] > 0.07 and front[1] > top[1] and top[2] > 0.1


def test_samples_that_were_moved_cut_or_lost(tmp_path):
    path = save_spm(tmp_path / "x.mat")
    moved = path.with_suffix(".dat").rename(tmp_path / "old.dat")
    notes = []
    assert volts(read_recording(path, notes)) == approx(1e-6 * VALUES)
    assert "old.dat" in " ".join(notes)
    moved.write_bytes(moved.read_bytes()[:-4])
    with pytest.raises(InputError, match=r"2,396 bytes, and x\.mat describes 2,400"):
        read_recording(path)
    moved.unlink()
    with pytest.raises(InputError, match=r"Put its x\.dat beside it"):
        read_recording(path)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"montage": {"Mind": 1}}, "online montage"),
        ({"trials": [{"label": "a", "bad": 1}] * 3}, "every trial is marked bad"),
        ({"data": {"dtype": 32}}, "not real numbers"),
        ({"data": {"scl_slope": [1, 2]}}, "do not agree"),
        ({"type": "continuous"}, "Epoch it"),
    ],
)
def test_what_cannot_be_read_is_refused(tmp_path, fields, message):
    with pytest.raises(InputError, match=message):
        read_recording(save_spm(tmp_path / "x.mat", **fields))


def test_the_last_stage_of_each_participant_is_found(tmp_path):
    folder = tmp_path / "sub-01/ses-a/eeg"
    for prefix, kind in {
        "f": "continuous",
        "ef": "single",
        "mef": "evoked",
        "fmef": "evoked",
    }.items():
        save_spm(folder / f"{prefix}sub-01_ses-a_eeg.mat", type=kind)
    save_spm(tmp_path / "sub-02/placebo.mat")
    save_spm(tmp_path / "grand_mean.mat")
    savemat(folder / "behaviour.mat", {"D": [1, 2]})
    files, said = found(tmp_path)
    assert files == {
        "sub-01_ses-a": "fmefsub-01_ses-a_eeg.mat",
        "sub-02_acq-placebo": "placebo.mat",
    }
    assert "fsub-01_ses-a_eeg.mat holds neither" in said
    assert found(tmp_path, needs_epochs=True)[0] == {"sub-01_ses-a": "efsub-01_ses-a_eeg.mat"}


def test_files_that_name_no_participant(tmp_path):
    save_spm(tmp_path / "m_A.mat")
    save_spm(tmp_path / "m_B.mat").write_text("damaged")
    files, said = found(tmp_path)
    assert files == {"sub-mA": "m_A.mat", "sub-mB": "m_B.mat"}
    assert "m_A.mat is taken as sub-mA" in said
    save_spm(tmp_path / "mA.mat")
    with pytest.raises(InputError, match="would both be sub-mA"):
        found(tmp_path)


def test_a_changed_dat_is_fitted_again(app, tmp_path, rng):
    model = write(tmp_path / "model.toml", 'inputs = ["S1"]\n[sources]\nS1 = "lfp"')
    fields = {
        "channels": [{"label": "lfp", "type": "LFP", "units": "uV"}],
        "trials": [{"label": "D36P"}, {"label": "D36P - S2P"}, {"label": "S2P"}],
        "timeOnset": 0.005,
    }
    observed = []
    for attempt in range(2):
        values = one_source(np.zeros(3), 0.005 * np.arange(1, 40), rng).mT
        path = save_spm(app.source / "mean.mat", values, **fields)
        if attempt == 0:
            header = path.read_bytes()
        path.write_bytes(header)
        said = app.participant("--model", model, analyses=["microcircuit"])
        assert "Difference waves are left out: 'D36P - S2P'" in said
        observed.append(app.table("sub-mean_*responses.tsv"))
    assert observed[0]["bin"].max() == 2
    assert not observed[0].equals(observed[1])


def test_only_the_last_of_spms_stages_is_a_run(tmp_path):
    for name in ("maespmeeg_anna", "fmaespmeeg_anna", "maespmeeg_ben"):
        save_spm(tmp_path / f"{name}.mat")
    settings = Settings(tmp_path, tmp_path / "out")
    found = find_recordings(settings, [], needs_epochs=False)
    assert [file.path.stem for file in found] == ["fmaespmeeg_anna", "maespmeeg_ben"]
    save_spm(tmp_path / "wmaespmeeg_anna.mat")
    with pytest.raises(InputError, match="Which is to be fitted"):
        find_recordings(settings, [], needs_epochs=False)
