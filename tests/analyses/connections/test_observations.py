"""What --predict does with several runs of a person."""

import numpy as np
import pandas as pd
import pytest

from bids_dcm.errors import NotEstimableError
from bids_dcm.study.effects import Effect
from bids_dcm.study.predicted import observations_of

PEOPLE = np.arange(18) // 3
RUNS = pd.DataFrame({"participant_id": PEOPLE.astype(str)})
LATER = np.tile([0.0, 0, 1], 6)


def observed(values, runs=RUNS):
    notes = []
    return observations_of(Effect.of_numbers(pd.Series(values, name="x")), runs, notes), notes


def test_a_trait_is_predicted_once_a_person():
    found, notes = observed(0.1 * PEOPLE)
    assert found.values == pytest.approx(0.1 * np.arange(6))
    assert not found.within
    assert not notes


def test_an_age_that_creeps_up_is_still_a_trait():
    found, notes = observed(10 * PEOPLE + 0.3 * LATER)
    assert found.values == pytest.approx(10 * np.arange(6) + 0.1)
    assert "each person's mean" in notes[0]


def test_a_state_is_predicted_once_for_each_of_a_persons_values():
    found, _ = observed(LATER)
    assert found.within
    assert found.values.tolist() == [0, 1] * 6
    assert found.design.observation[:6].tolist() == [0, 0, 1, 2, 2, 3]


def test_too_few_people_are_no_null_result():
    with pytest.raises(NotEstimableError, match="needs 6 people"):
        observed(LATER, RUNS[:15])
