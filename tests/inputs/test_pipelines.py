"""Trees as XCP-D, giga_connectome and fMRIPrep leave them."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from bids_dcm.files.names import Name, stem
from bids_dcm.inputs.confounds import Confounds
from bids_dcm.inputs.covariates import Covariates
from bids_dcm.inputs.discovery import find_sources
from bids_dcm.inputs.events import read_events
from bids_dcm.inputs.filters import read_filter
from bids_dcm.inputs.pipelines.fmriprep import todays_names
from bids_dcm.inputs.runs import plan_runs
from bids_dcm.inputs.strategies import load_strategy
from bids_dcm.settings import Settings
from tests.references import shared
from tests.studies import (
    PEOPLE,
    SERIES,
    add_images,
    add_series,
    func,
    one,
    red_series,
    series_study,
    toy_anatomy,
    write,
)

SCAN = "sub-01_task-rest"
FD = "framewise_displacement"
MARKED = np.arange(150) % 5 == 3


def real_tree(root, listing):
    """Make an empty file for each path that XCP-D wrote for a participant."""
    for line in shared(f"data/pipeline_outputs/{listing}.txt").read_text().split():
        if "/func/" in line:
            write(root / line[line.index("sub-") :], {} if line.endswith(".json") else "")


def found(root):
    return find_sources(Settings(root, root.parent / "out"), [])


def beside(root, name, content):
    return write(func(root, SCAN) / f"{SCAN}_{name}", content)


@pytest.mark.parametrize("listing", ["xcpd_ds001419_nifti", "xcpd_ds001419_cifti_with_skip"])
def test_joined_runs_of_a_real_tree_are_passed_over(app, listing):
    real_tree(app.source, listing)
    imagery = [source for source in found(app.source) if "imagery" in source.path.name]
    assert {source.name.entities.get("run") for source in imagery} == {"01", "02"}


def test_a_real_tree_with_many_atlases_in_two_formats_is_one_scan(app):
    real_tree(app.source, "xcpd_pnc_cifti")
    scans = {stem(source.name.acquisition) for source in found(app.source)}
    assert scans == {"sub-1648798153_ses-PNC1_task-rest_acq-singleband"}


def test_unsmoothed_images_of_a_real_tree_are_read(app):
    real_tree(app.source, "xcpd_ds001419_nifti")
    settings = Settings(app.source, app.output, atlases=(str(toy_anatomy().save(app.output)),))
    runs = plan_runs(found(app.source), settings, [])
    assert [run.source.name.entities["desc"] for run in runs] == ["denoised"] * 3


@pytest.mark.parametrize(
    ("parts", "joins"),
    [
        (["_dir-AP", "_dir-PA"], [""]),
        (["_dir-AP_run-1", "_dir-PA_run-1", "_dir-PA_run-2"], ["", "_dir-PA", "_run-1"]),
        (["_acq-a", "_acq-b", ""], []),
    ],
)
def test_runs_are_joined_over_run_and_dir_only(app, parts, joins):
    for entities in parts + joins:
        add_series(app.source, SCAN + entities, "")
    scans = {source.path.name.split("_atlas")[0] for source in found(app.source)}
    assert scans == {SCAN + entities for entities in parts}


def test_each_multiverse_run_has_its_own_filtered_motion_and_outliers(app, tmp_path):
    series = red_series(0, 150)
    for label, outliers in {"0a": MARKED, "9f2c1a7e": MARKED * False}.items():
        tag = f"_hash-{label}"
        motion = pd.DataFrame({FD: [0.9] * 150, f"{FD}_filtered": 0.08})
        add_series(app.source, SCAN, series.add_suffix(tag), f"hash-{label}_atlas-Toy")
        beside(app.source, f"hash-{label}_motion.tsv", motion.add_suffix(tag))
        beside(app.source, f"hash-{label}_outliers.tsv", pd.DataFrame({FD + tag: outliers * 1}))
    assert "and not *hash-9f2c1a7e" in app.participant()
    assert app.sidecar()["CensoredShare"] == 0.2
    app.participant("--bids-filter-file", write(tmp_path / "f.json", {"hash": "9f2c1a7e"}))
    pd.testing.assert_frame_equal(app.table(SERIES), series)
    assert app.sidecar()["MeanFramewiseDisplacement"] == approx(0.08)


@pytest.mark.parametrize("fate", ["interpolated", "deleted"])
def test_outliers_of_denoised_images_are_censored(app, fate):
    anatomy = toy_anatomy()
    series = red_series(0, 150)
    stored = series[~MARKED] if fate == "deleted" else series
    voxels = np.vstack([np.zeros(len(stored)), stored.T])[anatomy.labels]
    sidecar = beside(app.source, "space-MNI152_desc-denoised_bold.json", {"RepetitionTime": 2})
    nib.Nifti1Image(voxels, anatomy.affine).to_filename(sidecar.with_suffix(".nii"))
    beside(app.source, "outliers.tsv", pd.DataFrame({FD: MARKED * 1}))
    beside(app.source, "motion.tsv", pd.DataFrame({FD: [0.1] * 150}))
    assert f"{fate} 30 volumes" in app.participant("--atlases", anatomy.save(app.source.parent))
    expected = series.mask(pd.Series(MARKED), axis=0)
    pd.testing.assert_frame_equal(app.table(SERIES), expected, atol=1e-5)


def test_an_outlier_is_marked_by_0_or_1(app):
    add_series(app.source, SCAN, red_series(0, 150))
    beside(app.source, "outliers.tsv", pd.DataFrame({FD: MARKED}))
    assert "interpolated 30 volumes" in app.participant()
    beside(app.source, "outliers.tsv", pd.DataFrame({FD: MARKED * 0.3}))
    assert "line 5: '0.3' is neither" in app.participant(status=1)


@pytest.mark.parametrize("strategy", ["Scrubbing.2", "Scrubbing.5+gsr", "scrubbing2"])
def test_scrubbed_series_of_giga_connectome_are_passed_over(app, strategy):
    entities = "atlas-Schaefer20187Networks_desc-100Parcels7Networks"
    path = beside(app.source, f"{entities}{strategy}_timeseries.tsv", "")
    write(path.with_suffix(".json"), {"SamplingFrequency": 0.5})
    assert "has only 1 scrubbed file" in app.participant(status=2)
    simple = beside(app.source, f"{entities}Simple_timeseries.tsv", "")
    assert [source.path for source in found(app.source)] == [simple]


def test_confounds_of_fmriprep_1_0_and_their_displacement(tmp_path):
    path = shared("data/pipeline_outputs/fmriprep_1.0_confounds.tsv")
    table = pd.read_csv(path, sep="\t")
    confounds = Confounds(path, len(table))
    regressors = confounds.regressors(load_strategy("motion-acompcor+gsr"), [])
    for new, old in {"rot_x": "RotX", "trans_z": "Z", "a_comp_cor_04": "aCompCor04"}.items():
        assert regressors[new].to_numpy() == approx(table[old])
    assert "cosine06" in regressors
    assert "WhiteMatter as white_matter" in confounds.notes[0]
    theirs = table["FramewiseDisplacement"].fillna(0)
    assert confounds.displacement([]) == approx(theirs)
    bare = write(tmp_path / "bare.tsv", table.drop(columns="FramewiseDisplacement"))
    assert Confounds(bare, len(table)).displacement([]) == approx(theirs, abs=1e-6)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("X Y Z NonSteadyStateOutlier00", "trans_x trans_y trans_z non_steady_state_outlier00"),
        ("X Trans-X CSF", "x trans_x csf"),
        ("X cosine00", "x cosine00"),
        ("X Y Z trans_x", "x trans_y trans_z trans_x"),
    ],
)
def test_row_numbers_are_not_taken_for_motion(header, expected):
    assert todays_names(header.split()) == expected.split()


def test_confounds_without_motion_warn_unless_a_threshold_is_asked_for(app):
    add_series(app.source, SCAN, red_series(0))
    assert "Not used: --fd-thresh" in app.participant("--fd-thresh", 0.5)
    beside(app.source, "desc-confounds_timeseries.tsv", pd.DataFrame({"cosine00": range(120)}))
    assert "leave out --fd-thresh" in app.participant("--fd-thresh", 0.5, status=1)
    assert "no volume is censored for motion" in app.participant()


def test_the_real_confounds_of_a_study_without_motion_have_no_displacement():
    path = min(shared("data/semantic_task").rglob("*confounds*.tsv"))
    n_volumes = len(pd.read_csv(path, sep="\t"))
    assert Confounds(path, n_volumes).displacement([]) is None


def link(app, raw):
    description = {"DatasetType": "derivative", "DatasetLinks": {"raw": str(raw)}}
    write(app.source / "dataset_description.json", description)


def test_the_scanner_comes_from_options_or_else_the_linked_raw_data(app, tmp_path):
    _, atlas = add_images(app.source)
    write(one(app.source, "*bold.json"), {"RepetitionTime": 2})
    raw = tmp_path / "raw"
    link(app, raw)
    assert "give --echo-time and --field-strength" in app.participant("--atlases", atlas)
    write(raw / "task-rest_bold.json", {"MagneticFieldStrength": 7})
    for echo, seconds in ((1, 0.01), (2, 0.034)):
        beside(raw, f"echo-{echo}_bold.json", {"EchoTime": seconds})
    app.participant("--atlases", atlas)
    assert app.sidecar()["MagneticFieldStrength"] == 7
    assert app.sidecar()["EchoTime"] == approx(0.022)
    said = app.participant("--atlases", atlas, "--field-strength", 3, "--echo-time", 0.025)
    assert "not the sidecar's 7" in said
    assert app.sidecar()["MagneticFieldStrength"] == 3
    assert app.sidecar()["EchoTime"] == 0.025


def test_the_group_follows_links_applies_filters_and_names_the_deleted(app, tmp_path):
    series_study(app.source, sessions=["a"])
    link(app, write(tmp_path / "raw/participants.tsv", PEOPLE).parent)
    app.participant(analyses=["correlation"])
    shutil.rmtree(app.source / "sub-06")
    said = app.run("group", "--covariates", "age", "--cluster-permutations", 50)
    assert "no longer has 1 run whose results are still tested: sub-06" in said
    assert set(app.table("*correlation_stats.tsv").effect) == {"age"}
    chosen = {"subject": ["01", "02", "03", "04"], "session": "A", "atlas": "Toy"}
    filters = write(tmp_path / "filter.json", {"t1w": {"run": 9}, "bold": chosen})
    assert "no longer" not in app.run("group", "--bids-filter-file", filters)
    assert list(app.table("*included_runs.tsv").participant_id) == list(PEOPLE.participant_id[:4])
    write(filters, {"bold": {"space": "T1w"}})
    assert "made from a file that passes" in app.run(
        "group", "--bids-filter-file", filters, status=2
    )


def test_only_the_bold_row_of_a_scan_counts(tmp_path):
    files = ["sbref.nii.gz", "bold.nii.gz", "part-phase_bold.nii.gz", "physio.tsv.gz"]
    rows = pd.DataFrame({"filename": [f"func/{SCAN}_{end}" for end in files], "dose": range(4)})
    write(tmp_path / "sub-01/sub-01_scans.tsv", rows)
    tables = Covariates([tmp_path], None, {SCAN: {"sub": "01", "task": "rest"}})
    assert tables.variable("dose").numbers.tolist() == [1]


def test_a_scan_with_several_atlases_is_one_run(app):
    for letter in "ABCDEFG":
        add_series(app.source, SCAN, red_series(0), f"atlas-{letter}")
    said = app.participant()
    assert "Found 1 run of 1 person" in said
    assert "1 of 1 run analysed, with 7 atlases" in said


def test_labels_that_differ_only_in_typing_are_one_and_are_named(tmp_path):
    rows = "onset,duration,trial_type\n0,5,café\n10,5,CAFÉ\n20,5,cafe\u0301\n30,5,rest\n"
    rows += "40,5,Rest.\n"
    events = read_events(write(tmp_path / "events.csv", rows))
    assert events.table.trial_type.tolist() == ["café"] * 3 + ["rest"] * 2
    assert "are taken as one" in events.notes[0]
    rows = "id,arm,dose\n01,drug,12\n01,Drug,12.0\n02,DRUG.,3\n"
    scans = {person: {"sub": person} for person in ("01", "02")}
    tables = Covariates([], write(tmp_path / "people.csv", rows), scans)
    assert tables.variable("dose").numbers.tolist() == [12, 3]
    tables.variable("arm")
    assert tables.notes == ["In arm, 'DRUG.' and 'drug' are taken as one."]


@pytest.mark.parametrize(
    ("entries", "kept"),
    [
        ({"bold": {"run": 1, "Direction": "ap"}}, True),
        ({"run": [2, None]}, False),
        ({"BOLD": {"session": None, "task": "*", "extension": "nii.gz"}}, True),
        ({"bold": {"session": "*"}}, False),
        ({"bold": {"task": "^re", "regex_search": "true"}}, True),
        ({"bold": {"task": "re"}}, False),
    ],
)
def test_filters_as_windows_saves_them(tmp_path, entries, kept):
    path = tmp_path / "filter.json"
    path.write_text(json.dumps(entries, indent=1), "utf-16", newline="\r\n")
    assert read_filter(path).keeps(Name.parse(f"{SCAN}_dir-AP_run-01_bold.nii.gz")) is kept
