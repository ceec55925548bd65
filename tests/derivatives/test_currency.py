"""Nothing is shown that rests on what has since changed, unless a warning says so."""

import shutil
import threading
import time

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

from tests.studies import PEOPLE, App, add_series, func, red_series, series_study, write

NODES = ["networks", "hemispheres"]


def shown(app):
    """The findings by analysis, if there are any."""
    if not app.files("*findings_summary.tsv"):
        return {}
    rows = app.findings()[["analysis", "family", "finding", "estimate", "p_fwe"]]
    rows = rows.sort_values(["family", "finding"])
    return {name: own.reset_index(drop=True) for name, own in rows.groupby("analysis")}


@pytest.mark.parametrize("seed", range(4))
def test_after_any_edits_and_calls_what_is_shown_is_a_fresh_folders(app, tmp_path, capsys, seed):
    rng = np.random.default_rng(seed)
    series_study(app.source)
    fitted = ["correlation", "coupling"]
    nodes = NODES[0]
    app.participant(analyses=fitted)
    app.group()
    for step in range(5):
        person = f"0{rng.integers(1, 7)}"
        edit = rng.choice(["series", "series and refit", "nodes", "none"])
        if edit.startswith("series"):
            add_series(app.source, f"sub-{person}_ses-a_task-rest", red_series([seed, step, 9]))
        if edit == "nodes":
            nodes = NODES[nodes == NODES[0]]
        if edit in ("series and refit", "nodes"):
            app.participant("--nodes", nodes, analyses=fitted)
        asked = [[], ["--reports-only"], ["--analyses", rng.choice(fitted)]][rng.integers(3)]
        app.group(*asked, reports="--reports-only" in asked)

        # A fresh folder is given only the runs that were not named as left out.
        runs = app.table("*included_runs.tsv")
        fresh = App(tmp_path / f"in{step}", tmp_path / f"out{step}", capsys)
        shutil.copytree(app.source, fresh.source)
        for scan in runs.query("not included").scan:
            assert "has changed since it was read" in runs.set_index("scan").reason[scan]
            shutil.rmtree(func(fresh.source, scan))
        fresh.participant("--nodes", nodes, analyses=fitted)
        fresh.group()
        ours, theirs = shown(app), shown(fresh)
        for name in fitted:
            if name in ours:
                pd.testing.assert_frame_equal(ours[name], theirs[name])
            else:
                assert "out of date" in app.words.lower()


def test_a_refitted_model_is_named_and_its_old_findings_are_gone(app):
    series_study(app.source)
    app.participant(analyses=["correlation", "pdcm"])
    app.group()
    app.participant("--nodes", "hemispheres", analyses=["correlation"])
    app.group("--reports-only", reports=True)
    page = (app.output / "group.html").read_text()
    assert "Out of date, and not shown: correlation" in page and "(Pearson)" not in page
    assert set(app.findings().analysis) == {"pdcm"}
    assert "Fisher" not in (app.output / "logs/CITATION.md").read_text()
    app.group()
    assert set(app.findings().analysis) == {"pdcm", "correlation"} and "Out of" not in app.said


def test_a_person_without_a_fit_is_named_when_added(app):
    series_study(app.source)
    app.participant("--participant-label", "01", "02", "03", "04", analyses=["network"])
    app.group()
    app.participant("--participant-label", "05", analyses=["pdcm"])
    assert "sub-05_ses-a_task-rest is left out of network" in app.group()


@pytest.mark.parametrize("folder", ["source", "output"])
def test_a_deleted_person_is_named_when_the_report_is_drawn_again(study, folder):
    study.group("--analyses", "pdcm")
    shutil.rmtree(getattr(study, folder) / "sub-03")
    assert "sub-03_ses-a" in study.group("--reports-only", reports=True)
    assert "sub-03_ses-a" in (study.output / "group.html").read_text().split("<table")[0]


def test_an_edited_table_of_covariates_is_named(study):
    study.group("--analyses", "pdcm", "--covariates", "age")
    write(study.source / "participants.tsv", PEOPLE.assign(age=PEOPLE.age[::-1].to_numpy()))
    assert "participants.tsv has changed" in study.group("--reports-only", reports=True)
    assert "has changed" not in study.group("--analyses", "pdcm", "--covariates", "age")


def test_one_file_is_one_run_whatever_the_pattern(app):
    for person in range(6):
        write(app.source / f"s{person}_rest.tsv", red_series(person))
    for pattern in ("{subject}_rest.tsv", "s{subject}_rest.tsv", "{subject}_rest.tsv"):
        app.participant("--series-pattern", pattern, "--repetition-time", 2, analyses=["pdcm"])
        assert "6 runs of 6 people" in app.group()
    shutil.copy(app.source / "s0_rest.tsv", app.source / "s9_rest.tsv")
    said = app.participant("--series-pattern", pattern, "--repetition-time", 2, analyses=["pdcm"])
    assert "identical series" in said and "sub-s0 and sub-s9" in app.group()


def test_a_second_group_call_waits_for_the_first(study):
    is_held = threading.Event()
    written_meanwhile = []

    def first_call():
        with FileLock(study.output / "logs/.group.lock"):
            is_held.set()
            time.sleep(2)
            written_meanwhile.extend(study.output.glob("group/*"))

    threading.Thread(target=first_call).start()
    is_held.wait()
    assert "Waiting for it to end" in study.group("--analyses", "pdcm")
    assert not written_meanwhile and study.files("*pdcm_stats.tsv")
