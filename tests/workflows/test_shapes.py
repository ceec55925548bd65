"""Nodes that are spheres and masks."""

from importlib import resources

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.image import resample_to_img
from nilearn.maskers import NiftiMasker, NiftiSpheresMasker
from pytest import approx

from bids_dcm.demo.anatomy import SPACE
from bids_dcm.derivatives.store import Store
from bids_dcm.inputs import images
from bids_dcm.inputs.nodes import load_nodes
from bids_dcm.inputs.regions import describe
from bids_dcm.inputs.shapes import Sphere, read_shape
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.nodes import node_series
from tests.studies import (
    REGIONS,
    SERIES,
    add_images,
    add_series,
    one,
    red_series,
    rewritten,
    toy_anatomy,
    write,
)

# The sphere and the mask have exactly the voxels of the first and of the second toy region.
NODES = """[nodes]
ball = { centre = [-15, -15, -15], radius = 18 }
DMN = "Default"
drawn = { mask = "cube.nii.gz" }
"""
EXAMPLES = resources.files("bids_dcm") / "examples"
CORRELATION = ["correlation"]


def save_mask(path, values, affine=None):
    affine = toy_anatomy().affine if affine is None else affine
    nib.Nifti1Image(np.asarray(values, np.float32), affine).to_filename(path)
    return path


@pytest.fixture
def options(app, tmp_path):
    _, atlas = add_images(app.source)
    save_mask(tmp_path / "cube.nii.gz", toy_anatomy().labels == 2)
    return ["--atlases", atlas, "--nodes", write(tmp_path / "nodes.toml", NODES)]


@pytest.mark.parametrize("tilt", [0, 0.3])
def test_overlapping_spheres_and_a_mask_equal_nilearns(tmp_path, rng, tilt):
    rotation = nib.eulerangles.euler2mat(tilt, -tilt, tilt)
    affine = nib.affines.from_matvec(rotation @ np.diag([-2, 2, 3.0]), [30, -30, -30])
    bold = tmp_path / "bold.nii.gz"
    nib.Nifti1Image(rng.normal(100, 5, (30, 30, 20, 5)), affine).to_filename(bold)
    brain = save_mask(tmp_path / "brain.nii", rng.random((30, 30, 20)) < 0.8, affine)
    drawn = save_mask(
        tmp_path / "drawn.nii", toy_anatomy().labels == 2, np.diag([3.1, 3.1, 3.1, 1])
    )
    places = [(15, 15, 10), (16.3, 14.2, 10.4), (0, 15, 10)]  # the last is on the image's edge
    centres = nib.affines.apply_affine(nib.load(bold).affine, places)
    shapes = {str(n): Sphere(tuple(centre), 8) for n, centre in enumerate(centres)}
    (ours,) = images.extract_volumes(bold, brain, [], shapes)
    masker = NiftiSpheresMasker(centres, 8.00001, brain, allow_overlap=True, standardize=None)
    assert ours.series.to_numpy() == approx(masker.fit_transform(bold))
    assert ours.coverage == approx([0.8, 0.8, 0.48], abs=0.08)

    (ours,) = images.extract_volumes(
        bold, None, [], {"m": read_shape({"mask": "drawn.nii"}, tmp_path)}
    )
    on_grid = resample_to_img(drawn, brain, interpolation="nearest")
    voxels = NiftiMasker(on_grid, standardize=None).fit_transform(bold)
    assert ours.series["m"].to_numpy() == approx(voxels.mean(axis=1))


def test_shapes_are_cleaned_like_parcels_in_one_pass_and_are_no_regions(app, options, monkeypatch):
    passes = []
    volumes = images._volumes
    monkeypatch.setattr(images, "_volumes", lambda *given: passes.append(1) or volumes(*given))
    app.participant(*options, analyses=["correlation", "network", "leida"])
    assert len(passes) == 1
    for ours, parcels in [("*nodes_series.tsv", SERIES), ("*nodesRaw_series.tsv", "*-raw_*.tsv")]:
        expected = app.table(parcels)[REGIONS[:2]].to_numpy()
        assert app.table(ours).to_numpy() == approx(expected, rel=1e-8, nan_ok=True)
    assert app.table("*nodes_regions.tsv").n_voxels.tolist() == [27, 27]
    assert list(app.table(SERIES)) == REGIONS
    assert "ball" not in app.table("*eigenvectors.tsv")

    (store,) = Store.find(app.output, "sub-*")
    raw = node_series(CleanRun(store), load_nodes(str(options[-1])), asked_for=True, cleaned=False)
    parcel = app.table("*-raw_*.tsv")[REGIONS[0]]
    assert raw.series["ball"].to_numpy() == approx(100 * (parcel / parcel.mean() - 1), abs=1e-6)

    of_shapes = app.table("*correlation_params.tsv")
    write(options[-1], f'[nodes]\nball = "{REGIONS[0]}"\nDMN = "Default"\ndrawn = "{REGIONS[1]}"')
    app.participant(*options, analyses=["correlation"])
    pd.testing.assert_frame_equal(of_shapes, app.table("*correlation_params.tsv"), atol=1e-5)


def test_a_change_redoes_what_rests_on_it(app, options, tmp_path):
    def redone():
        tables = rewritten(app, lambda: app.participant(*options, analyses=[*CORRELATION, "leida"]))
        return {description.removeprefix("desc-") for _, description in tables}

    redone()
    save_mask(tmp_path / "cube.nii.gz", 255 * (toy_anatomy().labels == 2))
    assert redone() == set()
    save_mask(tmp_path / "cube.nii.gz", np.isin(toy_anatomy().labels, [1, 2]))
    assert redone() == {"nodes", "nodesRaw", "correlation"}
    assert "share voxels, which alone makes them correlate: ball with drawn" in app.said
    write(options[-1], NODES.replace("18", "11"))
    assert redone() == {"nodes", "nodesRaw", "correlation"}
    write(options[-1], NODES.replace("18", "11").replace("Default", "Vis"))
    assert redone() == {"correlation"}
    write(options[-1], 'nodes = ["Vis", "Default"]')
    assert redone() == {"correlation"}
    assert not app.files("*desc-nodes*")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-15, -15, -15", "45, 37, 49", "at MNI (45, 37, 49), lies outside the brain"),
        ("-15, -15, -15", "-15, -15", "Give three MNI coordinates"),
        ("-15, -15, -15", "nan, 0, 0", "Give three MNI coordinates"),
        ("18", '"18 mm"', "the radius is '18 mm'"),
        ("radius", "diameter", "neither a sphere nor a mask"),
        ("cube", "absent", "is not a file that exists"),
        ("cube", "empty", "is empty"),
        ("cube", "labels", "values from 1 to 8"),
        ("cube", "shifted", "Check that it is in the space of the images"),
        ("cube", "pcc_space-T1w", "in T1w space, and the images are in MNI"),
    ],
)
def test_a_bad_shape_is_refused_before_any_work(app, options, tmp_path, old, new, message):
    labels = toy_anatomy().labels
    save_mask(tmp_path / "empty.nii.gz", 0 * labels)
    save_mask(tmp_path / "labels.nii.gz", labels)
    save_mask(tmp_path / "shifted.nii.gz", labels == 8, np.diag([10, 10, 10, 1]))
    save_mask(tmp_path / "pcc_space-T1w.nii.gz", labels == 2)
    write(options[-1], NODES.replace(old, new))
    assert message in app.participant(*options, analyses=CORRELATION, status=2)
    assert not app.output.exists()


def test_without_a_brain_mask_the_template_tells_what_is_outside(app, options):
    one(app.source, "*brain_mask.nii.gz").unlink()
    write(options[-1], NODES.replace("-15, -15, -15", "70, 70, 70"))
    assert "outside the brain" in app.participant(*options, analyses=CORRELATION, status=2)


@pytest.mark.parametrize("space", ["T1w", "MNIInfant"])
def test_a_sphere_needs_an_adult_mni_space(app, options, tmp_path, space):
    for path in list(tmp_path.rglob(f"*{SPACE}*")):
        path.rename(path.with_name(path.name.replace(SPACE, space)))
    options[1] = str(options[1]).replace(SPACE, space)
    said = app.participant(*options, "--space", space, analyses=CORRELATION, status=2)
    assert f"in MNI space, and the images are in {space}" in said


def test_parcel_series_have_no_spheres(app, options, tmp_path):
    app.source = tmp_path / "series"
    add_series(app.source, "sub-01_task-rest", red_series(0))
    assert "holds parcel series" in app.participant(*options[2:], analyses=CORRELATION, status=2)
    app.participant(*options[2:], analyses=["leida"])


def test_cifti_has_no_spheres(app, tmp_path):
    axes = nib.cifti2
    cortex = axes.BrainModelAxis.from_mask(np.ones(4), "CortexLeft")
    labels = axes.LabelAxis(["map"], [{n: (f"region{n}", (0, 0, 0, 1)) for n in (1, 2)}])
    atlas = tmp_path / "toy.dlabel.nii"
    nib.Cifti2Image(np.array([[1.0, 1, 2, 2]]), (labels, cortex)).to_filename(atlas)
    bold = app.source / "sub-01/func/sub-01_task-rest_space-fsLR_den-91k_bold.dtseries.nii"
    write(bold.with_name("sub-01_task-rest_bold.json"), {"RepetitionTime": 2})
    series = red_series(0).to_numpy()[:, :4]
    nib.Cifti2Image(series, (axes.SeriesAxis(0, 2, len(series)), cortex)).to_filename(bold)
    options = ["--atlases", atlas, "--nodes", EXAMPLES / "default_network.toml"]
    said = app.participant(*options, "--denoise-strategy", "none", analyses=CORRELATION, status=2)
    assert "is a CIFTI image" in said


def test_a_run_that_lacks_a_sphere_loses_only_what_needs_it(app, options):
    add_images(app.source, "sub-02_task-rest", seed=1)
    save_mask(one(app.source, "sub-01*brain_mask.nii.gz"), toy_anatomy().labels > 1)
    said = app.participant(*options, analyses=[*CORRELATION, "leida"], status=1)
    assert "has too little signal" in said
    assert [path.name[:6] for path in app.files("*correlation_params.tsv")] == ["sub-02"]
    assert len(app.files("*eigenvectors.tsv")) == 2


def test_conditions_are_compared_on_shapes(app, options, tmp_path):
    for person in range(2, 5):
        add_images(app.source, f"sub-0{person}_task-rest", seed=person)
    events = pd.DataFrame({"onset": [0, 150], "duration": 150, "trial_type": ["off", "on"]})
    write(app.source / "task-rest_events.tsv", events)
    app.participant(*options, analyses=["correlation", "network"])
    app.group("--contrast", "trial_type", "on", "off")
    for name in ("*correlation_stats.tsv", "*network_stats.tsv"):
        tests = app.table(name).query("source == 'ball' and target == 'drawn'")
        assert "trial_type on - off" in set(tests.effect)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_pasted_from_a_paper_is_the_example(tmp_path, encoding):
    example = EXAMPLES / "default_network.toml"
    text = "connections = [\u201cPCC \u2192 mPFC\u201d]\n" + example.read_text()
    typeset = {"-": "\u2212", "centre": "Center", "\n": "\r\n", " = ": "\u00a0= "}
    for plain, pasted in typeset.items():
        text = text.replace(plain, pasted)
    (tmp_path / "nodes.toml").write_bytes(text.encode(encoding))
    nodes = load_nodes(str(tmp_path / "nodes.toml"))
    assert nodes.shapes == load_nodes(str(example)).shapes
    assert nodes.shapes["LIPC"] == Sphere((-50, -63, 32), 8)
    assert np.argwhere(nodes.connections).tolist() == [[1, 0]]


def test_the_loop_takes_its_nodes_from_schaefer_and_tian():
    names = ["7Networks_LH_Cont_PFCl_1", "CAU-lh", "PUT-rh", "NAc-lh", "aTHA-lh", "pTHA-rh"]
    nodes = load_nodes(str(EXAMPLES / "cortex_striatum_thalamus.toml"))
    members = nodes.members(describe([*names, "GP-lh", "7Networks_LH_Vis_1"], None))
    assert members == {"Cortex": names[:1], "Striatum": names[1:4], "Thalamus": names[4:]}
