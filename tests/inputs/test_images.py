import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn import datasets
from nilearn.maskers import NiftiLabelsMasker
from nilearn.signal import clean
from pytest import approx

from bids_dcm.demo.anatomy import SPACE
from bids_dcm.inputs.images import extract_volumes
from tests.references import lsd_runs, shared, table
from tests.studies import REGIONS, SERIES, add_images, one, red_series, toy_anatomy, write

BOLD = "*desc-preproc_bold.nii.gz"
CONFOUNDS = "*confounds_timeseries.tsv"


def painted(series, labels, affine, path, tr=2.0):
    """Write (volumes, regions) into the voxels of a label image that counts from 1."""
    voxels = np.pad(np.asarray(series, np.float32), [(0, 0), (1, 0)]).T[labels]
    path.parent.mkdir(parents=True, exist_ok=True)
    image = nib.Nifti1Image(voxels, affine)
    image.header.set_xyzt_units("mm", "sec")
    image.header["pixdim"][4] = tr
    image.to_filename(path)
    return path


def edit_confounds(root, change):
    path = one(root, CONFOUNDS)
    write(path, change(table(path)))


def test_artefacts_are_removed_and_the_time_axis_is_kept(app):
    truth, atlas = add_images(app.source)
    app.participant("--atlases", atlas, analyses=())
    series = app.table(SERIES)
    confounds = table(one(app.source, CONFOUNDS))[2:]
    assert app.sidecar()["DummyScans"] == 2
    assert series.isna().all(axis=1).tolist() == (confounds.framewise_displacement > 0.5).tolist()
    assert series.corrwith(truth[2:].reset_index(drop=True)).min() > 0.75
    assert app.table("*desc-pdcm_params.tsv").converged.all()


def test_means_equal_nilearns_on_another_grid(tmp_path, rng):
    atlas = toy_anatomy().save(tmp_path)
    affine = np.diag([-4.1, 4.1, 4.1, 1])
    affine[:3, 3] = [38, -38, -38]
    image = nib.Nifti1Image(rng.normal(100, 5, (19, 19, 19, 7)), affine)
    image.set_data_dtype(np.int16)  # stored with a slope and an intercept
    image.to_filename(tmp_path / "bold.nii.gz")
    regions = pd.DataFrame({"index": range(1, 9), "name": REGIONS})
    (ours,) = extract_volumes(tmp_path / "bold.nii.gz", None, [(atlas, regions)])
    expected = NiftiLabelsMasker(atlas, standardize=None).fit_transform(tmp_path / "bold.nii.gz")
    assert ours.series.to_numpy() == approx(expected, rel=1e-6)


def test_lsd_series_come_back_through_schaefer_voxels(app, real_atlases):
    truth = lsd_runs()[0]
    schaefer = datasets.fetch_atlas_schaefer_2018(n_rois=100, resolution_mm=2, verbose=0)
    atlas = nib.load(schaefer.maps)
    atlas = atlas.slicer[::2, ::2, ::2]
    path = (
        app.source / "sub-01/func/sub-01_task-rest_space-MNI152NLin6Asym_desc-preproc_bold.nii.gz"
    )
    painted(100 + truth, np.asarray(atlas.dataobj, int), atlas.affine, path)
    app.participant("--denoise-strategy", "none")
    assert app.table(SERIES).corrwith(truth).fillna(0).min() > 0.999
    assert app.sidecar()["PassBand"]["High"] == 0.08


def test_real_confounds_are_removed_as_from_the_clean_series(app, rng):
    anatomy = toy_anatomy()
    truth = red_series(0, 340)
    folder = shutil.copytree(
        shared("data/fmriprep_confounds/full_run"), app.source / "sub-01/ses-1/func"
    )
    confounds = table(one(folder, "*.tsv"))
    used = confounds.filter(
        regex=r"^((trans|rot)_.(_derivative1)?|a_comp_cor_0[0-4]|cosine\d+)$"
    ).fillna(0)
    mixed = 500 + truth + (used / used.std()).to_numpy() @ rng.normal(size=(used.shape[1], 8))
    painted(
        mixed,
        anatomy.labels,
        anatomy.affine,
        folder / f"sub-01_ses-1_task-audionback_space-{SPACE}_desc-preproc_bold.nii",
    )
    app.participant("--atlases", anatomy.save(app.source.parent))
    series = app.table(SERIES).dropna()
    assert len(series) == 334
    kept = series.index.to_numpy()
    expected = clean(
        truth.to_numpy()[kept],
        confounds=np.c_[used, range(340)][kept],
        detrend=False,
        standardize=None,
    )
    assert (series - series.mean()).to_numpy() == approx(expected - expected.mean(axis=0), abs=2e-4)


@pytest.mark.parametrize(
    ("folder", "options", "status", "message"),
    [
        ("full_run", ["-p", "leida+gsr"], 0, "1 of 1 run"),
        ("old_name", [], 1, "29 volumes remain for 23 regressors"),
        ("old_name", ["-p", "6P"], 0, "1 of 1 run"),
        ("v21", [], 1, "volumes are censored"),
        ("v21", ["-p", "leida", "-f", 0], 1, "27 volumes remain for 29 regressors"),
        ("v1_0_renamed", ["-p", "motion-tissue"], 1, "no column 'csf'"),
        ("v1_0_renamed", ["-p", "leida"], 1, "no aCompCor column"),
        ("v1_0_renamed", [], 0, "1 of 1 run"),
    ],
)
def test_real_confounds_are_used_or_refused_with_the_reason(app, folder, options, status, message):
    path = one(shared(f"data/fmriprep_confounds/{folder}"), "*.tsv")
    scan = path.name.split("_desc")[0]
    anatomy = toy_anatomy()
    place = app.source.joinpath(*(p for p in scan.split("_") if p[:3] in ("sub", "ses")), "func")
    shutil.copytree(path.parent, place)
    painted(
        100 + red_series(0, len(table(path))),
        anatomy.labels,
        anatomy.affine,
        place / f"{scan}_space-{SPACE}_desc-preproc_bold.nii",
    )
    assert message in app.participant(
        "--atlases", anatomy.save(app.source.parent), *options, status=status
    )


def test_uncovered_regions_are_missing_and_partly_covered_ones_are_not_diluted(app):
    _, atlas = add_images(app.source)
    for path in app.source.rglob("*.nii.gz"):
        nib.load(path).slicer[:6, :5].to_filename(path)
    said = app.participant("--atlases", atlas)
    assert app.table("*coverage_regions.tsv").coverage.tolist() == approx(
        np.repeat([1, 1 / 3, 2 / 3, 2 / 9], 2)
    )
    assert app.table(SERIES).mean().round(-2).fillna(0).tolist() == [1000, 1000, 0, 0] * 2
    assert "covered by under 50% are left out: RH_Vis_1" in said


def test_a_real_slab_covers_little_of_aal(app, real_atlases):
    path = app.source / "sub-01/func/sub-01_task-rest_space-MNI152_desc-preproc_bold.nii"
    path.parent.mkdir(parents=True)
    shutil.copy(shared("data/images/spm_normalised_slab_bold.nii"), path)
    said = app.participant("--atlases", "AAL116", "-p", "none")
    series = app.table(SERIES)
    assert series.shape == (20, 116)
    assert "Thalamus_L" in series.dropna(axis=1)
    assert series.Precentral_L.isna().all()
    assert "AAL116 is drawn in MNIColin27" in said


def truncate(root):
    path = one(root, BOLD)
    path.write_bytes(path.read_bytes()[:20000])


def blank_a_cell(confounds):
    confounds.loc[40, "trans_y"] = np.nan
    return confounds


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (truncate, "bold.nii.gz is truncated or damaged"),
        (lambda root: one(root, BOLD).write_bytes(b""), "bold.nii.gz is truncated or damaged"),
        (
            lambda root: one(root, CONFOUNDS).unlink(),
            "run-2_desc-confounds_timeseries.tsv is missing",
        ),
        (lambda root: edit_confounds(root, lambda c: c[:-1]), "149 rows and its run has 150"),
        (lambda root: edit_confounds(root, blank_a_cell), "line 42: trans_y has no value"),
        (lambda root: edit_confounds(root, lambda c: c.drop(columns="rot_x")), "no column 'rot_x'"),
        (lambda root: write(one(root, "*bold.json"), "{"), "bold.json is not valid JSON"),
        (
            lambda root: write(one(root, "*bold.json"), {"RepetitionTime": 2000}),
            "number of seconds",
        ),
    ],
)
def test_a_bad_run_is_named_and_the_others_finish(app, damage, message):
    _, atlas = add_images(app.source, "sub-01_task-rest_run-2")
    damage(app.source)
    add_images(app.source, "sub-01_task-rest")  # its confounds must not serve run 2
    said = app.participant("--atlases", atlas, status=1)
    assert said.splitlines()[-1].startswith("Failed (sub-01_task-rest_run-2")
    assert message in said
    assert [path.name.split("_atlas")[0] for path in app.files("*eigenvectors.tsv")] == [
        "sub-01_task-rest"
    ]


def test_a_restless_run_is_excluded_and_that_is_no_failure(app):
    _, atlas = add_images(app.source)
    add_images(app.source, "sub-02_task-rest", jerks=0.8)
    assert "Excluded (sub-02_task-rest" in app.participant("--atlases", atlas)
    assert "Left out: sub-02_task-rest" in app.group()


def test_the_sidecar_wins_over_the_header_and_one_is_needed(app):
    _, atlas = add_images(app.source)
    write(one(app.source, "*bold.json"), {"RepetitionTime": 1.5})
    assert "1.5 s by the sidecar, which is used, and 2 s by the header" in app.participant(
        "--atlases", atlas
    )
    one(app.source, "*bold.json").unlink()
    image = nib.load(one(app.source, BOLD))
    nib.Nifti1Image(np.asarray(image.dataobj), image.affine).to_filename(one(app.source, BOLD))
    assert "Give --repetition-time" in app.participant("--atlases", atlas, status=2)


def test_one_form_of_a_scan_is_chosen_and_its_entities_kept(app):
    _, atlas = add_images(app.source, "sub-01_task-rest_acq-mb_dir-AP")
    bold = one(app.source, BOLD)
    for other in (
        "space-T1w",
        "space-MNI152NLin6Asym_res-2",
        "echo-1",
        f"part-phase_space-{SPACE}",
    ):
        shutil.copy(bold, bold.with_name(bold.name.replace(f"space-{SPACE}", other)))
    write(bold.with_name("._" + bold.name), "macOS")
    said = app.participant("--atlases", atlas)
    assert (
        f"reading *space-{SPACE}_desc-preproc_bold.nii.gz and not *space-MNI152NLin6Asym_res-2"
        in said
    )
    assert [p.name for p in app.files(SERIES)] == [
        "sub-01_task-rest_acq-mb_dir-AP_atlas-Demo_stat-mean_timeseries.tsv"
    ]
    said = app.participant("--atlases", atlas, "--space", "MNI152NLin6Asym")
    assert f"drawn in {SPACE} and the images are in MNI152NLin6Asym" in said
    assert "has only" in app.participant("--atlases", atlas, "--space", "Talairach", status=2)


def test_derivatives_are_found_below_a_raw_data_set(app):
    _, atlas = add_images(app.source / "derivatives/fmriprep")
    write(app.source / "sub-01/func/sub-01_task-rest_bold.nii.gz", "raw")
    write(app.source / "task-rest_bold.json", {"EchoTime": 0.02})
    write(one(app.source, "*preproc_bold.json"), {"RepetitionTime": 2})
    app.output = app.source / "derivatives/bids_dcm"
    for _ in range(2):
        assert "derivatives/fmriprep: NIfTI" in app.participant("--atlases", atlas)
    assert app.sidecar()["EchoTime"] == 0.02
    assert app.sidecar()["Assumed"] == ["MagneticFieldStrength"]
    shutil.rmtree(app.source / "derivatives/fmriprep")
    write(app.source / "dataset_description.json", {"Name": "raw"})
    assert "looks like raw data" in app.participant(status=2)


def test_the_layout_of_ds003059(app):
    layout = shared("data/ds003059_layout")
    anatomy = toy_anatomy()
    for name in (layout / "file_list.txt").read_text().split()[:48]:
        if name.endswith("_bold.nii.gz") and "/._" not in name:
            painted(
                100 + red_series(len(name)), anatomy.labels, anatomy.affine, app.source / name, tr=0
            )
        else:
            write(
                app.source / name, "\0" if "/._" in name else one(layout, "sub*.json").read_text()
            )
    shutil.copy(layout / "dataset_description.json", app.source)
    options = ["--atlases", anatomy.save(app.source.parent), "--run-id", 1, 3]
    assert "--denoise-strategy none" in app.participant(*options, status=2)
    assert "12 of 12 runs" in app.participant(
        *options, "-p", "none", "--input-passband", 0.01, 0.08
    )
    assert app.sidecar("sub-001_ses-LSD*run-03*timeseries.tsv")["EchoTime"] == 0.035


def test_an_atlas_that_disagrees_with_its_table_stops_everything(app):
    _, atlas = add_images(app.source)
    names = one(atlas.parent, "*.tsv")
    write(names, table(names)[:-1])
    said = app.participant("--atlases", atlas, status=2)
    assert "has 8 labels" in said
    assert "lists 7" in said
    assert not app.output.exists()


def test_an_atlas_table_gives_networks_and_hemispheres(app):
    _, atlas = add_images(app.source)
    regions = {
        "Index": range(8, 0, -1),
        "Name": list("abcdefgh"),
        "Network": list("xxxxyyyY"),
        "Hemi": ["left", "R"] * 4,
    }
    write(one(atlas.parent, "*.tsv"), pd.DataFrame(regions))
    app.participant("--atlases", atlas)
    kept = app.table("atlas-Demo_dseg.tsv")
    assert "".join(kept.network) == "xxxxyyyy"
    assert kept.hemisphere.tolist() == ["LH", "RH"] * 4


def test_a_strategy_file_is_used_and_checked(app, tmp_path):
    _, atlas = add_images(app.source)
    own = write(
        tmp_path / "own.toml", 'columns = ["rot_x"]\nexpand = ["power2"]\ncompcor = {combined = 1}'
    )
    app.participant("--atlases", atlas, "-p", own)
    assert app.sidecar()["Regressors"] == ["rot_x", "rot_x_power2", "a_comp_cor_00"]
    write(own, 'expand = ["cube"]')
    assert "expand may hold only" in app.participant("--atlases", atlas, "-p", own, status=2)
