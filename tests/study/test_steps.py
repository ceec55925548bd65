from tests.studies import (
    BOTH,
    add_series,
    red_series,
    rewritten,
    series_study,
)


def test_only_what_depends_on_a_change_is_redone(app):
    series_study(app.source, people=3, sessions=["a"])
    app.participant(analyses=BOTH)
    assert not rewritten(app, lambda: app.participant(analyses=BOTH))
    changed = rewritten(app, lambda: app.participant("--phase-band", 0.02, 0.1, analyses=BOTH))
    assert {description for _, description in changed} == {"desc-leida"}
    add_series(app.source, "sub-02_ses-a_task-rest", red_series(9))
    assert {p for p, _ in rewritten(app, lambda: app.participant(analyses=["pdcm"]))} == {"sub-02"}
    assert "sub-02_ses-a_task-rest is left out of leida. Its results are of earlier" in app.group()
