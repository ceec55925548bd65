from dataclasses import replace
from functools import partial

from bids_dcm.analyses.correlation import participant as correlation_steps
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


def raise_version(monkeypatch, module):
    """Stand in for a release in which the steps of one module have changed."""
    released = module.steps

    def next_steps(name, settings):
        return [
            replace(step, recipe=replace(step.recipe, version=step.recipe.version + 1))
            for step in released(name, settings)
        ]

    monkeypatch.setattr(module, "steps", next_steps)


def test_a_raised_version_redoes_that_step_alone(app, monkeypatch):
    series_study(app.source, people=1, sessions=["a"])
    run = partial(app.participant, analyses=["leida", "correlation"])
    run()
    raise_version(monkeypatch, correlation_steps)
    assert rewritten(app, run) == {("sub-01", "desc-correlation")}
    assert not rewritten(app, run)


def test_runs_of_different_versions_are_never_pooled(app, monkeypatch):
    series_study(app.source, people=3)
    app.participant(analyses=["correlation"])
    raise_version(monkeypatch, correlation_steps)
    app.participant("--participant-label", "02", analyses=["correlation"])
    said = " ".join(app.group(status=2).split())
    assert "different releases cannot be pooled: correlation" in said
    assert "sub-02" in said
    assert not app.files("*correlation_values.tsv")

    app.participant(analyses=["correlation"])
    app.group()
    assert app.table("*correlation_values.tsv").scan.nunique() == 6
