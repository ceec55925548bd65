"""Tables made from sequences of states: for one run, and for all the runs of a study."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bids_dcm.arrays import Booleans, Floats, Integers
from bids_dcm.derivatives.results import StoredResults
from bids_dcm.derivatives.store import StepOutput
from bids_dcm.derivatives.tables import Table
from bids_dcm.states.sequences import (
    CENSORED,
    dwell_episodes,
    exposure,
    state_counts,
    transition_counts,
)
from bids_dcm.study.study import Study

EIGENVECTORS = "desc-leida_eigenvectors"
STATES = "desc-leida_states"
CENTROIDS = "desc-leida_centroids"
STARTS = "desc-leidaStarts_loadings"
OCCURRENCE = "desc-leidaOccurrence_stats"
DWELL = "desc-leidaDwell_stats"
SURVIVAL = "desc-leidaDwell_survival"
DYNAMICS = "desc-leidaDynamics_stats"
MOTION_TESTS = "desc-leidaMotion_stats"
WHOLE_RUNS = "desc-leida"
BY_CONDITION = "desc-leidaConditions"
_ROWS_AT_ONCE = 100_000  # at most about so many, in a part of a long table
Labels = dict[int, list[Integers]]
"""For each k, each run's sequence."""


class Template(NamedTuple):
    """A state that is followed across k. Tables name it "K:STATE", with states from 1."""

    k: int
    state: int

    @classmethod
    def parse(cls, name: str) -> "Template":
        """Read a name such as "7:2"."""
        k, state = name.split(":")
        return cls(int(k), int(state))

    def __str__(self) -> str:
        """Return the name that the tables use."""
        return f"{self.k}:{self.state}"


class Sequences(NamedTuple):
    """What is tested of some runs or segments, which ``scans`` names.

    ``starts`` has their sequences at ``template_k`` from each of the clustering's best starts, and
    ``shares`` the first eigenvector's share of variance in each, if that is known.
    """

    scans: pd.Index
    labels: Labels
    template_k: int
    starts: list[list[Integers]]
    shares: Floats | None

    def of(self, scans: pd.Index, volumes: list[Booleans] | None = None) -> "Sequences":
        """Take some runs. With ``volumes``, all the others of each run count as censored."""
        places = self.scans.get_indexer(scans)

        def cut(runs: list[Integers]) -> list[Integers]:
            chosen = [runs[place] for place in places]
            if volumes is None:
                return chosen
            return [np.where(own, run, CENSORED) for run, own in zip(chosen, volumes, strict=True)]

        return self._replace(
            scans=scans,
            labels={k: cut(runs) for k, runs in self.labels.items()},
            starts=[cut(runs) for runs in self.starts],
            shares=self.shares[places] if volumes is None and self.shares is not None else None,
        )


class Transitions(NamedTuple):
    """How runs step from one volume to the next; NaN where there is no step to count."""

    probabilities: Floats  # (runs, from, to)
    switching: Floats  # (runs,): the share of steps that change state


def template_k(results: StoredResults) -> int:
    """Return the k of the first template, which the report leads with."""
    first = results["desc-leidaTemplates_similarity"]["template"].iloc[0]
    return Template.parse(first).k


def tested_values(results: StoredResults, suffix: str, k: int | None = None) -> pd.DataFrame:
    """Return one of the long tables that the tests were made on: of runs, or of their segments.

    With ``k``, only its rows are read.
    """
    name = f"{BY_CONDITION if results.is_by_condition else WHOLE_RUNS}_{suffix}"
    return results[name] if k is None else results.store.read(name, where={"k": k})


def states_table(labels: dict[int, Integers], origin: str, tr: float) -> Table:
    """Return one run's states, with a row for each volume and a column for each k."""
    columns = {
        f"k{k}": np.where(states == CENSORED, np.nan, states) for k, states in labels.items()
    }
    return Table(
        pd.DataFrame(columns),
        "The state of each volume; n/a where censored.",
        metadata={"Centroids": origin, "RepetitionTime": tr},
        wide="The state, from 1, among that many.",
    )


def transitions(sequences: list[Integers], k: int) -> Transitions:
    """Return each run's transition probabilities, and the share of its steps that switch."""
    counts = np.array([transition_counts(labels, k) for labels in sequences], dtype=float)
    from_each_state = counts.sum(axis=2, keepdims=True)
    staying = _ratio(counts.trace(axis1=1, axis2=2), counts.sum(axis=(1, 2)))
    return Transitions(probabilities=_ratio(counts, from_each_state), switching=1 - staying)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, giving NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def episodes(sequences: list[Integers], trs: Floats) -> pd.DataFrame:
    """Return a row for each episode, with times in seconds; ``position`` is that of its run."""
    runs = [dwell_episodes(labels) for labels in sequences]
    position = np.repeat(np.arange(len(runs)), [len(run.state) for run in runs])
    at_risk = [exposure(labels, run) for labels, run in zip(sequences, runs, strict=True)]
    tr = trs[position]
    columns = {
        "position": position,
        "state": np.concatenate([run.state for run in runs]),
        "onset": np.concatenate([run.onset for run in runs]) * tr,
        "duration": np.concatenate([run.length for run in runs]) * tr,
        "complete": np.concatenate([run.complete for run in runs]),
        "exposure": np.concatenate(at_risk) * tr,
    }
    return pd.DataFrame(columns)


def describe_sequences(
    study: Study, labels: Labels, shares: Floats, desc: str = WHOLE_RUNS
) -> StepOutput:
    """Return the long tables of every run and k, for people who do their own statistics.

    ``shares`` holds the first eigenvector's share of variance in each run.
    """
    tables = {
        f"{desc}_{name}": Table.in_parts(_parts(study, labels, shares, name), description)
        for name, description in _DESCRIPTIONS.items()
    }
    return StepOutput(tables)


def _parts(study: Study, labels: Labels, shares: Floats, name: str) -> Iterator[pd.DataFrame]:
    """Yield one of the long tables in order of k, some runs at a time."""
    trs = study.runs["repetition_time"].to_numpy()
    for k, sequences in labels.items():
        most_rows_a_run = max(k**2, *map(len, sequences))
        n_runs = max(1, _ROWS_AT_ONCE // most_rows_a_run)
        for first in range(0, len(sequences), n_runs):
            runs = slice(first, first + n_runs)
            frame = _rows(name, sequences[runs], k, trs[runs], shares[runs])
            frame.insert(0, "k", k)
            positions = first + frame.pop("position").to_numpy()
            yield study.identified(frame, positions)


def _rows(
    name: str, sequences: list[Integers], k: int, trs: Floats, shares: Floats
) -> pd.DataFrame:
    """Return the rows that some runs add to one of the long tables, at one k."""
    if name == "episodes":
        return episodes(sequences, trs)
    steps = transitions(sequences, k)
    if name == "values":
        return _state_values(sequences, k, steps.probabilities, trs)
    if name == "transitions":
        return _transition_rows(steps.probabilities)
    dynamics = {
        "position": range(len(sequences)),
        "switching_rate": steps.switching / trs,
        "variance_share": shares,
    }
    return pd.DataFrame(dynamics)


def _state_values(
    sequences: list[Integers], k: int, probabilities: Floats, trs: Floats
) -> pd.DataFrame:
    """Return a row for each run and state, with its occurrence and its mean dwell time (s)."""
    counts = np.array([state_counts(sequence, k) for sequence in sequences])
    occurrence = counts / counts.sum(axis=1, keepdims=True)
    chance_of_leaving = 1 - probabilities.diagonal(axis1=1, axis2=2)
    mean_dwell = _ratio(trs[:, None], chance_of_leaving)
    columns = {
        "n_volumes": counts.ravel(),
        "occurrence": occurrence.ravel(),
        "mean_dwell": mean_dwell.ravel(),
    }
    index = pd.MultiIndex.from_product(
        [range(len(sequences)), range(1, k + 1)], names=["position", "state"]
    )
    return pd.DataFrame(columns, index=index).reset_index()


def _transition_rows(probabilities: Floats) -> pd.DataFrame:
    """Return a row for each cell of (runs, from, to)."""
    n_runs, k, _ = probabilities.shape
    states = range(1, k + 1)
    index = pd.MultiIndex.from_product(
        [range(n_runs), states, states], names=["position", "from_state", "to_state"]
    )
    frame = pd.DataFrame({"transition_probability": probabilities.ravel()}, index=index)
    return frame.reset_index()


_DESCRIPTIONS = {
    "values": "Occurrence and mean dwell time of every state in every run.",
    "episodes": "Every stretch of one state. A gap ends an episode.",
    "transitions": "The probability of each step from one volume to the next, in every run.",
    "dynamics": "Switching rate and the first eigenvector's share of variance, in every run.",
}
