"""The summaries, and the maps of them, from the command line."""

import nibabel as nib
import numpy as np
from pytest import approx
from scipy import stats

from tests.studies import REGIONS, add_images, add_series, red_series, toy_anatomy

ONLY = ["summaries"]


def test_a_doubled_amplitude_is_found_in_percent_whatever_the_scanners_gain(app):
    for person in range(8):
        for session, size in (("a", 2), ("b", 1)):
            series = red_series([person, size], 200) * np.repeat([size, 1], 4)
            add_series(app.source, f"sub-{person}_ses-{session}", (series + 100) * 10**size)
    app.participant(analyses=ONLY, reports=True)
    app.group(reports=True)
    (finding, *_) = app.findings("Regional summaries").itertuples()
    assert "amplitude" in finding.finding and finding.p_fwe < 0.05
    assert finding.estimate == approx(np.log(2), abs=0.1)
    values = app.table("group/*summaries_values.tsv").query("measure == 'synchrony'")["value"]
    test = app.table("*summaries_stats.tsv").query("parameter == 'synchrony'")
    assert test["p"].item() == approx(stats.ttest_rel(values[::2], values[1::2]).pvalue)


def test_without_a_mean_amplitude_is_relative_and_after_z_scoring_it_is_lost(app):
    series = red_series(0) * np.arange(1, 9)
    add_series(app.source, "sub-1", series)
    add_series(app.source, "sub-2", 3000 * series)
    add_series(app.source, "sub-3", (series - series.mean()) / series.std())
    assert "amplitudes are lost" in app.participant(analyses=ONLY)
    first, second, third = (app.table(f"sub-{n}*summaries_params.tsv") for n in (1, 2, 3))
    assert second["amplitude"].to_numpy() == approx(first["amplitude"].to_numpy(), abs=1e-6)
    assert third["amplitude"].isna().all() and third["centroid"].notna().all()


def test_a_map_has_each_regions_t_and_goes_with_its_question(app):
    for number in range(8):
        scan = f"sub-{number // 2}_ses-{'ab'[number % 2]}_task-rest"
        _, atlas = add_images(app.source, scan, seed=number)
    app.participant("--atlases", atlas, analyses=ONLY)
    app.group("--contrast", "session", "b", "a")
    app.group("--contrast", "session", "a", "b")
    (path,) = app.files("group/maps/*Amplitude*_statmap.nii.gz")
    tests = app.table("*summaries_stats.tsv").query("parameter == 'amplitude'").set_index("region")
    expected = np.append(0, tests["t"][REGIONS])[toy_anatomy().labels]
    assert nib.load(path).get_fdata() == approx(expected, rel=1e-6)
    assert nib.load(path).affine == approx(toy_anatomy().affine)
