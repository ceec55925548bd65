"""Conditions within a run, from the command line."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from simulations.conditions import EVENTS, task_run
from tests.studies import PEOPLE, REGIONS, add_series, red_series, write

BLOCKS = pd.DataFrame(
    {
        "onset": [0, 61, 161, 221],
        "duration": [61, 100, 60, 99],
        "trial_type": ["off", "on", "off", "on"],
    }
)
# With 5 s of delay, these volumes of 2 s have their middles in the blocks. The first two have none.
ON = np.r_[33:83, 113:160]
OFF = np.r_[2:33, 83:113]
ASK = ("--contrast", "trial_type", "on", "off")


def planted(person):
    """All regions share a signal while the condition is on."""
    series = red_series(person, 160, memory=0.3)
    series.loc[ON] += 2 * red_series([person, 1], 160, REGIONS[:1]).to_numpy()[ON]
    return series


@pytest.fixture
def blocks(app):
    for person in range(1, 7):
        add_series(app.source, f"sub-0{person}_task-x", planted(person))
    write(app.source / "task-x_events.tsv", BLOCKS)
    write(app.source / "participants.tsv", PEOPLE)
    return app


@pytest.mark.parametrize("dummies", [0, 7])
def test_correlations_are_those_of_each_conditions_delayed_volumes(blocks, dummies):
    blocks.participant("--dummy-scans", dummies, analyses=["correlation"])
    blocks.group(*ASK, "--by", "sex")

    def z(person, volumes):
        series = planted(person).loc[volumes[volumes >= dummies]]
        return np.arctanh(series[REGIONS[:4]].mean(axis=1).corr(series[REGIONS[4:]].mean(axis=1)))

    changes = np.array([z(person, ON) - z(person, OFF) for person in range(1, 7)])
    tests = blocks.table("*correlation_stats.tsv").query("measure == 'correlation'")
    main, by_sex = tests.iloc[-1], tests.iloc[0]
    assert main["estimate"] == approx(changes.mean())
    assert main["p"] == approx(stats.ttest_1samp(changes, 0).pvalue)
    assert main["p_fwe"] < 0.05
    assert by_sex["estimate"] == approx(changes[:3].mean() - changes[3:].mean())


def test_what_cannot_be_answered_is_named(blocks, tmp_path):
    blocks.participant(analyses=["correlation", "pdcm"])
    assert "Not tested: Regional P-DCM. It is fitted to whole runs" in blocks.group(*ASK)
    assert "The runs have: off, on" in blocks.group(*ASK[:3], "rest", status=2)

    brief = write(tmp_path / "brief.csv", BLOCKS.assign(duration=[61, 0, 60, 0]))
    assert "on: no run has 10 volumes" in blocks.group(*ASK, "--events", brief, status=2)

    (blocks.source / "task-x_events.tsv").unlink()
    assert "--events FILE" in blocks.group(*ASK, status=2)
    for person in range(1, 6):
        write(blocks.source / f"sub-0{person}/func/sub-0{person}_task-x_events.tsv", BLOCKS)
    said = blocks.group(*ASK)
    assert "No events were found for 1 run, left out of the tests: sub-06" in said
    assert "within 5 people" in said


def test_other_events_give_other_results(blocks, tmp_path):
    blocks.participant(analyses=["correlation"])
    blocks.group(*ASK)
    before = blocks.table("*correlation_stats.tsv")["estimate"]
    late = write(tmp_path / "late.tsv", BLOCKS.assign(onset=BLOCKS["onset"] + 30))
    blocks.group(*ASK, "--events", late)
    assert (blocks.table("*correlation_stats.tsv")["estimate"] < before / 2).all()


def test_a_planted_change_of_one_connection_is_found(app, tmp_path):
    for person in range(1, 9):
        add_series(app.source, f"sub-0{person}_task-x", task_run(person, change=0.3))
    app.participant("--nodes", "all", analyses=["network"])
    ask = ("--contrast", "trial_type", "task", "rest", "--events")
    app.group(*ask, write(tmp_path / "events.tsv", EVENTS))
    best = app.table("*network_stats.tsv").nlargest(1, "t").iloc[0]
    assert (best["source"], best["target"]) == ("A", "B")
    assert best["p_fwe"] < 0.05
    assert best["estimate_full"] == approx(0.3, abs=0.15)
    pair = app.table("*networkPairs_stats.tsv").nlargest(1, "t").iloc[0]
    assert (pair["source"], pair["target"], pair["measure"]) == ("A", "B", "coupling")
    assert pair["p_fwe"] < 0.05

    said = app.group(*ask, write(tmp_path / "short.tsv", EVENTS.assign(duration=40)))
    assert "each with a block of 60 s" in said
    assert "Not tested: Effective connectivity" in said


def test_states_are_counted_within_each_condition(blocks):
    blocks.participant()
    blocks.group(*ASK)
    runs = [pd.read_csv(path, sep="\t")["k2"] for path in blocks.files("*leida_states.tsv")]
    changes = [(run[ON] == 1).mean() - (run[OFF] == 1).mean() for run in runs]
    test = blocks.table("*leidaOccurrence_stats.tsv").query("k == 2 and state == 1").iloc[0]
    assert test["estimate"] == approx(np.mean(changes))
    assert test["p_fwe"] < 0.05

    episodes = blocks.table("*leidaConditions_episodes.tsv").query("k == 2 and trial_type == 'on'")
    assert episodes["duration"].sum() == 6 * 2 * len(ON)
    at_an_edge = episodes[episodes["onset"].isin([2 * 33, 2 * 113])]
    assert len(at_an_edge) == 12
    assert not at_an_edge["complete"].any() and not at_an_edge["exposure"].any()


def test_conditions_follow_cut_volumes_and_pass_over_faulty_types_that_are_not_asked_for(app):
    for person in range(1, 7):
        sidecar = {"RepetitionTime": 2.0, "DummyScans": 4}
        add_series(app.source, f"sub-0{person}_task-x", planted(person)[4:], sidecar=sidecar)
    others = pd.DataFrame({"onset": [None, 9000], "duration": 0, "trial_type": ["miss", "end"]})
    write(app.source / "task-x_events.tsv", pd.concat([BLOCKS, others]))
    app.participant(analyses=["correlation"])
    assert "miss is passed over" in app.group(*ASK)
    kept = app.table("*conditions_runs.tsv").groupby("trial_type").kept_volumes.first()
    assert kept.to_dict() == {"on": len(ON), "off": len(OFF) - 2}
