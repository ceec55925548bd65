"""The eigenvectors of all the runs of a study, and their sequences of states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bids_dcm.analyses.states.centroids import Centroids
from bids_dcm.analyses.states.options import StateOptions
from bids_dcm.analyses.states.tables import CENTROIDS, EIGENVECTORS, Labels
from bids_dcm.arrays import Floats, kept_volumes
from bids_dcm.derivatives.results import Member
from bids_dcm.errors import InputError
from bids_dcm.prose import listing
from bids_dcm.states.sequences import assign_states, unit_rows
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.study import Study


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
        everywhere = np.all([names.isin(frame.columns) for frame in self._stored], axis=0)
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

    @property
    def by_run(self) -> list[Floats]:
        """Each run's (volumes, regions), with NaN where censored."""
        return [vectors for vectors, _ in self._runs]

    @property
    def shares(self) -> Floats:
        """Each run's mean share of variance in the first eigenvector."""
        return np.array([share for _, share in self._runs])

    @cached_property
    def vectors(self) -> Floats:
        """All the kept volumes, one run after another."""
        return np.vstack([vectors[kept_volumes(vectors)] for vectors in self.by_run])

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

    @cached_property
    def labels(self) -> Labels:
        """Each run's sequence, for each k."""
        return {
            k: [assign_states(run, states, self.method) for run in self.by_run]
            for k, states in self.centroids.items()
        }

    @cached_property
    def _stored(self) -> list[pd.DataFrame]:
        return [store.read(EIGENVECTORS).dropna(axis=1, how="all") for store in self.study.stores]

    @cached_property
    def _runs(self) -> list[tuple[Floats, float]]:
        pairs = zip(self.study.members, self._stored, strict=True)
        return [self._on_regions(member, stored) for member, stored in pairs]

    def _on_regions(self, member: Member, vectors: pd.DataFrame) -> tuple[Floats, float]:
        share = member.store.sidecar(EIGENVECTORS)["VarianceShare"]
        if vectors.shape[1] > len(self.regions):
            # An eigenvector depends on which regions there are, so it is computed again. Only
            # then does the group level need PyTorch.
            from bids_dcm.analyses.states.participant import eigenvectors_of

            band = tuple(member.steps["leida"]["Settings"]["phase_band"])
            vectors, share = eigenvectors_of(CleanRun(member.store), band, self.regions)
        return unit_rows(vectors[self.regions].to_numpy(float)), share
