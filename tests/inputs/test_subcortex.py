import hashlib

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import requests

from bids_dcm.cli import atlases
from bids_dcm.derivatives.results import StoredRun
from bids_dcm.derivatives.store import Store
from bids_dcm.inputs.anatomy import network_membership, touching
from bids_dcm.inputs.atlases import load_atlas, space_warning
from bids_dcm.inputs.images import Overlay, parcel_image
from bids_dcm.inputs.published import FMRIPREP_SPACE, FSL_SPACE, TIAN_SHA256, Published, Schaefer
from bids_dcm.inputs.regions import describe
from bids_dcm.report.drawing.brain import Brain
from bids_dcm.workflows.findings import run_methods
from tests.inputs.test_images import painted
from tests.references import shared
from tests.studies import REGIONS, SERIES, add_images, red_series, toy_anatomy, write

TIAN1 = [
    f"{part}-{side}" for side in ("rh", "lh") for part in "HIP AMY pTHA aTHA NAc GP PUT CAU".split()
]


@pytest.fixture
def authors(tmp_path, monkeypatch):
    """Stand in for Tian's repository, with a slice of voxels for each region; return its files."""
    labels = np.broadcast_to(np.arange(1, 17, dtype=np.int16), (8, 8, 16))
    affine = toy_anatomy().affine @ np.diag([1, 1, 0.5, 1])
    files = {"S1_3T_label.txt": "\n".join(TIAN1).encode()}
    for name in ("S1_3T.nii", "S1_3T_2009cAsym.nii.gz"):
        nib.Nifti1Image(labels, affine).to_filename(tmp_path / name)
        files[name] = (tmp_path / name).read_bytes()
    for name, content in files.items():
        monkeypatch.setitem(TIAN_SHA256, name, hashlib.sha256(content).hexdigest())

    def get(url, **_):
        response = requests.Response()
        response.status_code = 200
        response._content = files[url.split("/Tian_Subcortex_")[1]]
        return response

    monkeypatch.setattr(requests, "get", get)
    monkeypatch.setenv("NILEARN_DATA", str(tmp_path / "cache"))
    return files


@pytest.mark.parametrize(
    ("name", "label", "size"),
    [
        ("Schaefer100+Tian1", "Schaefer100Tian1", 116),
        ("tian2+schaefer1000", "Schaefer1000Tian2", 1032),
        ("Schaefer400x17Tian2", "Schaefer400x17Tian2", 432),
        ("Schaefer700", "Schaefer700", 700),
    ],
)
def test_names_of_atlases(name, label, size):
    atlas = Published.recognise(name)
    assert (atlas.label, atlas.size) == (label, size)


@pytest.mark.parametrize("name", ["Tian3", "Schaefer1100", "AAL90+Tian1", "Tian1+Tian2"])
def test_what_does_not_exist_is_refused(name, capsys):
    assert atlases.main([name]) == 2
    assert "a sum such as Schaefer100+Tian1" in capsys.readouterr().err


def test_tian_is_fetched_once_in_both_spaces(app, authors):
    add_images(app.source)
    assert "is drawn in" not in app.participant("--atlases", "Tian1", "--min-coverage", 0)
    assert list(app.table(SERIES)) == TIAN1
    authors.clear()
    assert atlases.main(["Tian1"]) == 0
    assert list(load_atlas("Tian1", download=True).images) == [FSL_SPACE, FMRIPREP_SPACE]


def test_a_download_with_another_hash_is_not_kept(authors, tmp_path, capsys):
    authors["S1_3T.nii"] += b" "
    assert atlases.main(["Tian1"]) == 1
    assert "Tian1 could not be downloaded" in capsys.readouterr().err
    assert not list(tmp_path.rglob("Tian*.nii"))


def test_the_hashes_are_those_of_the_authors_files():
    for name, expected in TIAN_SHA256.items():
        content = shared(f"data/tian_subcortex/Tian_Subcortex_{name}").read_bytes()
        assert hashlib.sha256(content).hexdigest() == expected


def test_an_overlay_goes_by_place_and_not_by_voxel(tmp_path):
    under = np.array([1, 1, 2, 0], np.int16).reshape(4, 1, 1)
    over = np.array([2, 1, 0, 0], np.int16).reshape(4, 1, 1)
    mirrored = nib.affines.from_matvec(np.diag([-1.0, 1, 1]), [3, 0, 0])
    nib.Nifti1Image(under, np.eye(4)).to_filename(tmp_path / "under.nii")
    nib.Nifti1Image(over, mirrored).to_filename(tmp_path / "over.nii")
    labels, _ = Overlay(tmp_path / "under.nii", tmp_path / "over.nii", offset=2).read()
    assert labels.ravel().tolist() == [1, 1, 3, 4]


@pytest.mark.parametrize(
    ("size", "networks", "is_used"), [(400, 17, True), (500, 7, True), (500, 17, False)]
)
def test_templateflows_older_order_is_never_given_todays_names(
    tmp_path, monkeypatch, size, networks, is_used
):
    monkeypatch.setenv("NILEARN_DATA", str(tmp_path))
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    stem = f"schaefer_2018/Schaefer2018_{size}Parcels_{networks}Networks_order"
    write(tmp_path / f"{stem}.txt", f"1 {REGIONS[0]}")
    write(tmp_path / f"{stem}_FSLMNI152_2mm.nii.gz", "image")
    desc = f"{size}Parcels{networks}Networks"
    template = f"tpl-{FMRIPREP_SPACE}"
    write(
        tmp_path / template / f"{template}_res-02_atlas-Schaefer2018_desc-{desc}_dseg.nii.gz", "x"
    )
    atlas = load_atlas(Schaefer(size, networks).label, download=True)
    assert (FMRIPREP_SPACE in atlas.images) == is_used
    assert "Run bids-dcm-atlases" not in "".join(space_warning(atlas, FMRIPREP_SPACE))
    assert (Published.recognise(f"Schaefer2018{desc}") is not None) == is_used


def test_planted_series_come_back_through_the_sum_and_make_nodes(app, real_atlases):
    cortex = nib.load(Schaefer(100).files()[FSL_SPACE]).slicer[::2, ::2, ::2]
    deep = nib.load(shared("data/tian_subcortex/Tian_Subcortex_S1_3T.nii")).slicer[::2, ::2, ::2]
    labels = np.where(deep.get_fdata() > 0, deep.get_fdata() + 100, cortex.get_fdata())
    truth = red_series(0, 60, [*Schaefer(100).table().name, *TIAN1])
    path = app.source / f"sub-01/func/sub-01_task-rest_space-{FSL_SPACE}_desc-preproc_bold.nii.gz"
    painted(100 + truth, labels.astype(int), cortex.affine, path)
    app.participant("--atlases", "Schaefer100+Tian1", "-p", "none", analyses=["correlation"])
    series = app.table("*atlas-Schaefer100Tian1_stat-mean_timeseries.tsv")
    assert list(series) == list(truth)
    assert series.corrwith(truth).fillna(0).min() > 0.999
    pairs = app.table("*correlation_params.tsv")
    assert len({*pairs.source, *pairs.target}) == 14
    found = pairs[pairs[["source", "target"]].isin(["Thalamus", "Amygdala"]).all(axis=1)]
    means = pd.DataFrame({part: truth.filter(like=part).mean(axis=1) for part in ("THA", "AMY")})
    assert found.correlation.iloc[0] == pytest.approx(means.THA.corr(means.AMY), abs=0.02)

    nodes = '[nodes]\none = "pTHA-lh"\nboth = "PUT-*"\nwhole = "Caudate"\n'
    chosen = ["--atlases", "Schaefer100+Tian1", "--nodes", write(app.source / "n.toml", nodes)]
    app.participant(*chosen, "-p", "none", analyses=["correlation"])
    assert app.sidecar("*correlation_params.tsv")["Nodes"] == {
        "one": ["pTHA-lh"],
        "both": ["PUT-rh", "PUT-lh"],
        "whole": ["CAU-rh", "CAU-lh"],
    }
    (store,) = Store.find(app.output, "sub-01")
    (methods,) = run_methods([StoredRun.checked(store)]).paragraphs()
    assert "Schaefer100Tian1 atlas (Schaefer et al. 2018; Tian et al. 2020)" in methods


@pytest.mark.parametrize(
    ("name", "space"), [("Schaefer100+Tian1", FSL_SPACE), ("Tian2", FMRIPREP_SPACE)]
)
def test_structures_have_sides_neighbours_and_a_place_in_the_pictures(real_atlases, name, space):
    atlas = load_atlas(name, download=False)
    regions = describe(list(atlas.table.name))
    parcels, affine = parcel_image(atlas.images[space], atlas.table["index"].to_numpy())
    deep = regions.index.str.endswith(("-lh", "-rh"))
    for row in np.flatnonzero(deep):
        x, _, _ = nib.affines.apply_affine(affine, np.argwhere(parcels == row).mean(axis=0))
        assert regions.hemisphere.iloc[row] == ("LH" if x < 0 else "RH")
    pairs = {frozenset(pair) for pair in regions.network.to_numpy()[touching(parcels)]}
    assert {"Putamen", "Pallidum"} in pairs
    assert {"Amygdala", "Thalamus"} not in pairs
    assert "Thalamus" in network_membership(regions, (parcels, affine))[0]
    shown = Brain.of(parcels, affine, deep).regions
    assert np.bincount(shown[shown >= 0], minlength=len(deep))[deep].min() > 50
    if not deep.all():
        assert {"Amygdala", "Limbic"} in pairs
        assert not np.isin(shown[:, :880], np.flatnonzero(deep)).any()
