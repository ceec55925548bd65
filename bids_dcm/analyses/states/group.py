"""LEiDA for a study: find or take the states, assign every volume, and test the effects."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from bids_dcm.analyses.states import effects as state_tests
from bids_dcm.analyses.states import mixture as state_mixture
from bids_dcm.analyses.states import search as state_search
from bids_dcm.analyses.states.centroids import Centroids, read_centroids
from bids_dcm.analyses.states.tables import (
    EIGENVECTORS,
    STATES,
    Labels,
    describe_sequences,
    states_table,
)
from bids_dcm.arrays import Floats, kept_volumes
from bids_dcm.derivatives.store import Recipe, Result
from bids_dcm.errors import InputError
from bids_dcm.files.disk import file_digest
from bids_dcm.prose import listing
from bids_dcm.settings import Settings
from bids_dcm.states.sequences import assign_states, unit_rows
from bids_dcm.study.cleaned import CleanRun
from bids_dcm.study.cohort import missing_results
from bids_dcm.study.steps import attempt
from bids_dcm.study.study import Study

_CLUSTERING = (
    "k_range",
    "replicates",
    "clustering",
    "stability_repeats",
    "templates",
    "random_seed",
)
_TESTS = (
    "maxt_permutations",
    "cluster_permutations",
    "dwell_ends",
    "survival_levels",
    "random_seed",
)
_CENTROIDS = "desc-leida_centroids"


def prepare(name: str, studies: list[Study], settings: Settings) -> Callable[[Study], None]:
    """Check what can be checked before any work, and return the analysis."""
    given = read_centroids(settings.states) if settings.states else None
    if given:
        for study in studies:
            given.on_regions(list(study.regions.index), [])
    state_search.templates(
        list(given.by_k) if given else list(range(settings.k_range[0], settings.k_range[1] + 1)),
        settings,
    )
    return partial(analyse, given)


@dataclass(frozen=True)
class Pooled:
    """The eigenvectors of a study's runs, on the regions that all of them have."""

    study: Study
    given: Centroids | None
    notes: list[str]

    @cached_property
    def _stored(self) -> list[pd.DataFrame]:
        return [store.read(EIGENVECTORS).dropna(axis=1, how="all") for store in self.study.stores]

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
        return list(next(iter(self.taken.values())).columns) if self.taken else self.shared

    @cached_property
    def _runs(self) -> list[tuple[Floats, float]]:
        runs = []
        for member, frame in zip(self.study.members, self._stored, strict=True):
            share = member.store.sidecar(EIGENVECTORS)["VarianceShare"]
            if frame.shape[1] > len(self.regions):
                # An eigenvector depends on which regions there are, so it is computed again.
                from bids_dcm.analyses.states.participant import eigenvectors_of

                band = member.steps["leida"]["Settings"]["phase_band"]
                frame, share = eigenvectors_of(CleanRun(member.store), tuple(band), self.regions)
            runs.append((unit_rows(frame[self.regions].to_numpy(float)), share))
        return runs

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
        table = self.study.store.read(_CENTROIDS)
        return {k: rows[self.regions].to_numpy(float) for k, rows in table.groupby("k")}

    @property
    def method(self) -> str:
        """The clustering that the states come from."""
        return (self.given and self.given.method) or self.study.settings.clustering

    @cached_property
    def labels(self) -> Labels:
        """Each run's sequence, for each k."""
        return {
            k: [assign_states(run, states, self.method) for run in self.by_run]
            for k, states in self.centroids.items()
        }


def analyse(given: Centroids | None, everyone: Study) -> None:
    """Each step is redone only if what it depends on has changed."""
    study, settings = everyone.having("leida"), everyone.settings
    if not study.members:
        return
    pooled, versions = (
        Pooled(study, given, missing_results(everyone, "leida")),
        study.versions("leida"),
    )

    def states() -> Result:
        tables = state_search.find_states(
            study, pooled.vectors, pooled.regions, pooled.taken, pooled.method
        )
        return Result(tables, pooled.notes)

    source = given and [given.path.name, file_digest(given.path), given.method]
    if not study.do(
        "centroids", settings.pick(*_CLUSTERING), [versions, source, study.image is None], states
    ):
        return
    _write_run_states(pooled)
    study.do(
        "sequences",
        {},
        versions,
        lambda: describe_sequences(study, pooled.labels, pooled.shares),
        "centroids",
    )
    study.do(
        "leida",
        settings.pick(*_TESTS),
        [versions, study.questions, study.store.version("centroids")],
        lambda: state_tests.test_states(study, pooled.labels, pooled.shares),
        "design",
    )
    if settings.watson_folds and pooled.method == "diametrical":
        study.do(
            "watson",
            settings.pick("watson_folds", "random_seed"),
            versions,
            lambda: state_mixture.fit_mixtures(
                study, pooled.by_run, pooled.centroids, pooled.regions
            ),
            "centroids",
        )
    else:
        study.store.discard("watson")


def _write_run_states(pooled: Pooled) -> None:
    """Put each run's states beside its eigenvectors."""
    study = pooled.study
    origin = f"bids::{study.store.prefix}_{_CENTROIDS}.tsv"

    def table(position: int) -> Result:
        labels = {k: sequences[position] for k, sequences in pooled.labels.items()}
        return Result(
            {STATES: states_table(labels, origin, study.runs["repetition_time"].iloc[position])}
        )

    recipe = Recipe("states", {}, [origin, study.store.version("centroids")], after="leida")
    done = [
        attempt(store, recipe, partial(table, n), study.settings.overwrite)
        for n, store in enumerate(study.stores)
    ]
    study.attempts.extend(result for result in done if not result.succeeded)
