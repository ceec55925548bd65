"""When things happen in a run: its events, and the moment at which each node is sampled."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bids_dcm.errors import InputError
from bids_dcm.inputs.acquisition import slice_time
from bids_dcm.inputs.covariates import plain_label
from bids_dcm.inputs.events import TRIAL_TYPE, Events, find_events, read_events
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
        return [self.events.table.to_csv(index=False), self.delays, self.delay_origin]


def timing_of(run: CleanRun, nodes: Nodes, events_file: Path | None) -> Timing:
    """Read and check a run's timing. ``events_file`` stands in for the run's own."""
    events = read_events(events_file or _own_events(run))
    dummy_scans = run.metadata["DummyScans"]
    events.require_within(run.store.run, seconds=(dummy_scans + len(run.volumes)) * run.tr)
    delays, origin = _delays(run, nodes)
    return Timing(as_in_model(events, nodes), dummy_scans * run.tr, delays, origin)


def as_in_model(events: Events, nodes: Nodes) -> Events:
    """Spell the trial types as the model file does. Refuse events that lack one of them."""
    found = {plain_label(name): name for name in events.trial_types}
    wanted = nodes.experiment.trial_types
    if unknown := [name for name in wanted if plain_label(name) not in found]:
        raise InputError(
            f"{events.path} has no {TRIAL_TYPE} {listing(map(repr, unknown))}, which "
            f"{nodes.choice} asks for. It has {listing(events.trial_types, 30)}. Give each input "
            "its trial types under [inputs]."
        )
    table = events.table
    used = [
        table[table[TRIAL_TYPE] == found[plain_label(name)]].assign(**{TRIAL_TYPE: name})
        for name in wanted
    ]
    return Events(events.path, pd.concat(used), events.notes)


def _own_events(run: CleanRun) -> Path:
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
        delays, origin = slice_time(run.source, run.tr)
    if not isinstance(delays, dict):
        delays = dict.fromkeys(nodes.listed or {}, delays)
    # A header's repetition time has single precision.
    if max(delays.values()) > run.tr * (1 + 1e-6):
        raise InputError(
            f"{nodes.choice}: delays reach {max(delays.values()):g} s, and a volume lasts "
            f"{run.tr:g} s. Give the time within a volume, in seconds."
        )
    return {node: min(delay, run.tr) for node, delay in delays.items()}, origin
