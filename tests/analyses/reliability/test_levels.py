"""``--retest`` from the command line."""

import numpy as np
from pytest import approx

from tests.studies import add_series, red_series, series_study


def test_what_belongs_to_the_person_repeats_and_the_rest_does_not(app, rng):
    for person in range(10):
        sizes = np.exp(0.5 * rng.normal(size=8))
        for session in (1, 2):
            add_series(
                app.source, f"sub-{person}_ses-{session}", sizes * red_series([person, session])
            )
    app.participant(analyses=["summaries", "coupling", "leida", "correlation"])
    app.group("--retest", "session", reports=True)
    page = (app.output / "group.html").read_text()
    assert "fractional occupancy (from leida)" in page
    table = app.table("*desc-retest_summary.tsv")
    assert set(table["analysis"]) == {"summaries", "coupling", "leida", "correlation"}
    amplitude, centroid = (
        table.set_index("measure").loc[kind] for kind in ("amplitude", "centroid")
    )
    assert 0.8 < amplitude["ci_low"] < amplitude["icc"] < amplitude["ci_high"]
    assert amplitude["identified"] > 0.8
    assert centroid["ci_low"] < 0 < centroid["ci_high"]

    runs = app.table("group/*summaries_params.tsv").query("region == 'LH_Vis_1'")["amplitude"]
    (first, shared), (_, second) = np.cov(runs[::2], runs[1::2])
    each = app.table("*desc-retest_values.tsv").query("measure == 'amplitude'").set_index("name")
    assert each.loc["LH_Vis_1", "icc"] == approx(2 * shared / (first + second))
    assert each["icc"].median() == approx(amplitude["icc"])


def test_one_scan_a_person_is_refused(app):
    series_study(app.source, sessions=["a"])
    app.participant(analyses=["correlation"])
    app.group("--retest", "session", status=2)
    assert "two scans of each person" in app.words
