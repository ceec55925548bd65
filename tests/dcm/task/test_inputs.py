"""Events on the grid, the cuts of a run, and the checks of a written model."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_dcm.dcm.task.inputs import EventsError, input_grid
from bids_dcm.dcm.task.schedule import cut_run, region_delays
from bids_dcm.dcm.task.structure import build_structure
from bids_dcm.errors import InputError

TR = 1.6  # so a bin lasts 0.1 s
N_VOLUMES = 100
ONSETS = st.lists(st.floats(-20, 159.99), min_size=1, max_size=8)


def events(onset, duration=1.0, trial_type="go"):
    return pd.DataFrame({"onset": onset, "duration": duration, "trial_type": trial_type})


def grid(table, types=("go",), **options):
    return input_grid(table, {"u": types}, N_VOLUMES, TR, **options)["u"]


def test_an_input_joins_its_trial_types_and_overlaps_do_not_add():
    levels = grid(events([1, 1.5, 9], 1, ["go", "stop", "other"]), ["go", "stop"])
    assert levels.tolist() == [0] * 10 + [1] * 15 + [0] * 1575


@given(ONSETS, st.sampled_from([0, 1e-3, np.nan, "n/a"]))
def test_a_brief_event_never_rounds_to_nothing(onsets, duration):
    levels = grid(events(onsets, duration))
    times = levels.index[levels > 0].to_numpy()
    if duration != 1e-3:
        assert levels.sum() * 0.1 == pytest.approx(len(onsets))  # impulses of unit area
    assert len(times) <= len(onsets)
    assert np.abs(np.subtract.outer(onsets, times)).min(axis=1).max() <= 0.1


def test_centring_is_over_the_run_and_an_early_event_lengthens_the_grid():
    levels = grid(events([-4], 44), centre=True)
    assert levels.index[0] == pytest.approx(-4)
    assert set(levels) == {0.75, -0.25}


def test_numeric_codes_are_trial_types():
    assert grid(events([1, 5], 1, [1, np.nan]), ["1"]).sum() == 10


def test_the_last_event_may_be_cut_short():
    assert grid(events([155], 20)).sum() == 50


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (events([]), "no events"),
        (None, "data frame"),
        (events([1]).drop(columns="trial_type"), "lack the column trial_type"),
        (events([1, 2], 1, ["Go", "stop"]), "trial type 'go'. Those there are: Go, stop"),
        (events([10, 160, 170]), "2 events past it"),
        (events([10_000, 150_000], 2000), "onsets seem to be in milliseconds"),
        (events([10], 2000), "durations in seconds, not milliseconds"),
        (events([-300]), "300 s before"),
        (events([np.nan]), "onset nan"),
        (events(["soon"]), "onset soon"),
        (events([1], -2), "duration -2"),
        (events([0], 160), "once centred it drives nothing"),
    ],
)
def test_bad_events_are_refused(table, message):
    with pytest.raises(EventsError, match=message):
        grid(table, centre=True)


@given(ONSETS, st.lists(st.integers(1, 16), min_size=1, max_size=3))
def test_segments_hold_the_inputs_and_end_at_each_reading(onsets, delay_bins):
    levels = grid(events(onsets, 3))
    delays = np.array(delay_bins) / 10
    schedule = cut_run(levels.to_numpy()[:, None], N_VOLUMES, TR, delays)
    bins = np.rint(schedule.lengths * 10).astype(int)
    rebuilt = np.repeat(schedule.patterns[schedule.pattern_of, 0], bins)
    assert np.array_equal(rebuilt, levels.iloc[: len(rebuilt)])
    times = levels.index[0] + np.append(0, schedule.lengths.cumsum())
    expected = np.arange(N_VOLUMES) * TR + delays[:, None] - 0.1
    np.testing.assert_allclose(times[schedule.readings], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("delays", "expected"), [(None, [1, 1]), (2, [2, 2]), ({"b": 0, "a": 2}, [2, 0])]
)
def test_delays_come_in_the_order_of_the_regions(delays, expected):
    assert region_delays(delays, ["a", "b"], 2.0).tolist() == expected


@pytest.mark.parametrize("delays", [1000, -1, np.nan, [1, 1, 1], {"a": 1}, "late"])
def test_bad_delays_are_refused(delays):
    with pytest.raises(InputError, match="delays"):
        region_delays(delays, ["a", "b"], 2.0)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"inputs": {"idle": ["go"]}}, "'idle' drives nothing"),
        ({"drives": {"go": []}}, "'go' drives nothing"),
        ({"drives": {}, "modulates": {"go": ["a -> b"]}}, "No input drives"),
        ({"drives": {"go": ["z"]}}, "none of the regions: a, b"),
        ({"drives": ["a"]}, "must map"),
        ({"inputs": {"go": []}}, "no trial type"),
        ({"modulates": {"go": "b -> a"}, "connections": ["a -> b"]}, "modulates b -> a"),
        ({"connections": np.ones((3, 3))}, "shape"),
    ],
)
def test_a_bad_model_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        build_structure(["a", "b"], **{"drives": {"go": ["a"]}} | model)


def test_modulation_gives_the_heights():
    table = events([1, 3, 5, 7], [1, 1, 0, 1], ["go", "go", "go", "stop"])
    levels = grid(table.assign(modulation=[0, -2, 3, np.nan]), ["go", "stop"])
    assert levels.iloc[[10, 30, 50, 70]].tolist() == [0, -2, 30, 1]
    with pytest.raises(EventsError, match="at 3 s has no number"):
        grid(table.assign(modulation=[0, np.nan, 3, 1]))


@pytest.mark.parametrize(("n_nodes", "n_inputs"), [(130, 1), (40, 1), (4, 2000)])
def test_a_model_that_is_too_large_is_refused(n_nodes, n_inputs):
    with pytest.raises(InputError, match="the limit for"):
        build_structure(list(map(str, range(n_nodes))), drives=dict.fromkeys(range(n_inputs), "0"))
