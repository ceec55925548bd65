"""Files that hold several runs, and several files that are one scan."""

import h5py
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from bids_dcm.errors import InputError
from bids_dcm.inputs.atlases import own_atlas
from bids_dcm.inputs.images import parcel_image
from bids_dcm.inputs.own import matlab
from bids_dcm.inputs.strategies import load_strategy
from tests.inputs.test_own_series import VALUES, read, read_one
from tests.references import shared
from tests.studies import REGIONS, add_images, add_series, func, red_series, write


def cells(rows, columns, seed=0):
    array = np.empty((rows, columns), object)
    for place in np.ndindex(rows, columns):
        array[place] = red_series([seed, *place], 120, memory=0.8).to_numpy().T
    return array


def save_v73(path, variables):
    """As MATLAB does: transposed, with a reference for each cell."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in variables.items():
            stored = file.create_dataset(name, array.shape[::-1], dtype=h5py.ref_dtype)
            stored.attrs["MATLAB_class"] = np.bytes_("cell")
            for (row, column), values in np.ndenumerate(array):
                own = file.create_dataset(f"#refs#/{name}{row}_{column}", data=values.T)
                stored[column, row] = own.ref


@pytest.mark.parametrize("save", [savemat, save_v73])
def test_a_cell_array_is_people_by_sessions(tmp_path, save):
    study = cells(3, 2)
    study[2, 1] = np.zeros((0, 0))
    save(tmp_path / "study.mat", {"tc": study})
    series, said = read(tmp_path, series_pattern="study.mat")
    assert list(series) == ["1_1", "1_2", "2_1", "2_2", "3_1"] and "tc{3,2}" in said
    np.testing.assert_array_equal(series["2_1"], study[1, 0].T)


def test_several_cell_vectors_are_the_levels_of_group(app):
    app.source.mkdir()
    savemat(app.source / "study.mat", {"ill": cells(1, 4), "well": cells(3, 1, seed=1)})
    options = ["--series-pattern", "study.mat", "--repetition-time", 2]
    assert "ill, well" in app.participant(*options, analyses=["pdcm"], status=2)
    app.participant(*options, "--series-variable", "ill", "well", analyses=["pdcm"])
    app.group("--contrast", "group", "ill", "well")
    design = app.table("*design_runs.tsv")
    assert dict(zip(design.scan, design.value, strict=True)) == {
        **{f"sub-ill{n}": 1 for n in (1, 2, 3, 4)},
        **{f"sub-well{n}": 0 for n in (1, 2, 3)},
    }


@pytest.mark.parametrize("extension", ["mat", "csv"])
def test_conn_has_a_run_for_each_session_and_sets_of_regions(tmp_path, extension):
    names = [
        "Grey Matter",
        *(f"networks.Visual.{n}" for n in "abc"),
        *(f"atlas.{n}" for n in "wxyz"),
    ]
    sessions = np.repeat([1, 2], 30)
    path = tmp_path / f"ROI_Subject007_Condition000.{extension}"
    if extension == "csv":
        table = pd.DataFrame(VALUES, columns=names)
        table.insert(0, "SessionNumber", sessions)
        table.to_csv(path, index=False)
    else:
        data = np.empty(8, object)
        data[:] = list(VALUES.T[:, :, None])
        savemat(path, {"names": np.array(names, object), "data": data, "data_sessions": sessions})
    series, said = read(tmp_path)
    assert list(series) == ["007_1", "007_2"] and "networks (3)" in said
    np.testing.assert_allclose(series["007_2"], VALUES[30:, 4:])
    series, _ = read(tmp_path, series_variable=("networks",))
    np.testing.assert_allclose(series["007_1"], VALUES[:30, 1:4])


def test_a_real_file_of_conn_gives_the_series_of_the_retest_study():
    series, _ = read(shared("data/own_series/conn"))
    assert [own.shape for own in series.values()] == [(144, 132)] * 3
    first = min(shared("data/injury_retest").glob("sub-patient01/*/func/*.tsv"))
    theirs = pd.read_csv(first, sep="\t").to_numpy()
    assert (
        max(np.corrcoef(own.to_numpy().ravel(), theirs.ravel())[0, 1] for own in series.values())
        > 0.9999
    )


def test_only_the_named_variable_is_loaded(tmp_path, monkeypatch):
    savemat(tmp_path / "sub-01_bold.mat", {"voxels": np.zeros((300, 300)), "tc": VALUES})
    monkeypatch.setitem(matlab.LIMITS, "cells", 10_000)
    monkeypatch.setitem(matlab.LIMITS, "megabytes", 0.1)
    np.testing.assert_array_equal(read_one(tmp_path, series_variable=("tc",))[0], VALUES)
    with pytest.raises(InputError, match=r"voxels \(300 x 300\).*--series-variable"):
        read(tmp_path)


def test_two_ways_of_denoising_are_forms_of_one_scan(tmp_path):
    table = pd.DataFrame(VALUES, columns=REGIONS)
    for sign, form in ((1, "36Parameter"), (-1, "aCompCor")):
        add_series(tmp_path / "in", "sub-01_task-rest", sign * table, atlas=f"atlas-Toy_reg-{form}")
    series, said = read_one(tmp_path / "in")
    assert series.equals(table) and "reg-aCompCor" in said
    chosen = write(tmp_path / "filter.json", {"bold": {"reg": "aCompCor"}})
    assert read_one(tmp_path / "in", bids_filter_file=chosen)[0].equals(-table)


def test_images_in_the_scanners_space_and_minimal_outputs_name_fmripreps_option(app):
    _, atlas = add_images(app.source)
    folder = func(app.source, "sub-01")
    write(folder / "sub-01_task-rest_from-boldref_to-T1w_mode-image_xfm.txt", "")
    write(folder / "sub-01_task-rest_desc-coreg_boldref.nii.gz", "")
    for path in folder.glob("*space-*"):
        kept = [part for part in path.name.split("_") if not part.startswith(("space-", "res-"))]
        path.rename(path.with_name("_".join(kept)))
    options = ["--atlases", atlas, "--space", "MNI152NLin6Asym"]
    assert "--output-spaces" in app.participant(*options, status=2)
    for path in [*folder.glob("*_bold.*"), *folder.glob("*timeseries*")]:
        path.unlink()
    assert "--level full" in app.participant(*options, status=2)


def test_labels_behind_a_scale_factor_are_whole_and_extensions_have_any_case(tmp_path):
    labels = np.arange(8.0).reshape(2, 2, 2)
    image = nib.Nifti1Image(labels, np.eye(4))
    image.set_data_dtype(np.int16)
    image.to_filename(tmp_path / "own.nii.gz")
    path = (tmp_path / "own.nii.gz").rename(tmp_path / "OWN.NII.GZ")
    assert set(nib.load(path).get_fdata().ravel()) != set(range(8))
    write(tmp_path / "OWN.TSV", pd.DataFrame({"index": range(1, 8), "name": list("abcdefg")}))
    parcels, _ = parcel_image(path, own_atlas(path).table["index"].to_numpy())
    np.testing.assert_array_equal(parcels, labels - 1)
    assert load_strategy(str(write(tmp_path / "MINE.TOML", 'columns = ["csf"]'))).columns == ["csf"]
