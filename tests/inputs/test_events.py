import numpy as np
import pytest

from bids_dcm.errors import InputError
from bids_dcm.inputs.events import find_events, read_events
from bids_dcm.inputs.origins import data_sets_behind
from tests.studies import write

HEADER = "onset\tduration\ttrial_type\n"
SCAN = {"sub": "01", "ses": "a", "task": "x", "run": "1"}


def read_used(path):
    events = read_events(path)
    return events.of_types(events.trial_types)


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "0\t2.5\tgo\n3\t1\tn/a\n4.5\t1\tstop\n",
        "\ufeffTrial Type;Onset;Duration;rt\r\ngo;0;2,5;\r\n;;;\r\nstop;4,5;1;0,3\r\n",
    ],
)
def test_events_are_read_as_people_save_them(tmp_path, text):
    events = read_used(write(tmp_path / "events.tsv", text))
    assert events.table.to_numpy().tolist() == [[0, 2.5, "go"], [4.5, 1, "stop"]]
    assert events.during("go", np.array([-1, 0, 2.4, 2.5, 5])).tolist() == [0, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset\tduration\tkind\n0\t1\ta\n", "one column named trial_type, and has: onset"),
        (HEADER, "no event"),
        (HEADER + "0\t1\ta\nn/a\t1\tb\n", "line 3: an event needs an onset"),
        (HEADER + "0\t-1\ta\n", "line 2"),
        (HEADER + "soon\t1\ta\n", "'soon' is not a number"),
        (HEADER + "0\t9\ta\n130\t9\tb\n", "line 3: an event starts at 130 s.*ends at 100 s. Check"),
        (HEADER + "0\t9000\ta\n60000\t9000\tb\n", "onsets seem to be in milliseconds"),
        (HEADER + "0\t9000\ta\n60\t9000\tb\n", "durations seem to be in milliseconds"),
    ],
)
def test_bad_events_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_used(write(tmp_path / "events.tsv", text)).require_within("the run", seconds=100)


def test_the_nearest_and_most_specific_table_is_inherited(tmp_path):
    for other in ("task-y_events.tsv", "sub-01/ses-a/func/sub-01_ses-a_task-x_run-2_events.tsv"):
        write(tmp_path / other, HEADER)
    assert find_events([tmp_path], SCAN) is None
    for name in (
        "task-x_events.tsv",
        "task-x_run-1_events.tsv",
        "sub-01/sub-01_task-x_events.tsv",
        "sub-01/ses-a/func/sub-01_ses-a_task-x_run-1_events.tsv",
    ):
        path = write(tmp_path / name, HEADER)
        assert find_events([tmp_path], SCAN) == path


@pytest.mark.parametrize(
    ("derived", "raw", "link"),
    [
        ("study/derivatives/fmriprep", "study", None),
        ("fmriprep", "fmriprep/sourcedata/raw", None),
        ("fmriprep", "my raw", "../my raw"),
        ("fmriprep", "my raw", "{root}/my%20raw"),
    ],
)
def test_events_are_found_in_the_raw_data(tmp_path, derived, raw, link):
    links = {"raw": link.format(root=tmp_path.as_uri()), "self": "."} if link else {}
    write(tmp_path / derived / "dataset_description.json", {"DatasetLinks": links})
    path = write(tmp_path / raw / "task-x_events.tsv", HEADER)
    assert find_events(data_sets_behind(tmp_path / derived), SCAN) == path
