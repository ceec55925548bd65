"""What a release stored opens with today's code, and today's code still writes its columns."""

import json
import shutil
import tarfile

import pandas as pd
import pytest

from bids_dcm.derivatives.results import StoredResults
from bids_dcm.derivatives.store import Store
from bids_dcm.workflows.findings import families_of
from tests.compatibility.pin import NEUTRAL_ROOT, run_calls
from tests.references import DATA, numbers, table
from tests.studies import App, one


@pytest.fixture(params=sorted(DATA.glob("release_*")), ids=lambda folder: folder.name)
def stored(request, tmp_path):
    root = tmp_path / "study"
    with tarfile.open(request.param / "study.tar.xz") as packed:
        packed.extractall(root, filter="data")
    for path in root.glob("*_results/logs/settings-*.json"):
        path.write_text(path.read_text().replace(NEUTRAL_ROOT, root.as_posix()))
    return root


def of_release(number):
    return pytest.mark.parametrize(
        "stored", [DATA / f"release_{number}"], indirect=True, ids=lambda folder: folder.name
    )


def opened(stored, kind, capsys):
    return App(stored / kind, stored / f"{kind}_results", capsys)


def fits_of(app):
    """When each run's fits were last written."""
    return {path: path.stat().st_mtime_ns for path in app.files("sub-*_params.tsv")}


@pytest.mark.parametrize(
    ("kind", "person", "sections"),
    [
        ("fmri", "01", ["Regional DCM", "Brain states", "Effective conn", "Time-varying eff"]),
        ("meeg", "1", ["Microcircuit"]),
    ],
)
def test_reports_are_drawn_from_stored_tables(stored, capsys, kind, person, sections):
    app = opened(stored, kind, capsys)
    app.run("participant", "--reports-only", "--participant-label", person, reports=True)
    app.run("group", "--reports-only", reports=True)
    for page in (f"sub-{person}.html", "group.html"):
        text = (app.output / page).read_text()
        assert "Not drawn" not in text
        assert [title for title in sections if f">{title}" not in text] == []


@pytest.mark.parametrize("kind", ["fmri", "meeg"])
def test_a_new_contrast_needs_no_refit(stored, capsys, kind):
    app = opened(stored, kind, capsys)
    before = fits_of(app)
    earlier = {path: table(path) for path in app.files("task-*_stats.tsv")}
    saved = app.output / "logs" / "settings-group.json"
    app.run("group", "--config-file", saved, "--contrast", "session", "placebo", "drug")
    assert fits_of(app) == before

    compared = 0
    for path, old in earlier.items():
        if {"effect", "t"} <= set(old):
            new = table(path)
            assert set(new.effect) == {"session placebo - drug"}
            assert list(-new.t) == pytest.approx(list(old.t), rel=1e-6, nan_ok=True), path.name
            compared += 1
    assert compared


@of_release(1)
def test_shared_parameters_ask_for_a_refit_which_saved_settings_give(stored, capsys):
    app = opened(stored, "meeg", capsys)
    said = app.group("--contrast", "session", "drug", "placebo")
    assert "Run the participant level again to test them" in said
    assert app.table("*microcircuit_stats.tsv").p_fwe.notna().all()
    assert not app.files("*Shared*")

    saved = app.output / "logs" / "settings-participant.json"
    released = numbers(saved)["Settings"]
    app.run("participant", "--config-file", saved)
    assert released.items() <= numbers(saved)["Settings"].items()
    app.group("--contrast", "session", "drug", "placebo")
    assert app.table("*microcircuitShared_stats.tsv").p_fwe.notna().all()


def test_saved_settings_find_their_work_done(stored, capsys):
    app = opened(stored, "fmri", capsys)
    before = fits_of(app)
    saved = app.output / "logs" / "settings-participant.json"
    released = numbers(saved)["Settings"]
    version = numbers(saved)["Version"]
    app.run("participant", "--config-file", saved)
    redone = {path for path, written in fits_of(app).items() if written != before.get(path)}
    # Version 0.2.0 corrected the evidence of tvdcm.
    assert redone == set(app.files("sub-*tvdcm_params.tsv") if version == "0.1.0" else [])
    assert released.items() <= numbers(saved)["Settings"].items()


def test_stored_centroids_assign_the_same_states(stored, capsys):
    old = opened(stored, "fmri", capsys)
    new = App(old.source, stored / "again", capsys)
    centroids = one(old.output, "*_centroids.tsv")
    new.participant("--states", centroids, "--denoise-strategy", "6P")
    pattern = "sub-01_ses-drug*_states.tsv"
    pd.testing.assert_frame_equal(new.table(pattern), old.table(pattern))


def test_every_released_table_and_column_is_still_written(stored, tmp_path):
    fresh = tmp_path / "fresh"
    shutil.copytree(stored, fresh, ignore=shutil.ignore_patterns("*_results"))
    run_calls(fresh, "--no-reports")
    for path in stored.glob("*_results/**/*.tsv"):
        again = fresh / path.relative_to(stored)
        assert set(table(path)) <= set(table(again)), path.name
        sidecars = [json.loads(file.with_suffix(".json").read_text()) for file in (path, again)]
        assert sidecars[0].keys() <= sidecars[1].keys(), path.name


@of_release(1)
def test_tests_of_single_connections_claim_no_direction_and_say_how_they_were_made(stored, capsys):
    app = opened(stored, "fmri", capsys)
    app.run("group", "--reports-only", reports=True)
    (finding,) = app.findings("(spectral DCM)").finding
    assert finding.startswith(("coupling between", "self-inhibition"))
    assert "direction was not tested" in (app.output / "group.html").read_text()
    methods = (app.output / "logs/CITATION.md").read_text()
    assert "likelihood-ratio" in methods and "CR2" not in methods


@of_release(2)
def test_the_manual_names_the_p_of_every_family(stored):
    manual = (DATA.parents[1] / "docs/outputs.md").read_text().split("## Which p to report")[1]
    rows = [line for line in manual.split("\n## ")[0].splitlines() if line.startswith("| ")]
    stores = [store for root in stored.glob("*_results") for store in Store.find(root, "group")]
    listed = [families_of(StoredResults(store)).values() for store in stores]
    families = [family for study in listed for own in study for family in own]
    assert len({family.title for family in families}) > 12
    for family in families:
        title = family.title.removesuffix(" (Optuna)")
        (row,) = (row for row in rows if row.startswith(f"| {title} |"))
        table_name = family.table.removeprefix("desc-").replace("Optuna", "")
        assert f"`{table_name}`" in row and f"`{family.p}`" in row, row
        assert "clusters" in family.table or f"`{family.estimate}`" in row, row


@of_release(2)
def test_a_stored_task_study_opens_with_its_comparisons(stored, capsys):
    app = opened(stored, "task", capsys)
    app.run("group", "--reports-only", "--all-figures", "--name", "score", reports=True)
    page = (app.output / "group-score.html").read_text()
    assert "Task DCM: hypotheses" in page and "Task DCM: prediction of score" in page


@of_release(1)
def test_a_named_question_shares_stored_states_or_says_that_it_replaced_them(stored, capsys):
    app = opened(stored, "fmri", capsys)
    saved = app.output / "logs" / "settings-group.json"
    question = ["group", "--config-file", saved, "--analyses", "leida", "--name", "second"]
    before = {path: path.stat().st_mtime_ns for path in app.files("*.tsv")}
    assert "out of date" not in app.run(*question)
    assert before == {path: path.stat().st_mtime_ns for path in before}
    assert "leida without --name are out of date" in app.run(*question, "--random-seed", 7)


@of_release(1)
def test_fits_that_were_wrong_ask_for_a_refit_and_the_methods_name_their_release(stored, capsys):
    app = opened(stored, "fmri", capsys)
    said = app.group("--analyses", "tvdcm", "--contrast", "session", "drug", "placebo")
    assert "tvdcm was fitted by version 0.1.0" in said and "to refit it" in said
    assert r"analysed with bids\_dcm 0.1.0" in (app.output / "logs/CITATION.md").read_text()


@of_release(3)
def test_stored_coupling_and_summaries_open_and_answer_a_new_question(stored, capsys):
    app = opened(stored, "brain", capsys)
    app.run("group", "--reports-only", reports=True)
    page = (app.output / "group.html").read_text()
    assert "Not drawn" not in page
    assert "Coupling, whole brain" in page and "entropy" in page

    before = {path: path.stat().st_mtime_ns for path in app.files("sub-*.tsv")}
    old = app.table("*desc-summaries_stats.tsv")
    app.run("participant", "--config-file", app.output / "logs/settings-participant.json")
    app.run("group", "--contrast", "session", "placebo", "drug")
    assert before == {path: path.stat().st_mtime_ns for path in before}
    new = app.table("*desc-summaries_stats.tsv")
    assert list(-new.t) == pytest.approx(list(old.t), rel=1e-6, nan_ok=True)
