import shutil

import pandas as pd

from tests.studies import (
    BOTH,
    REGIONS,
    add_series,
    func,
    red_series,
    series_study,
    transit,
    write,
)


def test_missing_sessions_and_regions_leave_the_rest_analysed(app):
    series_study(app.source)
    shutil.rmtree(app.source / "sub-06/ses-b")
    add_series(app.source, "sub-02_ses-a_task-rest", red_series(5).drop(columns="LH_Vis_1"))
    app.participant(analyses=BOTH)
    said = app.group()
    assert "does not vary within sub-06" in said and "States leave out LH_Vis_1" in said
    assert [transit(app, region)[0].n.item() for region in REGIONS[:2]] == [4, 5]
    assert list(app.table("*centroids.tsv").columns[3:]) == REGIONS[1:]


def test_motion_that_goes_with_a_contrast_is_flagged(app, rng):
    series_study(app.source)
    for person, (session, size) in ((p, s) for p in range(1, 7) for s in (("a", 0.3), ("b", 0.1))):
        scan = f"sub-0{person}_ses-{session}_task-rest"
        write(
            func(app.source, scan) / f"{scan}_motion.tsv",
            pd.DataFrame({"framewise_displacement": size * rng.random(120)}),
        )
    app.participant()
    assert "Mean framewise displacement differs with session a - b" in app.group()
    beside = app.table("*Occurrence_stats.tsv").motion_estimate
    assert beside.tolist() == app.table("*leidaMotion_stats.tsv").estimate.tolist()
    assert "The tests adjust for it" in app.group("--adjust-for", "mean_fd")
