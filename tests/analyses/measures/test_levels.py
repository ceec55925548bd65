"""A user's own numbers, and pooled levels, from the command line."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from tests.studies import series_study, write

PEOPLE = [f"sub-{n:02d}" for n in range(1, 10)]


@pytest.fixture
def nine(app):
    series_study(app.source, people=9)
    groups = {"participant_id": PEOPLE, "group": ["mild", "severe", "control"] * 3}
    write(app.source / "participants.tsv", pd.DataFrame(groups))
    app.participant(analyses=["correlation"])
    return app


def own_table(rng):
    rows = pd.MultiIndex.from_product([PEOPLE, ["a", "b"]], names=["participant_id", "session_id"])
    values = rng.normal(size=(18, 2)) + np.tile([[3, 0], [0, 0]], (9, 1))
    return pd.DataFrame(values, rows, ["entropy", "<b>=degree"]).reset_index().assign(rater="x")


def test_they_are_tested_as_scipy_tests_them_and_go_when_no_longer_given(nine, rng, tmp_path):
    table = own_table(rng)
    table.loc[0, "<b>=degree"] = np.nan
    file = write(tmp_path / "own.tsv", table.sample(frac=1, random_state=0))
    assert "rater" in nine.group(
        "--measures", file, "--retest", "session", "--permutations", 256, reports=True
    )
    tests = nine.table("*desc-measures_stats.tsv").set_index("measure")
    for name, test in tests.iterrows():
        expected = stats.ttest_rel(table[name][::2], table[name][1::2], nan_policy="omit")
        assert [test["t"], test["p"]] == approx([expected.statistic, expected.pvalue])
    assert list(tests["p_fwe"] < 0.05) == [True, False]
    assert nine.findings("Your measures")["finding"].tolist() == ["entropy"]
    assert "<b>=degree" not in (nine.output / "group.html").read_text()
    nine.group()
    assert not nine.files("*desc-measures*") and nine.findings("Your measures").empty


def test_two_pooled_groups_are_tested_as_one(nine, rng, tmp_path):
    scores = rng.normal(size=9)
    file = write(tmp_path / "own.tsv", pd.DataFrame({"participant_id": PEOPLE, "score": scores}))
    pool = "--pool group patient mild severe --contrast group patient control".split()
    nine.group("--measures", file, *pool)
    is_patient = np.arange(9) % 3 < 2
    test = nine.table("*desc-measures_stats.tsv")
    assert test["estimate"].item() == approx(scores[is_patient].mean() - scores[~is_patient].mean())
    assert "joins mild, severe" in nine.words


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"participant_id": ["sub-77"], "x": [1]}, "own.tsv"),
        ({"participant_id": PEOPLE, "x": "text"}, "no column of numbers"),
    ],
)
def test_a_table_that_is_of_no_use_is_refused(nine, tmp_path, table, words):
    nine.group("--measures", write(tmp_path / "own.tsv", pd.DataFrame(table)), status=2)
    assert words in nine.words and not nine.files("group/*.tsv")
