"""When things happen in a run: its events, and the moment at which each node is sampled."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bids_dcm.errors import InputError
from bids_dcm.inputs.acquisition import slice_time
from bids_dcm.inputs.events import HEIGHT, TRIAL_TYPE, Events, find_events, read_events, type_key
from bids_dcm.inputs.nodes import Nodes
from bids_dcm.inputs.origins import data_sets_behind
from bids_dcm.prose import listing
from bids_dcm.study.cleaned import CleanRun


@dataclass(frozen=True)
class Timing:
    """``start`` is the time (s) of the first volume after the dummy scans, on the events' clock.

    ``delays`` has each node's time within a volume, and ``delay_origin`` says how that is known.
    """

    events: Events
    start: float
    delays: dict[str, float]
    delay_origin: str

    @property
    def shifted_events(self) -> pd.DataFrame:
        """The events, with onsets from ``start``."""
        table = self.events.table
        return table.assign(onset=table["onset"] - self.start)

    @property
    def identity(self) -> list[Any]:
        """What a fit depends on, for a recipe."""
        return [
            self.events.table.to_csv(index=False),
            self.events.notes,
            self.delays,
            self.delay_origin,
        ]


def timing_of(run: CleanRun, nodes: Nodes, events_file: Path | None) -> Timing:
    """Read and check a run's timing. ``events_file`` stands in for the run's own."""
    events = events_of_model(events_file or own_events(run), nodes)
    numbers = run.volumes["volume"].to_numpy()
    start, end = run.clock.starts(np.array([numbers[0], numbers[-1] + 1]))
    events.require_within(run.store.run, seconds=end)
    return Timing(events, float(start), *_delays(run, nodes))


def events_of_model(path: Path, nodes: Nodes) -> Events:
    """Read the events that a model uses, spelt as it does. Each input needs one of its types."""
    experiment = nodes.experiment
    events = read_events(path, experiment.trial_type_column)
    found = {type_key(name): name for name in events.trial_types}
    for wanted in experiment.trial_types.values():
        if not any(type_key(name) in found for name in wanted):
            raise InputError(
                f"{path} has no {experiment.trial_type_column} {listing(map(repr, wanted))}, which "
                f"{nodes.choice} asks for. It has {listing(events.trial_types, 30)}. Give each "
                "input its trial types under [inputs]."
            )
    names = list(dict.fromkeys(name for own in experiment.trial_types.values() for name in own))
    spellings = pd.DataFrame(
        {TRIAL_TYPE: [found.get(type_key(name)) for name in names], "name": names}
    )
    used = events.of_types(set(spellings[TRIAL_TYPE]))
    table = used.table.join(spellings.set_index(TRIAL_TYPE), on=TRIAL_TYPE)
    table[TRIAL_TYPE] = table.pop("name")
    notes = used.notes
    if absent := [name for name in names if type_key(name) not in found]:
        notes += (f"There is no event of {listing(map(repr, absent))}. Check its spelling.",)
    if HEIGHT in table:
        notes += (f"The column {HEIGHT} gives the events' heights.",)
    return Events(path, table, notes)


def own_events(run: CleanRun) -> Path:
    """Find a run's table of events."""
    assert run.source is not None
    roots = data_sets_behind(run.source.root, run.source.bids_dir)
    path = find_events(roots, run.store.name.acquisition)
    if path is None:
        raise InputError(
            f"There are no events: {run.store.run}_events.tsv is not in {listing(roots)}. Put it "
            "there, give one table for all runs with --events FILE, or leave out runs without a "
            "task by --task-id."
        )
    return path


def _delays(run: CleanRun, nodes: Nodes) -> tuple[dict[str, float], str]:
    delays = nodes.experiment.delays
    origin = "the model file"
    if delays is None:
        assert run.source is not None
        delays, origin = slice_time(run.source, run.clock)
    if not isinstance(delays, dict):
        delays = dict.fromkeys(nodes.listed or {}, delays)
    # A header's repetition time has single precision.
    if max(delays.values()) > run.tr * (1 + 1e-6):
        raise InputError(
            f"{nodes.choice}: delays reach {max(delays.values()):g} s, and a volume lasts "
            f"{run.tr:g} s. Give the time within a volume, in seconds."
        )
    return {node: min(delay, run.tr) for node, delay in delays.items()}, origin
