"""Tables made from sequences of states: for one run, and for all the runs of a study."""

import numpy as np
import pandas as pd

from bids_dcm.arrays import Floats, Integers
from bids_dcm.derivatives.glossary import Glossary, read_glossary
from bids_dcm.derivatives.store import Result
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
Labels = dict[int, list[Integers]]
"""For each k, each run's sequence."""


def glossary() -> Glossary:
    """Describe the columns of the states' tables."""
    return read_glossary(__package__)


def states_table(labels: dict[int, Integers], origin: str, tr: float) -> Table:
    """One run's states: a row for each volume, and a column for each k."""
    frame = pd.DataFrame(
        {f"k{k}": np.where(states == CENSORED, np.nan, states) for k, states in labels.items()}
    )
    metadata = {"Centroids": origin, "RepetitionTime": tr}
    return Table(
        frame,
        "The state of each volume; n/a where censored.",
        metadata,
        "The state, from 1, among that many.",
    )


def transitions(sequences: list[Integers], k: int) -> tuple[Floats, Floats]:
    """Return each run's probabilities, (runs, from, to), and the share of its steps that switch."""
    counts = np.array([transition_counts(labels, k) for labels in sequences], dtype=float)
    leaving, steps = counts.sum(axis=2, keepdims=True), counts.sum(axis=(1, 2))
    switching = 1 - counts.trace(axis1=1, axis2=2) / np.where(steps > 0, steps, np.nan)
    return counts / np.where(leaving > 0, leaving, np.nan), switching


def episodes(sequences: list[Integers], trs: Floats) -> pd.DataFrame:
    """Every episode of every run; ``position`` is the run's."""
    parts = [dwell_episodes(labels) for labels in sequences]
    position = np.repeat(np.arange(len(parts)), [len(part.state) for part in parts])
    state, onset, length, complete = (np.concatenate(field) for field in zip(*parts, strict=True))
    columns = {"state": state, "onset": onset * trs[position], "duration": length * trs[position]}
    at_risk = np.concatenate(list(map(exposure, sequences, parts))) * trs[position]
    return pd.DataFrame(
        {"position": position, **columns, "complete": complete, "exposure": at_risk}
    )


def describe_sequences(study: Study, labels: Labels, shares: Floats) -> Result:
    """The long tables, for people who do their own statistics."""
    trs, runs = study.runs["repetition_time"].to_numpy(), range(len(study.runs))
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in _DESCRIPTIONS}
    for k, sequences in labels.items():
        states, found = range(1, k + 1), episodes(sequences, trs)
        counts = np.array([state_counts(sequence, k) for sequence in sequences])
        probabilities, switching = transitions(sequences, k)
        cells = pd.MultiIndex.from_product([runs, states], names=["position", "state"])
        leaving = 1 - probabilities.diagonal(axis1=1, axis2=2)
        dwell = (trs[:, None] / np.where(leaving > 0, leaving, np.nan)).ravel()
        values = {
            "n_volumes": counts.ravel(),
            "occurrence": (counts / counts.sum(axis=1, keepdims=True)).ravel(),
            "mean_dwell": dwell,
        }
        steps = pd.MultiIndex.from_product(
            [runs, states, states], names=["position", "from_state", "to_state"]
        )
        frames = {
            "values": pd.DataFrame(values, cells).reset_index(),
            "episodes": found,
            "transitions": pd.DataFrame(
                {"transition_probability": probabilities.ravel()}, steps
            ).reset_index(),
            "dynamics": pd.DataFrame(
                {"position": runs, "switching_rate": switching / trs, "variance_share": shares}
            ),
        }
        for name, frame in frames.items():
            frame.insert(0, "k", k)
            parts[name].append(frame)
    tables = {}
    for name, description in _DESCRIPTIONS.items():
        frame = pd.concat(parts[name])
        tables[f"desc-leida_{name}"] = Table(
            study.identified(frame, frame.pop("position").to_numpy()), description
        )
    return Result(tables)


_DESCRIPTIONS = {
    "values": "Occurrence and mean dwell time of every state in every run.",
    "episodes": "Every stretch of one state. A gap ends an episode.",
    "transitions": "The probability of each step from one volume to the next, in every run.",
    "dynamics": "Switching rate and the first eigenvector's share of variance, in every run.",
}
