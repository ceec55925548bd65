"""The eigenvectors of all the runs of a study, and their sequences of states.

Only a sample of a large study's volumes is held. Its runs are read again, by the workers,
whenever all of them are needed.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bids_dcm.analyses.states.centroids import Centroids
from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.analyses.states.tables import CENTROIDS, EIGENVECTORS, STARTS, Labels, Sequences
from bids_dcm.arrays import Floats, Integers, kept_volumes
from bids_dcm.derivatives.results import StoredRun
from bids_dcm.derivatives.tables import Table
from bids_dcm.errors import InputError
from bids_dcm.prose import listing
from bids_dcm.states.sequences import assign_states, unit_rows
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.study import Study

T = TypeVar("T")
MOST_VOLUMES = 50_000
"""States are fitted to a sample of this many kept volumes, if a study has more."""


class Run(NamedTuple):
    """A run's unit eigenvectors, and their mean share of the variance of phase coherence."""

    vectors: Floats  # (volumes, regions), with NaN where censored
    share: float


class Sample(NamedTuple):
    """The kept volumes to which states are fitted: all, or a random ``MOST_VOLUMES`` of them."""

    vectors: Floats  # (volumes, regions)
    run: Integers  # (volumes,): the position of each one's run
    metadata: dict[str, Any]  # for the sidecars of what is fitted; empty if these are all

    def noted_in(self, tables: dict[str, Table]) -> dict[str, Table]:
        """Return tables whose sidecars say which volumes they were fitted to."""
        return {
            name: replace(table, metadata=table.metadata | self.metadata)
            for name, table in tables.items()
        }


class _Contents(NamedTuple):
    """What a run has, by which it is pooled."""

    regions: frozenset[str]
    n_kept: int


class _Assigned(NamedTuple):
    """What is kept of every run."""

    labels: Labels
    shares: Floats


@dataclass(frozen=True)
class Pooled:
    """A study's runs on the regions that all of them have. Each part is made on first use."""

    study: Study
    given: Centroids | None
    notes: list[str]

    @cached_property
    def shared(self) -> list[str]:
        """The regions that every run has, in the atlas's order."""
        names = self.study.regions.index
        everywhere = np.all([names.isin(run.regions) for run in self._contents], axis=0)
        if everywhere.sum() < 2:
            raise InputError("The runs have under two regions in common. Check their column names.")
        if not everywhere.all():
            self.notes.append(
                f"States leave out {listing(names[~everywhere], len(names))}, which some runs lack."
            )
        return list(names[everywhere])

    @cached_property
    def taken(self) -> dict[int, pd.DataFrame] | None:
        """The given states, on those regions."""
        return self.given.on_regions(self.shared, self.notes) if self.given else None

    @cached_property
    def regions(self) -> list[str]:
        """The regions of the states."""
        return list(self.taken[min(self.taken)].columns) if self.taken else self.shared

    def over_runs(self, function: Callable[..., T], *by_run: Iterable[Any]) -> Iterator[T]:
        """Yield ``function(run, *its arguments)`` in order. It may be sent to other processes."""
        if self._n_volumes <= MOST_VOLUMES:
            return map(function, self._held_runs, *by_run)
        tasks = zip(self.study.members, *by_run, strict=True)
        return self.study.workers.each(partial(_on_read, function, self.regions), tasks)

    @cached_property
    def sample(self) -> Sample:
        """The volumes for clustering, in order. Every kept volume has the same chance."""
        chosen = np.arange(min(self._n_volumes, MOST_VOLUMES))
        metadata = {}
        if self._n_volumes > MOST_VOLUMES:
            seed = self.study.settings.random_seed
            rng = np.random.default_rng(seed)
            chosen = np.sort(rng.choice(self._n_volumes, MOST_VOLUMES, replace=False))
            metadata["Sample"] = {"Volumes": MOST_VOLUMES, "Of": self._n_volumes, "Seed": seed}
        edges = np.cumsum([0, *(run.n_kept for run in self._contents)])
        by_run = np.split(chosen, np.searchsorted(chosen, edges[1:-1]))
        places = (own - first for own, first in zip(by_run, edges[:-1], strict=True))
        parts = list(self.over_runs(_among_kept, places))
        positions = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        return Sample(vectors=np.vstack(parts), run=positions, metadata=metadata)

    @cached_property
    def centroids(self) -> dict[int, Floats]:
        """The states as they were written, for each k."""
        table = self.study.store.read(CENTROIDS)
        return {k: rows[self.regions].to_numpy(float) for k, rows in table.groupby("k")}

    @property
    def method(self) -> str:
        """The clustering that the states come from."""
        if self.given and self.given.method:
            return self.given.method
        return self.study.settings.of(StateOptions).clustering

    @property
    def labels(self) -> Labels:
        """Each run's sequence, for each k."""
        return self._assigned.labels

    @property
    def shares(self) -> Floats:
        """Each run's mean share of variance in the first eigenvector."""
        return self._assigned.shares

    def sequences(self) -> Sequences:
        """Return all that is tested of the runs."""
        table = self.study.store.read(STARTS)
        solutions = [rows.filter(regex=r"^r\d+$").to_numpy() for _, rows in table.groupby("start")]
        k = len(solutions[0])
        assigned = self.over_runs(partial(_assign, solutions[1:], self.method))
        by_run = [sequences for sequences, _ in assigned]
        starts = [self.labels[k], *map(list, zip(*by_run, strict=True))]
        return Sequences(self.study.runs.index, self.labels, k, starts, self.shares)

    @cached_property
    def _assigned(self) -> _Assigned:
        labels: Labels = {k: [] for k in self.centroids}
        shares = []
        assign = partial(_assign, list(self.centroids.values()), self.method)
        for sequences, share in self.over_runs(assign):
            shares.append(share)
            for k, sequence in zip(labels, sequences, strict=True):
                labels[k].append(sequence)
        return _Assigned(labels, np.array(shares))

    @cached_property
    def _contents(self) -> list[_Contents]:
        contents = []
        distinct: dict[frozenset[str], frozenset[str]] = {}  # so that like runs share one set
        for regions, n_kept in self.study.workers.each(_contents_of, zip(self.study.members)):
            contents.append(_Contents(distinct.setdefault(regions, regions), n_kept))
        return contents

    @cached_property
    def _n_volumes(self) -> int:
        return sum(run.n_kept for run in self._contents)

    @cached_property
    def _held_runs(self) -> list[Run]:
        return [_read(member, self.regions) for member in self.study.members]


def _stored(member: StoredRun) -> pd.DataFrame:
    """Read a run's eigenvectors, without the regions that it lacks."""
    return member.store.read(EIGENVECTORS).dropna(axis=1, how="all")


def _read(member: StoredRun, regions: list[str]) -> Run:
    vectors = _stored(member)
    share = member.store.sidecar(EIGENVECTORS)["VarianceShare"]
    if vectors.shape[1] > len(regions):
        # An eigenvector depends on which regions there are, so it is computed again. Only
        # then does the group level need PyTorch.
        from bids_dcm.analyses.states.participant import eigenvectors_of

        band = tuple(member.steps["leida"]["Settings"]["phase_band"])
        vectors, share = eigenvectors_of(CleanRun(member.store), band, regions)
    return Run(unit_rows(vectors[regions].to_numpy(float)), share)


def _on_read(function: Callable[..., T], regions: list[str], member: StoredRun, *own: Any) -> T:
    return function(_read(member, regions), *own)


def _contents_of(member: StoredRun) -> _Contents:
    vectors = _stored(member)
    return _Contents(frozenset(vectors.columns), int(kept_volumes(vectors.to_numpy(float)).sum()))


def _among_kept(run: Run, places: Integers) -> Floats:
    return run.vectors[kept_volumes(run.vectors)][places]


def _assign(solutions: list[Floats], method: str, run: Run) -> tuple[list[Integers], float]:
    """Return a run's sequence under each set of states, and its share of variance."""
    sequences = [
        assign_states(run.vectors, states, method).astype(np.min_scalar_type(len(states)))
        for states in solutions
    ]
    return sequences, run.share
