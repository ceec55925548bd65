"""Several questions of one study: each keeps its tests, and all share the states."""

import json

import pytest

from tests.studies import QUICK_GROUP, contents

AGE = ("--covariates", "age")
STATES_ONLY = ("--analyses", "leida")
FEWER_PEOPLE = ("--participant-label", "01", "02", "03", "04", "05")
OTHER_K = ("--k-range", 2, 4)


def written(app):
    """When each file was last written."""
    return {path: path.stat().st_mtime_ns for path in app.files("*") if path.is_file()}


def effects(app, folder):
    return set(app.table(f"{folder}/*Occurrence_stats.tsv").effect)


def page(app, name):
    text = (app.output / name).read_text()
    assert "Not drawn" not in text
    return text


@pytest.mark.parametrize("first", [(), ("--name", "first")])
def test_a_second_question_touches_nothing_of_the_first_and_shares_its_states(study, first):
    study.group(*first, "--watson-folds", 2)
    before = written(study)
    study.group(*AGE, "--name", "by_age-2", "--watson-folds", 2)
    assert before.items() <= written(study).items()
    assert effects(study, "group/by_age-2") == {"age"}
    assert study.files("group/by_age-2/*pdcm_stats.tsv")
    for shared in ("centroids", "episodes", "components"):
        assert [path.parent.name for path in study.files(f"*_{shared}.tsv")] == ["group"]
    for name in ("CITATION-by_age-2.md", "settings-group-by_age-2.json"):
        assert "age" in (study.output / "logs" / name).read_text()


def test_a_call_without_a_name_spares_the_named_and_their_mixtures(study):
    study.group(*AGE, "--name", "age", "--watson-folds", 2)
    before = {path: time for path, time in written(study).items() if path.suffix == ".tsv"}
    said = study.group("--watson-folds", 0)
    assert before.items() <= written(study).items()
    assert effects(study, "group") == {"session a - b"} and "out of date" not in said


def test_saved_settings_ask_the_same_question_under_the_same_name(study):
    study.group(*AGE, "--name", "age")
    before = contents(study.output)
    study.run("group", "--config-file", study.output / "logs/settings-group-age.json")
    assert contents(study.output) == before


def test_each_page_is_drawn_from_its_own_tests_and_the_shared_states(study):
    study.group(*STATES_ONLY, *AGE, "--name", "age")
    said = study.run("group", "--reports-only", reports=True, status=2)
    assert "no group results without --name, only with --name age" in said
    study.group(*STATES_ONLY)

    study.run("group", "--reports-only", "--name", "age", reports=True)
    named = page(study, "group-age.html")
    assert "session a - b" not in named and "CITATION-age.md" in named
    assert study.files("group/age/figures/*states*") and not study.files("group/figures")
    assert not study.files("group.html")

    study.run("group", "--reports-only", reports=True)
    assert "session a - b" in page(study, "group.html")
    assert "effect of age" not in page(study, "group.html")
    assert page(study, "group-age.html") == named


@pytest.mark.parametrize(
    ("first", "second", "change"),
    [(("--name", "a"), (), OTHER_K), ((), ("--name", "b"), FEWER_PEOPLE)],
)
def test_tests_of_replaced_states_are_out_of_date_until_asked_again(study, first, second, change):
    study.group(*STATES_ONLY, *first)
    tests = contents(study.output, "*_stats.tsv") | contents(study.output, "*_runs.tsv")
    said = study.group(*STATES_ONLY, *AGE, *second, *change)
    assert f"leida {'with --name a' if first else 'without --name'} are out of date" in said
    assert tests.items() <= contents(study.output).items()

    assert "out of date" in study.run("group", "--reports-only", *first, reports=True)
    text = page(study, "group-a.html" if first else "group.html")
    assert "out of date" in text and "p_fwe_all_k" not in text and "nothing survives" not in text
    assert "out of date" not in study.group(*STATES_ONLY, *first, *change)


def test_states_that_are_computed_again_alike_outdate_nothing(study):
    study.group(*STATES_ONLY)
    assert "out of date" not in study.group(*STATES_ONLY, "--name", "b", "--overwrite")


def test_a_failed_clustering_spares_the_states_of_other_questions(study, monkeypatch):
    def full(*_):
        raise MemoryError

    study.group(*STATES_ONLY)
    with monkeypatch.context() as patch:
        patch.setattr("bids_dcm.analyses.states.search.find_states", full)
        assert "out of date" not in study.group(*STATES_ONLY, "--name", "b", *OTHER_K, status=1)
    study.group(*STATES_ONLY, "--name", "b")
    for path in study.files("task-*_status.json"):
        assert not any("Problem" in entry for entry in json.loads(path.read_text()).values())


@pytest.mark.parametrize("label", ["", "a b", "../up", "a/b", "a.b", "-a", "é", "a\n", "x" * 65])
def test_a_label_must_make_a_folders_name(app, label):
    assert "letters" in app.run("group", *QUICK_GROUP, f"--name={label}", status=2)


def test_a_label_cannot_be_taken_for_another_folder(study):
    assert "holds figures" in study.group("--name", "Figures", status=2)
    assert "Windows" in study.group("--name", "Con", status=2)
    (study.output / "group" / "age").mkdir(parents=True)
    assert "differs only in case" in study.group("--name", "Age", status=2)
    assert not study.files("task-*")
