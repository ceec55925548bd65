"""Series as laboratories keep them: formats, orientation, names and patterns."""

import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

from bids_dcm.errors import InputError
from bids_dcm.inputs.atlases import load_atlas
from bids_dcm.inputs.discovery import find_sources
from bids_dcm.inputs.own.names import read_region_names, spelt_out
from bids_dcm.inputs.own.orientation import regions_in
from bids_dcm.inputs.own.pattern import Pattern
from bids_dcm.inputs.runs import plan_runs
from bids_dcm.inputs.series import read_series
from bids_dcm.settings import Settings
from tests.references import lsd_runs, shared
from tests.studies import REGIONS, SERIES, add_series, red_series, write

SCAN = "sub-01_task-rest"
VALUES = red_series(0, 60, memory=0.8).to_numpy()


def read(root, repetition_time=2.0, **options):
    """Return the series of each run by its name, and all that was said."""
    settings = Settings(root, root / "out", repetition_time=repetition_time, **options)
    notes = []
    runs = plan_runs(find_sources(settings, notes), settings, notes)
    series = {
        "_".join(run.source.name.acquisition.values()): read_series(
            run.source, run.atlases[0], notes
        ).series
        for run in runs
    }
    return series, "\n".join(notes)


def read_one(root, **options):
    series, said = read(root, **options)
    (only,) = series.values()
    return only, said


def save_v73(path, values):
    """Write HDF5 as MATLAB does: behind a header of 512 bytes, with the axes reversed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("tc", data=values.T).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def as_text(**form):
    return lambda path, values: pd.DataFrame(values).to_csv(path, **form)


WRITERS = {
    "spaces.txt": lambda path, values: np.savetxt(path, values, fmt="%12.5f"),
    "afni.1D": lambda path, values: np.savetxt(path, values, header="3dmaskave\nof one run"),
    "bare.csv": as_text(header=False, index=False),
    "pandas.csv": as_text(),
    "counting.tsv": as_text(sep="\t", index=False),
    "german.csv": as_text(sep=";", decimal=",", header=False, index=False),
    "german.txt": as_text(sep=" ", decimal=",", header=False, index=False),
    "counter.txt": as_text(sep="|", header=False),
    "numpy.npy": np.save,
    "v5.mat": lambda path, values: savemat(path, {"TR": 2, "data": {"tc": values}}),
    "v73.mat": save_v73,
}


@pytest.mark.parametrize("where", ["rows", "columns"])
@pytest.mark.parametrize("form", WRITERS)
def test_every_format_is_read_either_way_round(tmp_path, form, where):
    path = tmp_path / f"{SCAN}_timeseries.{form.split('.')[1]}"
    WRITERS[form](path, VALUES.T if where == "rows" else VALUES)
    series, said = read_one(tmp_path)
    np.testing.assert_allclose(series, VALUES)
    assert f"8 regions in {where} and 60 volumes" in said


def test_regions_in_rows_under_a_counting_header_are_not_fitted_as_volumes(app):
    series = red_series(0, 120, range(200))
    add_series(app.source, SCAN, series.T)
    assert "200 regions in rows and 120 volumes" in app.participant()
    np.testing.assert_allclose(app.table(SERIES), series)


@pytest.mark.parametrize("header", [True, False])
def test_rows_may_start_with_their_names(tmp_path, header):
    series = red_series(0, 60)
    series.T.to_csv(tmp_path / f"{SCAN}_timeseries.csv", header=header)
    pd.testing.assert_frame_equal(read_one(tmp_path)[0], series)


def test_a_first_volume_of_whole_numbers_or_gaps_is_no_header(tmp_path):
    values = np.round(VALUES * 10 + np.arange(1000, 200, -100))
    path = tmp_path / f"{SCAN}_timeseries.csv"
    np.savetxt(path, values, fmt="%d", delimiter=",")
    np.testing.assert_array_equal(read_one(tmp_path)[0], values)
    values[0, 1:6] = np.nan
    pd.DataFrame(values).to_csv(path, header=False, index=False)
    np.testing.assert_array_equal(read_one(tmp_path)[0], values)


@pytest.mark.parametrize("column", [0, 3])
@pytest.mark.parametrize("cell", ["#DIV/0!", "about 4.9"])
def test_a_damaged_first_volume_is_no_header(tmp_path, cell, column):
    table = pd.DataFrame(VALUES).astype(object)
    table.iloc[0, column] = cell
    table.to_csv(tmp_path / f"{SCAN}_timeseries.csv", header=False, index=False)
    with pytest.raises(InputError, match=f"line 1.*'{cell}' is not a number"):
        read(tmp_path)


@pytest.mark.parametrize("extension", ["TXT", "1d"])
def test_an_extension_may_be_in_any_case(tmp_path, extension):
    np.savetxt(tmp_path / f"{SCAN}_timeseries.{extension}", VALUES)
    np.testing.assert_allclose(read_one(tmp_path)[0], VALUES)


def test_an_unclear_orientation_is_asked_for(tmp_path):
    noise = red_series(0, 60, memory=0).to_numpy()
    np.save(tmp_path / f"{SCAN}_bold.npy", noise.T)
    with pytest.raises(InputError, match="Give --regions-in"):
        read(tmp_path)
    np.testing.assert_array_equal(read_one(tmp_path, regions_in="rows")[0], noise)
    assert regions_in(noise, 8, tmp_path)[0] == "columns"
    with pytest.raises(InputError, match="60 regions are expected"):
        regions_in(VALUES, 60, tmp_path)


def test_real_series_are_told_by_smoothness_alone(tmp_path):
    for run in lsd_runs():
        values = run.to_numpy()
        assert regions_in(values, None, tmp_path)[0] == "columns"
        assert regions_in(values.T, None, tmp_path)[0] == "rows"


def test_one_of_several_matlab_variables_must_be_chosen(tmp_path):
    savemat(tmp_path / f"{SCAN}_bold.mat", {"tc": VALUES, "fc": np.corrcoef(VALUES.T)})
    with pytest.raises(InputError, match=r"tc \(60 x 8\), fc \(8 x 8\).*--series-variable"):
        read(tmp_path)
    np.testing.assert_array_equal(read_one(tmp_path, series_variable="TC")[0], VALUES)


@pytest.mark.parametrize("extension", ["mat", "npy"])
def test_a_damaged_file_is_named(tmp_path, extension):
    write(tmp_path / f"{SCAN}_bold.{extension}", "not what it seems")
    with pytest.raises(InputError, match=f"{SCAN}_bold.{extension}"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("pattern", "path", "labels"),
    [
        ("ses-{session}/ts_{subject}.txt", "ses-a/TS_07.txt", {"ses": "a", "sub": "07"}),
        ("{subject}*.txt", "p12_aal.txt", {"sub": "p12"}),
        ("*_{subject}.txt", "all_aal_p12.txt", {"sub": "p12"}),
        ("**/{subject}_{region}.1D", "a/b/7_l_amy.1D", {"sub": "7", "region": "l_amy"}),
        ("{subject}\\{subject} (1).csv", "P_1/P_1 (1).csv", {"sub": "P_1"}),
        ("{subject}/{subject}.csv", "a/b.csv", None),
        ("*.csv", "a/b.csv", None),
    ],
)
def test_patterns(pattern, path, labels):
    assert Pattern(pattern).labels(path) == labels


def test_a_pattern_labels_runs_and_names_what_it_leaves(tmp_path):
    for name in ("pre/ts_P_1.dat", "post/ts_P_1.dat", "post/other.dat"):
        write(tmp_path / name, red_series(0))
    series, said = read(tmp_path, series_pattern="{session}/ts_{subject}.dat")
    assert set(series) == {"P1_pre", "P1_post"}
    assert "P_1 becomes sub-P1" in said and "Passed over post/other.dat" in said
    for pattern, message in {
        "*/ts_{subject}.dat": "are both sub-P1",
        "*/*.dat": "Add {subject}",
        "{person}.dat": "{person} is unknown",
        "ts_{subject}.dat": "match nothing.*such as post/other.dat",
        None: r"3 files \(3 .dat\).*--series-pattern",
    }.items():
        with pytest.raises(InputError, match=message):
            read(tmp_path, series_pattern=pattern)


def test_vois_are_joined_and_x0_is_the_runs_confounds(app):
    drift = np.column_stack([np.ones(60), np.linspace(-1, 1, 60) ** 2])
    clean = VALUES - drift @ np.linalg.lstsq(drift, VALUES)[0]
    (app.source / "sub-01").mkdir(parents=True)
    for column, region in enumerate(["l_dF", "rdF"]):
        voi = {"u": clean[:, [column]] + drift @ [[3], [5]], "X0": drift, "y": VALUES}
        savemat(app.source / "sub-01" / f"VOI_{region}_1.mat", {"xY": voi})
    assert "xY.X0" in app.participant("--repetition-time", 2)
    assert list(app.table(SERIES)) == ["l_dF", "rdF"]
    np.testing.assert_allclose(app.table(SERIES), clean[:, :2], atol=1e-5)
    np.testing.assert_allclose(app.table("*volumes.tsv").filter(like="X0"), drift, atol=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        "L Front Mid\nR Insula\nVermis 3\n",
        "L Front Mid,R Insula,Vermis 3",
        "1 L Front Mid\n2 R Insula\n3 Vermis 3\n",
        "Label;Region Name;x\n1;L Front Mid;0,5\n2;R Insula;1\n3;Vermis 3;2\n",
        "names\r\nL Front Mid\r\nR Insula\r\nVermis 3\r\n\r\n",
    ],
)
def test_lists_of_names(tmp_path, text):
    names = read_region_names(write(tmp_path / "names.txt", text), [])
    assert names == ["L Front Mid", "R Insula", "Vermis 3"]


def test_given_names_settle_the_orientation_and_must_be_as_many(tmp_path):
    np.save(tmp_path / f"{SCAN}_bold.npy", red_series(0, 60, memory=0).T)
    names = tmp_path / "names.mat"
    savemat(names, {"labels": np.array(REGIONS, dtype=object)})
    assert list(read_one(tmp_path, region_names=names)[0]) == list(REGIONS)
    with pytest.raises(InputError, match="has 2 names"):
        read(tmp_path, region_names=write(tmp_path / "two.txt", "a\nb"), regions_in="rows")


def test_an_abbreviation_must_fit_one_region():
    regions = ["Frontal_Mid_L", "Frontal_Mid_R", "Frontal_Med_L", "Vermis_1", "Vermis_10"]
    names = ["R Front Mid", "left frontal med", "L Front M", "Verm 1", "Front Mid"]
    assert spelt_out(names, regions) == ["Frontal_Mid_R", "Frontal_Med_L", None, "Vermis_1", None]


@pytest.mark.parametrize("atlases", [(), ("AAL90",)])
def test_the_music_study_gets_aals_names(real_atlases, atlases):
    root = shared("data/own_series/music")
    series, said = read_one(
        root,
        series_pattern="Pre_s{subject}_total90AAL.txt",
        region_names=root / "AAL_labels.mat",
        participant_label=("12",),
        atlases=atlases,
    )
    assert list(series) == list(load_atlas("AAL90", download=False).table["name"])
    np.testing.assert_array_equal(series, np.loadtxt(root / "Pre_s12_total90AAL.txt").T)
    assert "L Precentral is Precentral_L" in said


def test_real_matlab_files(real_atlases):
    root = shared("data/own_series/lsd_mat")
    series, _ = read(root, atlases=("AAL90",))
    expected = loadmat(root / "sub-001_ses-LSD_task-rest_run-01_bold.mat")["V_roi"]
    np.testing.assert_array_equal(series["001_LSD_rest_01"]["Precentral_R"], expected[:, 1])
    vois, _ = read_one(shared("data/own_series/spm_voi"))
    assert list(vois) == ["ldF", "lvF", "rdF", "rvF"] and len(vois) == 198


def test_without_the_atlas_numbered_regions_say_how_to_fetch_it(tmp_path):
    add_series(
        tmp_path, SCAN, red_series(0, 150, range(100)), "seg-Schaefer2018100Parcels7Networks"
    )
    assert "run `bids-dcm-atlases Schaefer100`" in read(tmp_path)[1]


def test_schaefers_names_in_the_real_4s_atlas_are_not_said_to_differ(tmp_path, real_atlases):
    table = pd.read_csv(shared("data/pipeline_outputs/atlas-4S156Parcels_dseg.tsv"), sep="\t")
    written = red_series(0, 30, list(table["label"]))
    add_series(tmp_path, SCAN, written, "seg-4S156Parcels")
    series, said = read_one(tmp_path, atlases=("Schaefer100",))
    np.testing.assert_array_equal(series, written.iloc[:, :100])
    assert said == ""


def test_halfpipe(app, tmp_path):
    values = red_series(0, 120).to_numpy(copy=True)
    values[:, 2] = np.nan
    folder = app.source / "derivatives/halfpipe/sub-01/func/task-rest"
    for feature in ("cCompCor", "motionParameters"):
        name = f"{SCAN}_feature-{feature}_atlas-Combined"
        write(folder / f"{name}_timeseries.json", {"SamplingFrequency": 2.5})
        write(folder / f"{name}_desc-correlation_matrix.tsv", "not read")
        np.savetxt(folder / f"{name}_timeseries.tsv", values, delimiter="\t")
    assert "features cCompCor, motionParameters" in app.participant(status=2)
    chosen = write(tmp_path / "filter.json", {"feature": "cCompCor"})
    for choice in (
        ("--series-pattern", "**/*_feature-cCompCor_*_timeseries.tsv"),
        ("--bids-filter-file", chosen),
    ):
        assert "left out: 3" in app.participant(*choice, "--overwrite")
        assert app.sidecar()["RepetitionTime"] == 2.5
        np.testing.assert_allclose(app.table(SERIES), values)


def test_no_repetition_time_anywhere_is_said_once(app):
    for person in "12":
        add_series(app.source, f"sub-{person}_task-rest", red_series(0), sidecar={})
    assert app.participant(status=2).count("--repetition-time") == 1
    assert not app.output.exists()


def test_a_million_rows_are_refused_while_reading(tmp_path):
    path = write(tmp_path / f"{SCAN}_timeseries.tsv", "a\tb\n" + "0.25\t0.75\n" * 10**6)
    tracemalloc.start()
    with pytest.raises(InputError, match="over 20,000 volumes"):
        read(tmp_path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 3 * path.stat().st_size


def test_a_run_with_its_regions_in_another_order_changes_no_group_result(app):
    regions = ["a", "b", "c"]
    results = []
    for order in (regions, ["c", "a", "b"]):
        for person in range(4):
            series = red_series(person, regions=regions)
            add_series(app.source, f"sub-{person}_task-rest", series[order] if person else series)
        app.participant("--nodes", "all", analyses=["network", "correlation", "leida"])
        app.group()
        results.append({p.name: app.table(p.name) for p in (app.output / "group").glob("*.tsv")})
    assert any("network" in name for name in results[0])
    for name, table in results[0].items():
        labels = list(table.select_dtypes(exclude="float"))
        expected, found = (
            t.sort_values(labels, ignore_index=True) for t in (table, results[1][name])
        )
        pd.testing.assert_frame_equal(found, expected, atol=2e-3, rtol=2e-2, obj=name)


def test_a_poor_fit_under_a_shared_signal_is_explained(app):
    common = red_series(1, 200, ["common"], memory=0.3).to_numpy()
    add_series(app.source, SCAN, red_series(0, 200, list("abcd"), memory=0.3) + 2 * common)
    said = app.participant("--nodes", "all", "--network-model", "plain", analyses=["network"])
    assert "explains under 20%" in said and "One signal holds over 60%" in said
