import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel import cifti2
from pytest import approx

from tests.references import lsd_runs, shared
from tests.studies import REGIONS, SERIES, add_series, func, red_series, write

SCAN = "sub-01_task-rest_run-1"
XCPD_FILTER = {
    "Bandpass filter": {
        "Filter order": 2,
        "High-pass cutoff (Hz)": 0.01,
        "Low-pass cutoff (Hz)": 0.08,
    }
}
XCPD_SCHEMES = [
    ("atlas-4S156Parcels_den-91k", "atlas-4S156Parcels_dseg.tsv"),
    ("seg-4S156Parcels_stat-mean", "atlases/atlas-4S156Parcels/atlas-4S156Parcels_dseg.tsv"),
    ("atlas-4S156Parcels_stat-mean", "sourcedata/atlases/tpl-X/tpl-X_atlas-4S156Parcels_dseg.tsv"),
]


def xcpd(root, entities, atlas_table, deleted):
    """Write a run as XCP-D does, and return its series with the censored volumes as NaN."""
    names = [f"LH_Vis_{n}" for n in range(1, 101)] + [f"Deep{n}" for n in range(56)]
    series = red_series(0, 200, names).assign(LH_Vis_3=np.nan)
    outliers = np.isin(range(200), [9, 10, 150])
    folder = func(root, SCAN)
    for scan in (SCAN, "sub-01_task-rest"):  # the second stands for a concatenation
        path = write(
            folder / f"{scan}_space-X_{entities}_timeseries.tsv",
            series[~outliers] if deleted else series,
        )
        write(path.with_suffix(".json"), {"SamplingFrequency": "TR"})
    write(folder / f"{SCAN}_outliers.tsv", pd.DataFrame({"framewise_displacement": outliers * 1}))
    write(
        folder / f"{SCAN}_motion.tsv",
        pd.DataFrame({"framewise_displacement": outliers * 0.2 + 0.2}),
    )
    write(
        folder / f"{SCAN}_space-X_desc-denoised_bold.json",
        {"RepetitionTime": 1.5, "SoftwareFilters": XCPD_FILTER},
    )
    write(folder / f"{SCAN}_space-X_desc-denoised_bold.nii.gz", "not read")
    write(
        root / atlas_table,
        pd.DataFrame(
            {"index": range(1, 157), "label": names, "network_label": ["Vis"] * 100 + [None] * 56}
        ),
    )
    return series.mask(pd.Series(outliers), axis=0)


@pytest.mark.parametrize("deleted", [True, False])
@pytest.mark.parametrize(("entities", "atlas_table"), XCPD_SCHEMES)
def test_xcpd_in_every_scheme_and_mode(app, entities, atlas_table, deleted):
    expected = xcpd(app.source, entities, atlas_table, deleted)
    assert "is not applied" in app.participant("-p", "24P")
    pd.testing.assert_frame_equal(app.table(SERIES), expected)
    sidecar = app.sidecar()
    assert sidecar["PassBand"] == {"Low": 0.01, "High": 0.08, "Order": 2}
    assert sidecar["RepetitionTime"] == 1.5
    assert sidecar["MeanFramewiseDisplacement"] > 0.2
    assert app.sidecar("*eigenvectors.tsv")["FilteredHere"] is False


def test_schaefer_is_taken_out_of_a_4s_atlas(app):
    expected = xcpd(app.source, *XCPD_SCHEMES[1], deleted=True)
    app.participant("--atlases", "Schaefer100")
    pd.testing.assert_frame_equal(
        app.table("*atlas-Schaefer100_stat-mean*.tsv"), expected.iloc[:, :100]
    )
    assert "are of 4S156Parcels" in app.participant("--atlases", "AAL90", status=2)


@pytest.mark.parametrize(
    "entities",
    [
        "space-X_res-2_atlas-Schaefer20187Networks_desc-100Parcels7NetworksSimple",
        "seg-Schaefer2018100Parcels7Networks_desc-denoiseSimple",
        "seg-Schaefer20187Networks100Parcels_desc-denoiseSimple",
    ],
)
def test_giga_connectome(app, real_atlases, entities):
    series = red_series(0, 150, [str(n) for n in range(100)]).assign(**{"1": 0.0})
    path = write(func(app.source, SCAN) / f"{SCAN}_{entities}_timeseries.tsv", series)
    sidecar = write(
        path.with_name(f"{SCAN}_{entities.split('_')[-1]}_timeseries.json"),
        {"SamplingFrequency": 0.8},
    )
    assert "left out: 7Networks_LH_Vis_2" in app.participant()
    assert (
        app.table("*Schaefer100*timeseries.tsv")["7Networks_LH_Vis_3"].tolist()
        == series["2"].tolist()
    )
    assert app.sidecar()["RepetitionTime"] == 1.25
    write(path, series.iloc[:, :99])
    assert "99 unnamed columns" in app.participant(status=1)
    write(path, series)
    write(sidecar, {"SamplingFrequency": 0.8, "NumberOfVolumesDiscardedByMotionScrubbing": 4})
    assert "4 volumes were deleted" in app.participant(status=1)


def test_dense_cifti_is_matched_to_its_atlas_by_vertex(app, tmp_path):
    series = red_series(0)
    vertices = np.arange(16)
    whole = cifti2.BrainModelAxis.from_surface(vertices, 16, "CortexLeft")
    # The run has its vertices in reverse, and lacks vertex 0.
    fewer = cifti2.BrainModelAxis.from_surface(vertices[:0:-1], 16, "CortexLeft")
    labels = cifti2.LabelAxis(
        ["atlas"], {n: (name, (0, 0, 0, 1)) for n, name in enumerate(["???", *REGIONS])}
    )
    nib.Cifti2Image(vertices[None] // 2 + 1.0, (labels, whole)).to_filename(
        tmp_path / "Toy.dlabel.nii"
    )
    func(app.source, SCAN).mkdir(parents=True)
    image = nib.Cifti2Image(
        series.to_numpy()[:, fewer.vertex // 2], (cifti2.SeriesAxis(0, 2, 120), fewer)
    )
    image.to_filename(func(app.source, SCAN) / f"{SCAN}_space-fsLR_den-91k_bold.dtseries.nii")
    assert "dlabel" in app.participant("-p", "none", status=2)
    app.participant("--atlases", tmp_path / "Toy.dlabel.nii", "-p", "none")
    pd.testing.assert_frame_equal(app.table(SERIES), series)
    assert app.table("*coverage_regions.tsv").coverage.tolist() == [0.5] + [1] * 7


def test_a_real_dlabel_atlas_on_real_grayordinates(app):
    atlas = shared(
        "data/images/Schaefer2018_100Parcels_7Networks_order_Tian_Subcortex_S1.dlabel.nii"
    )
    axis = nib.load(shared("data/images/one_frame_91k.dtseries.nii")).header.get_axis(1)
    series = red_series(0, 20, range(117)).to_numpy(np.float32)
    image = nib.Cifti2Image(
        series[:, nib.load(atlas).get_fdata()[0].astype(int)], (cifti2.SeriesAxis(0, 2, 20), axis)
    )
    func(app.source, SCAN).mkdir(parents=True)
    image.to_filename(func(app.source, SCAN) / f"{SCAN}_space-fsLR_den-91k_bold.dtseries.nii")
    app.participant("--atlases", atlas, "-p", "none")
    assert app.table(SERIES).to_numpy() == approx(series[:, 1:])
    assert app.table(SERIES).columns[16] == "7Networks_LH_Vis_1"


def test_the_hcp_ptseries(app):
    func(app.source, SCAN).mkdir(parents=True)
    path = func(app.source, SCAN) / f"{SCAN}_atlas-Schaefer400x17_bold.ptseries.nii"
    shutil.copy(shared("data/images/hcp100307_rest_Schaefer400x17_subcortex.ptseries.nii"), path)
    assert "unfiltered" in app.participant(analyses=["pdcm"])
    assert app.table("*params.tsv").converged.sum() == 419
    assert app.sidecar("*params.tsv")["FitBand"] == [0.01, 0.25]


def test_constant_and_broken_regions_are_named_and_skipped(app):
    series = red_series(0).assign(LH_Vis_1=3.0)
    series.loc[7, "RH_Vis_2"] = np.inf
    series.loc[20] = np.nan
    add_series(app.source, SCAN, series)
    assert "not finite are left out: LH_Vis_1, RH_Vis_2" in app.participant(analyses=["spdcm"])
    assert app.table("*params.tsv").nmse.isna().tolist() == [True, False, False, True] + [False] * 4


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (red_series(0, 5), "too short: 5 volumes"),
        (red_series(0, 30), "too short"),
        (red_series(0) * 0, "no region is usable"),
        (red_series(0, 2, [f"r{n}" for n in range(5002)]), "the limit is 5,000"),
        (red_series(0, 20_001, ["a", "b"]), "the limit is 20,000"),
        (
            red_series(0).rename(columns={"LH_Vis_2": "LH_Vis_1"}),
            "more than one region named LH_Vis_1",
        ),
    ],
)
def test_unusable_series_are_refused(app, series, message):
    add_series(app.source, SCAN, series)
    assert message in app.participant(analyses=["pdcm"], status=1)


def test_names_that_look_like_formulas_or_numbers_stay_text(app):
    names = ["=1+1", "@cmd", "-2", "007", 'a"b', "NA", "<b>", "'=x"]
    for person in "123":
        add_series(app.source, f"sub-0{person}_task-rest", red_series(int(person), regions=names))
    app.participant(analyses=["pdcm", "leida"])
    app.group()
    expected = ["'=1+1", "'@cmd", "'-2", "007", 'a"b', "NA", "<b>", "'=x"]
    assert list(app.table("*centroids.tsv").columns[3:]) == expected
    values = pd.read_csv(
        app.files("*pdcm_values.tsv")[0], sep="\t", dtype=str, keep_default_na=False
    )
    assert list(values.region[:8]) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--participant-label", "02"], "there is no sub-02"),
        (["--participant_label", "sub-01", "--task-id", "nback"], "Found: rest"),
        (["--fit-band", 0.2, 0.1], "lower end first"),
        (["--min-coverage", 50], "not a number from 0 to 1"),
        (["--denoise-strategy", "best"], "one of motion-acompcor"),
        (["--states", "absent.tsv"], "not a file that exists"),
    ],
)
def test_bad_usage_stops_before_any_work(app, options, message):
    add_series(app.source, SCAN, red_series(0))
    assert message in app.participant(*options, status=2)
    assert not app.output.exists()


def test_filters_and_labels_select_runs(app, tmp_path):
    for scan in (
        "sub-01_task-rest_acq-a_run-01",
        "sub-01_task-rest_acq-b_run-02",
        "sub-010_task-rest_acq-a",
    ):
        add_series(app.source, scan, red_series(0))
    filters = write(tmp_path / "filter.json", {"bold": {"acquisition": "a", "run": "*"}})
    assert "1 of 1 run" in app.participant("--bids-filter-file", filters)
    assert "1 of 1 run" in app.participant("--participant-label", "01", "--run-id", "2")
    assert len(app.files(SERIES)) == 2
    write(filters, {"colour": "red"})
    assert "colour" in app.participant("--bids-filter-file", filters, status=2)


def test_a_misnamed_file_is_not_passed_over_silently(app):
    path = add_series(app.source, SCAN, red_series(0))
    shutil.copy(path, path.with_name(path.name.replace("sub-01", "sub-02")))
    assert "not that of its folders" in app.participant(status=2)
    assert "Passed over" in app.participant("--skip-bids-validation")


def test_schaefers_older_names_are_matched_by_position(app, real_atlases):
    series = lsd_runs()[0]
    add_series(
        app.source,
        SCAN,
        series.rename(columns=lambda n: n.replace("pCunPCC", "PCC")),
        "atlas-Schaefer100",
    )
    assert "matched by position" in app.participant()
    pd.testing.assert_frame_equal(app.table(SERIES), series)
