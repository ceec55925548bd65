"""``load``, ``group_test`` and ``fit_peb``."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import bids_dcm
from bids_dcm import InputError, fit_network, fit_peb, group_test, load
from tests.studies import PEOPLE, add_series, contents, red_series, series_study, write

RUNS = pd.DataFrame({"participant_id": np.repeat(range(8), 2), "session": ["a", "b"] * 8})
PAIRED = {"contrast": ("session", "a", "b")}


def test_rows_are_matched_by_index_and_tested_as_scipy_does(rng):
    values = pd.DataFrame(rng.normal(size=(16, 3)), columns=list("xyz"))
    table = group_test(values.sample(frac=1, random_state=0), RUNS, **PAIRED).table
    assert table["t"].to_numpy() == approx(stats.ttest_rel(values[::2], values[1::2]).statistic)
    runs = RUNS.assign(group=np.repeat([1, 2], 8))
    table = group_test(values, runs, contrast=("group", 1, 2), where=("session", "a")).table
    expected = stats.ttest_ind(values[:8:2], values[8::2], equal_var=False).statistic
    assert table["t"].to_numpy() == approx(expected)


@pytest.mark.parametrize(
    ("values", "runs", "question", "words"),
    [
        (np.ones(3), RUNS, PAIRED, "each of the 16 rows"),
        (pd.Series(range(16), range(1, 17)), RUNS, PAIRED, "different indexes"),
        (RUNS, RUNS, PAIRED, "numbers alone"),
        (np.ones(16), RUNS[["session"]], PAIRED, "participant_id"),
        (np.ones(16), RUNS, {"contrast": ("session", "a", "c")}, "^contrast: no run has"),
        (np.ones(16), RUNS, {"covariates": "age"}, "Add it to runs"),
        (np.ones(16), RUNS.assign(age=3), {"covariates": "age"}, "does not vary"),
    ],
)
def test_bad_arguments_are_named(values, runs, question, words):
    with pytest.raises(InputError, match=words):
        group_test(values, runs, **question)


def test_python_gives_the_numbers_of_the_command_line(app):
    series = [red_series(n, 160 + 10 * n, ["A", "B", "C"]) for n in range(12)]
    runs = PEOPLE.loc[PEOPLE.index.repeat(2)].assign(session=["a", "b"] * 6).reset_index(drop=True)
    for run, own in zip(runs.itertuples(), series, strict=True):
        add_series(app.source, f"{run.participant_id}_ses-{run.session}", own)
    write(app.source / "participants.tsv", PEOPLE)
    app.participant("--nodes", "all", analyses=["network"])
    app.group("--contrast", "session", "a", "b", "--by", "sex")
    results = load(app.output)

    question = PAIRED | {"by": "sex", "permutations": 200}
    peb = fit_peb([fit_network(own, 2.0) for own in series], runs, **question)
    columns = ["estimate", "sd", "probability", "estimate_tested", "p_fwe"]
    for ours, ending in ((peb.effects, "network_stats"), (peb.pairs, "networkPairs_stats")):
        assert ours[columns].to_numpy() == approx(
            results.table(ending)[columns].to_numpy(), abs=2e-3
        )
    assert peb.mean["estimate"].to_numpy() == approx(
        results.table("network_average")["estimate"], abs=2e-3
    )

    means = results.table("network_coefficients")["mean"].to_numpy().reshape(12, -1)
    tested = group_test(means, runs, **question).table
    assert tested["p_fwe"].to_numpy() == approx(results.table("network_stats")["p_fwe"])


def test_load_finds_each_question_and_leaves_out_what_is_out_of_date(app):
    series_study(app.source)
    app.participant(analyses=["correlation"])
    assert len(load(app.output).table("correlation_params")) == 12
    app.group("--contrast", "session", "b", "a", "--name", "back")
    with pytest.raises(InputError, match="only with --name back"):
        load(app.output)
    results = load(app.output, "back")
    assert results.findings["p_overall"].to_numpy() == approx(app.findings()["p_overall"])
    with pytest.raises(InputError, match="Several tables"):
        results.table("runs")

    add_series(app.source, "sub-01_ses-a_task-rest", red_series(99))
    before = contents(app.output, "*")
    with pytest.warns(UserWarning, match="out of date.*correlation"):
        results = load(app.output, "back")
    with pytest.raises(InputError, match="No current table"):
        results.table("correlation_stats")
    assert contents(app.output, "*") == before
    with pytest.raises(InputError, match="no output folder"):
        load(app.source)


def test_all_measures_together_have_the_exact_p_of_their_sign_flips(rng):
    changes = rng.normal(0.3, 1, (7, 20))
    runs = pd.DataFrame({"participant_id": list("abcdefg") * 2, "dose": [1] * 7 + [0] * 7})
    test = bids_dcm.group_test(np.vstack([changes, 0 * changes]), runs, contrast=("dose", 1, 0))
    sums = [
        (stats.ttest_1samp(np.array(signs)[:, None] * changes, 0).statistic ** 2).sum()
        for signs in itertools.product([1, -1], repeat=7)
    ]
    assert test.p_whole.item() == pytest.approx(np.mean(np.array(sums) >= sums[0] - 1e-9))
