import pytest

from tests.studies import (
    series_study,
)


def test_one_participant_gets_states_and_no_tests(app):
    series_study(app.source, people=1)
    app.participant(analyses=())
    assert "It needs 3 people, and has 1" in app.group(reports=True)
    assert app.files("*centroids.tsv") and not app.files("*pdcm_stats.tsv")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--contrast", "session", "a", "c"], "no run has session 'c'. The runs have: a, b"),
        (["--contrast", "session", "a", "ses-a"], "the levels are the same"),
        (["--covariates", "weight"], "no variable 'weight'"),
        (["--covariates", "participant_id"], "it holds text"),
        (["--analyses", "spdcm"], "No run has results of spdcm"),
        (["--atlases", "AAL90"], "has results for Toy"),
        (["--templates", "3:4"], "STATE from 1 to K"),
        (["--cluster-neighbours", "touching"], "needs the atlas's image"),
    ],
)
def test_bad_questions_stop_before_any_work(study, options, message):
    assert message in study.group(*options, status=2)
    assert not (study.output / "group").exists()


def test_the_group_level_needs_the_participant_level(app):
    series_study(app.source, people=1)
    assert "Run the participant level first" in app.group(status=2)


def test_tests_of_an_earlier_design_are_not_reported_as_adjusted(study):
    assert "P-DCM" in study.group("--covariates", "age")
    said = study.group("--covariates", "age", "--adjust-for", "sex", "--analyses", "leida")
    assert "adjusted for sex" in said and "P-DCM" not in said
